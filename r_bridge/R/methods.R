#' Methods for a selected model
#'
#' A result of [holiform()] is an [lm], a [glm], a `coxph`, a `negbin`, a `polr` or a `multinom`, so
#' [anova()], [confint()], [plot()], broom, car and the like take it as one; [as_lm()] lists the
#' exceptions. These methods add to what they inherit.
#'
#' `anova()` gives sequential Wald tests under `vcov`, and for a single `polr` or `multinom`, which
#' have no such table of their own. Under `vcov` it also compares nested models, if the first is a
#' result of [holiform()] and the larger has the robust errors. Sums of squares and deviances stay.
#'
#' Everything describes the unpenalised refit, unless you ask for `penalized = TRUE`.
#'
#' `update()` repeats the search if it is given an argument that only the search has, such as `k`;
#' a dot in `formula.` then stands for the candidates. Whatever is not given is as the model holds
#' it, its data included. Otherwise `update()` refits the selected model as a plain one of its
#' class, which is what [step()] and car expect: on the rows used, unless it is given `data`.
#'
#' @param object,x A result of [holiform()].
#' @param newdata A data frame with the selected variables.
#' @param penalized,penalised Whether to use the penalised coefficients of a search with `l1` or
#'   `l2`. They have no standard errors.
#' @param formula.,evaluate As for [update()].
#' @param digits Significant digits to print.
#' @param ... Passed to the inherited method; for `update()`, the arguments to change.
#' @return What the inherited method returns.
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
  values <- penalized_values(object)
  if (!inherits(object, c("polr", "multinom"))) {
    return(values)
  }
  stats::coef(with_coefficients(plain(object), values))
}

#' @rdname holiform-methods
#' @export
predict.holiform <- function(object, newdata = NULL, ..., penalized = penalised,
                             penalised = FALSE) {
  fit <- plain(object)
  newdata <- plain_numbers(newdata)
  if (penalized) {
    fit <- with_coefficients(fit, penalized_values(object))
  }
  if (is_absorbed(fit)) {
    return(predict_absorbed(fit, newdata, ...))
  }
  if (inherits(fit, "polr") && !is.null(newdata)) {
    fit$fitted.values <- ordered_probabilities(fit, as.data.frame(newdata))
    fit$na.action <- newdata <- NULL
  }
  result <- predict_rows(fit, newdata, ...)
  if (!has_errors(result, fit)) {
    return(result)
  }
  if (penalized) {
    refuse("option_error", "Penalised predictions have no standard errors or intervals.")
  }
  robust_prediction(result, object, newdata, list(...))
}

has_errors <- function(result, fit) {
  is.list(result) || (inherits(fit, "lm") && "lwr" %in% colnames(result))
}

# `result` is R's own, with standard errors or intervals.
robust_prediction <- function(result, object, newdata, given) {
  fit <- plain(object)
  if (is.null(object$report$robust) || !inherits(fit, "lm")) {
    return(result)
  }
  method <- utils::getS3method("predict", if (inherits(fit, "glm")) "glm" else "lm")
  arguments <- as.list(match.call(method, as.call(c(list(quote(predict), NA, NA), given))))
  if (is.list(result)) {
    return(with_robust_errors(result, object, newdata, arguments))
  }
  arguments <- replace(arguments[-(1:3)], "se.fit", TRUE)
  whole <- suppressWarnings(do.call(predict_rows, c(list(fit, newdata), arguments)))
  with_robust_errors(whole, object, newdata, arguments)$fit
}

predict_rows <- function(fit, newdata, ...) {
  if (is.null(newdata)) stats::predict(fit, ...) else stats::predict(fit, newdata, ...)
}

penalized_values <- function(object) {
  object$report$penalized %||%
    refuse("option_error", "This model has no penalised fit, since l1 and l2 were zero.")
}
