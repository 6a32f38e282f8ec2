#' Methods for a selected model
#'
#' A result of [holiform()] is an [lm] or a [glm], so [anova()], [confint()], [plot()], broom, car
#' and the like take it as one; [as_lm()] lists the exceptions. These methods add to what they
#' inherit.
#'
#' Everything describes the unpenalised refit, unless you ask for `penalized = TRUE`.
#'
#' `update()` repeats the search if it is given an argument that only the search has, such as `k`;
#' a dot in `formula.` then stands for the candidates. Whatever is not given is as the model holds
#' it, its data included. Otherwise `update()` refits the selected model as a plain [lm] or [glm],
#' which is what [step()] and car expect: on the rows used, unless it is given `data`.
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
  result <- if (is.null(newdata)) stats::predict(fit, ...) else predict_new(fit, newdata, ...)
  if (penalized && (is.list(result) || "lwr" %in% colnames(result))) {
    refuse("option_error", "Penalised predictions have no standard errors or intervals.")
  }
  result
}

predict_new <- function(fit, newdata, ...) {
  stats::predict(fit, plain_numbers(newdata), ...)
}

# For the rows of the fit, predict.glm reads these instead of computing them.
with_own_predictions <- function(fit) {
  if (inherits(fit, "glm")) {
    fit$linear.predictors <- stats::predict.lm(fit)
    fit$fitted.values <- fit$family$linkinv(fit$linear.predictors)
  }
  fit
}
