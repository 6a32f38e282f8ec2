# Robust standard errors: those that the search tested with, in the refit's own coefficients.

#' Standard errors for dependent rows
#'
#' Pass either as the `vcov` of [holiform()]. The search then tests with these standard errors, and
#' `vcov()`, `summary()`, `confint()`, `predict()`, `broom::tidy()` and `survival::survfit()` use
#' them. `anova()` gives Wald tests with them.
#'
#' * `Cluster()` is `sandwich::vcovCL()`. The dot leaves its columns out, and folds and resamples
#'   keep the clusters of the first whole.
#' * `HAC()` is `sandwich::NeweyWest(lag = lags, prewhite = FALSE)`, for rows in order of time.
#'
#' @param columns,... One or two columns of `data`, as strings or a one-sided formula.
#' @param lags The greatest distance, among the rows used, at which errors may be correlated.
#' @return A description of the covariance, for [holiform()].
#' @examplesIf holiform_available()
#' summary(holiform(uptake ~ log(conc) + Type + Treatment, CO2, vcov = Cluster(~Plant)))
#' @export
Cluster <- function(columns, ...) {
  names <- lapply(list(columns, ...), function(x) if (inherits(x, "formula")) all.vars(x) else x)
  setting("Cluster", as.list(unlist(names, use.names = FALSE)))
}

#' @rdname Cluster
#' @export
HAC <- function(lags) setting("HAC", list(lags))

#' @export
vcov.holiform <- function(object, complete = TRUE, ...) {
  covariance <- object$report$robust$covariance
  if (is.null(covariance)) {
    return(stats::vcov(plain(object), complete = complete, ...))
  }
  kept <- complete | !is.na(flat_coefficients(object))
  covariance[kept, kept, drop = FALSE]
}

#' @export
confint.holiform <- function(object, parm, level = 0.95, ...) {
  if (is.null(object$report$robust) || inherits(object, "multinom")) {
    return(NextMethod())
  }
  limits <- wald_limits(object, level)
  limits <- limits[seq_len(nrow(limits) - length(object[["zeta"]])), , drop = FALSE]
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

wald_limits <- function(model, level) {
  values <- flat_coefficients(model)
  tails <- (1 + c(-1, 1) * level) / 2
  reach <- standard_errors(model)[names(values)] %o% stats::qt(tails, test_df(model))
  percents <- paste(format(100 * tails, trim = TRUE, scientific = FALSE, digits = 3), "%")
  `dimnames<-`(values + reach, list(names(values), percents))
}

# A coefficient that constraints fix has none.
standard_errors <- function(model) {
  variances <- diag(stats::vcov(model))
  sqrt(replace(variances, model$report$robust$fixed, NA))
}

# The degrees of freedom of a model's t values, or Inf if they are z values.
test_df <- function(fit) {
  estimated <- class_of(fit) %in% c("lm", "glm") &&
    !stats::family(fit)$family %in% c("poisson", "binomial")
  if (estimated) fit$df.residual else Inf
}

with_robust_tests <- function(summary, model) {
  table <- summary$coefficients
  table[, 2] <- standard_errors(model)[rownames(table)]
  table[, 3] <- table[, 1] / table[, 2]
  table[, 4] <- 2 * stats::pt(-abs(table[, 3]), test_df(model))
  summary$coefficients <- table
  if (!is.null(summary$fstatistic)) {
    summary$fstatistic[["value"]] <- model$report$robust[["f"]] %||% NA
  }
  summary
}

# What predict.lm or predict.glm gave with se.fit, with the model's own covariance in place of the
# classical one. A prediction interval keeps its variance for the new response.
with_robust_errors <- function(result, model, newdata, arguments) {
  kept <- !is.na(stats::coef(model))
  own <- model_rows(model)$columns
  columns <- if (is.null(newdata)) own else model_rows(model, newdata)$columns
  parts <- list(kept)
  if (is.matrix(result$se.fit)) { # by term
    terms <- match(colnames(result$se.fit), attr(model$terms, "term.labels"))
    parts <- lapply(terms, function(term) kept & attr(own, "assign") == term)
    columns <- sweep(columns, 2, attr(model$terms, "intercept") * colMeans(own))
  }
  rows <- match(rownames(as.matrix(result$fit)), rownames(columns))
  variances <- function(covariance) {
    vapply(parts, function(part) {
      x <- columns[rows, part, drop = FALSE]
      rowSums((x %*% covariance[part, part, drop = FALSE]) * x)
    }, numeric(length(rows)))
  }
  usual <- variances(suppressWarnings(stats::vcov(plain(model))))
  classical <- result$se.fit
  result$se.fit[] <- classical * sqrt(ifelse(usual > 0, variances(stats::vcov(model)) / usual, 1))
  widened <- function(fit, upper) {
    quantile <- stats::qt((1 + (arguments[["level"]] %||% 0.95)) / 2, result$df)
    sqrt((upper - fit)^2 + quantile^2 * (result$se.fit^2 - classical^2))
  }
  if (!is.null(result$upr)) {
    reach <- widened(result$fit, result$upr)
    result[c("lwr", "upr")] <- list(result$fit - reach, result$fit + reach)
  } else if (!is.matrix(classical) && is.matrix(result$fit)) {
    result$fit[, -1] <- result$fit[, 1] + widened(result$fit[, 1], result$fit[, 3]) %o% c(-1, 1)
  }
  result
}
