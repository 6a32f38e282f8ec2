#' Methods for a selected model
#'
#' A result of [holiform()] is an [lm] or a [glm], so [anova()], [confint()], [plot()], broom, car
#' and the like take it as one. These methods add to what they inherit.
#'
#' Everything describes the unpenalised refit, unless you ask for `penalized = TRUE`.
#'
#' `update()` repeats the search if it is given an argument that only the search has, such as `k`;
#' a dot in `formula.` then stands for the candidates. Otherwise it refits the selected model as a
#' plain [lm] or [glm] on the same rows, which is what [step()] and car expect.
#'
#' @param object,x A result of [holiform()].
#' @param newdata A data frame with the selected variables.
#' @param penalized,penalised Whether to use the penalised coefficients of a search with `l1` or
#'   `l2`. They have no standard errors.
#' @param formula.,evaluate As for [update()].
#' @param digits Significant digits to print.
#' @param ... Passed to the method for [lm] or [glm]; for `update()`, the arguments to change.
#' @return What the method for [lm] or [glm] returns.
#' @examplesIf holiform_available()
#' model <- holiform(mpg ~ ., mtcars, k = 3, l2 = 2)
#' cbind(refit = coef(model), penalised = coef(model, penalized = TRUE))
#' predict(model, head(mtcars), penalized = TRUE)
#' update(model, k = 2, l2 = 0)
#' @name holiform-methods
NULL

plain <- function(object) {
  class(object) <- setdiff(class(object), "holiform")
  object
}

#' @rdname holiform-methods
#' @export
coef.holiform <- function(object, ..., penalized = penalised, penalised = FALSE) {
  if (!penalized) {
    return(stats::coef(plain(object), ...))
  }
  if (is.null(object$report$penalized)) {
    refuse("option_error", "This model has no penalised fit, since l1 and l2 were zero.")
  }
  object$report$penalized
}

#' @rdname holiform-methods
#' @export
predict.holiform <- function(object, newdata = NULL, ..., penalized = penalised,
                             penalised = FALSE) {
  fit <- plain(object)
  if (penalized) {
    fit$coefficients <- coef.holiform(object, penalized = TRUE)
    if (is.null(newdata)) fit <- with_own_predictions(fit)
  }
  result <- if (is.null(newdata)) stats::predict(fit, ...) else stats::predict(fit, newdata, ...)
  if (penalized && (is.list(result) || "lwr" %in% colnames(result))) {
    refuse("option_error", "Penalised predictions have no standard errors or intervals.")
  }
  result
}

# For the rows of the fit, predict.glm reads these instead of computing them.
with_own_predictions <- function(fit) {
  if (inherits(fit, "glm")) {
    fit$linear.predictors <- stats::predict.lm(fit)
    fit$fitted.values <- fit$family$linkinv(fit$linear.predictors)
  }
  fit
}

#' @rdname holiform-methods
#' @export
update.holiform <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter.
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  if (!any(names(changes) %in% search_options())) {
    given <- c(list(plain(object)), if (!missing(formula.)) list(formula.), changes)
    return(do.call(stats::update, c(given, evaluate = evaluate), envir = parent.frame()))
  }
  call <- as.list(object$selection$call)
  call[names(changes)] <- changes # unlike assignment to a call, this keeps a NULL
  if (!missing(formula.)) {
    call$formula <- merge_formulas(object$report$candidates, stats::as.formula(formula.))
  }
  if (evaluate) eval(as.call(call), parent.frame()) else as.call(call)
}

# stats::update.formula cannot take the dot of `old`, nor leave that of log(.) alone.
merge_formulas <- function(old, new) {
  fill <- function(part) {
    if (identical(part, quote(.))) {
      return(call("(", old[[3]]))
    }
    operator <- is.call(part) && deparse1(part[[1]]) %in% c("+", "-", "*", ":", "/", "^", "(")
    if (operator) as.call(c(part[[1]], lapply(as.list(part)[-1], fill))) else part
  }
  if (length(new) == 3) {
    old[[2]] <- do.call(substitute, list(new[[2]], list(. = old[[2]])))
  }
  old[[3]] <- fill(new[[length(new)]])
  old
}

# broom warns of any subclass of lm that has no methods of its own.

#' @exportS3Method broom::tidy
tidy.holiform <- function(x, ...) broom::tidy(plain(x), ...) # nolint: object_name_linter.

#' @exportS3Method broom::glance
glance.holiform <- function(x, ...) broom::glance(plain(x), ...) # nolint: object_name_linter.

#' @exportS3Method broom::augment
augment.holiform <- function(x, ...) broom::augment(plain(x), ...) # nolint: object_name_linter.
