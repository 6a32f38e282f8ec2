# Limits on coefficients, and the model that rests on them.

#' Limits on coefficients
#'
#' Pass these among the `rules` of [holiform()]. Unlike [Sign()], which rejects a subset, they
#' change its fit, so a coefficient may rest on its limit. Limits are on the data's own scale, with
#' R's default contrasts, and with times in days.
#'
#' * `Bounds()`: if a term is selected, its coefficients lie within these limits.
#' * `Constraint()`: a weighted sum of coefficients lies within limits. An absent term counts as 0.
#'
#' Where a limit binds, the result's coefficients, residuals, predictions and summary are the
#' constrained ones. Standard errors take such a limit as an equality, and a coefficient that it
#' fixes has none. `anova()` and [as_lm()] refuse such a model. What refits it, as `drop1()` and
#' `update(model, . ~ . + x)` do, knows nothing of the limits, so they cannot be combined with a
#' [Check()].
#'
#' @param ... `c(lower, upper)` under the name of each coefficient or term, with `Inf` or `NA` for
#'   no limit. Or one list of those.
#' @param weights A number under the name of each coefficient.
#' @param lower,upper The limits of the sum. Give both, and equal, for an equality.
#' @return A description of the rule, for [holiform()].
#' @examplesIf holiform_available()
#' summary(holiform(mpg ~ wt + hp + qsec, mtcars, rules = Bounds(wt = c(-3, 0))))
#' cone <- Constraint(c("log(Girth)" = 1, "log(Height)" = 1), lower = 3, upper = 3)
#' holiform(log(Volume) ~ log(Girth) + log(Height), trees, rules = cone)
#' @export
Bounds <- function(...) {
  bounds <- list(...)
  if (length(bounds) == 1 && is.null(names(bounds))) {
    bounds <- as.list(bounds[[1]])
  }
  is_pair <- function(x) length(x) == 2 && (is.numeric(x) || all(is.na(x)))
  if (!is_named_once(bounds) || !all(vapply(bounds, is_pair, TRUE))) {
    refuse("option_error", "Bounds takes two limits once for each name, as in Bounds(x = c(0, 1)).")
  }
  bounds <- lapply(bounds, function(x) unname(ifelse(is.na(x), c(-Inf, Inf), x)))
  setting("Bounds", list(bounds = stats::setNames(bounds, as_utf8(names(bounds)))))
}

#' @rdname Bounds
#' @export
Constraint <- function(weights, lower = NULL, upper = NULL) {
  weights <- unlist(weights)
  if (!is_named_once(weights)) {
    refuse("option_error", "Constraint takes a weight once for each name, as in c(a = 1, b = 1).")
  }
  weights <- stats::setNames(as.list(weights), as_utf8(names(weights)))
  setting("Constraint", c(list(weights = weights), lower = lower[[1]], upper = upper[[1]]))
}

is_binding <- function(model) length(model[["selection"]]$binding) > 0

# A fit, moved from its own optimum to the coefficients of the constrained one.
held_at <- function(free, values, facts) {
  fit <- with_coefficients(free, values)
  if (inherits(fit, "coxph")) {
    fit$loglik[1] <- free$loglik[1] # coxph() tests against where it starts
    return(replace(fit, c("score", "rscore"), list(free$score, free$rscore)))
  }
  fit$df.residual <- fit$df.residual + facts$binding
  if (inherits(fit, "polr")) {
    return(replace(fit, "deviance", facts$deviance))
  }
  fit$effects <- NULL
  if (!inherits(fit, "glm")) {
    fit$residuals <- free$fitted.values + free$residuals - fit$fitted.values
    fit$linear.predictors <- NULL
    return(fit)
  }
  slopes <- fit$family$mu.eta(fit$linear.predictors)
  fit$residuals <- (fit$y - fit$fitted.values) / slopes
  fit$weights <- fit$prior.weights * slopes^2 / fit$family$variance(fit$fitted.values)
  fit$deviance <- sum(fit$family$dev.resids(fit$y, fit$fitted.values, fit$prior.weights))
  fit$aic <- if (is.na(fit$aic)) NA else facts$aic
  fit
}

check_unconstrained <- function(model, consequence) {
  if (is_binding(model)) {
    refuse(
      "option_error", "This model rests on constraints (", toString(model$selection$binding),
      "), so ", consequence, "."
    )
  }
}

warn_if_constraints_are_lost <- function(model) {
  if (is_binding(model)) {
    caution(
      "warning", "The updated model is a plain one, which ignores the constraints (",
      toString(model$selection$binding), "). To search again with them, also give k."
    )
  }
}

# The summary of a coxph or a polr, in which the `fixed` coefficients have no errors or tests.
without_tests <- function(summary, fixed) {
  estimates <- colnames(summary$coefficients) %in% c("Value", "coef", "exp(coef)")
  summary$coefficients[fixed, !estimates] <- NA
  if (!is.null(summary$conf.int)) {
    summary$conf.int[fixed, 3:4] <- NA
  }
  summary
}
