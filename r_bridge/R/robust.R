# Robust standard errors: those that the search tested with, in the refit's own coefficients.

#' Standard errors for dependent rows
#'
#' Pass either as the `vcov` of [holiform()]. The search then tests with these standard errors, and
#' `vcov()`, `summary()`, `confint()` and `broom::tidy()` report them. `anova()`, the intervals of
#' `predict()` and [as_lm()] stay classical.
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

# Python's columns span the same space as R's, so one linear map carries the covariance over.
robust_covariance <- function(fit, found) {
  if (is.null(found)) {
    return(NULL)
  }
  kept <- !is.na(stats::coef(fit))
  own <- stats::model.matrix(fit)[, kept, drop = FALSE]
  theirs <- matrix(unpack_numbers(found$columns), nrow(own), byrow = TRUE)
  map <- qr.coef(qr(own, tol = 1e-14), theirs)
  covariance <- matrix(NA_real_, length(kept), length(kept), dimnames = rep(list(names(kept)), 2))
  covariance[kept, kept] <- map %*% matrix(unpack_numbers(found$covariance), ncol(map)) %*% t(map)
  list(covariance = covariance, title = as_native(found$title), f = found$f)
}

#' @export
vcov.holiform <- function(object, complete = TRUE, ...) {
  covariance <- object$report$robust$covariance
  if (is.null(covariance)) {
    return(stats::vcov(plain(object), complete = complete, ...))
  }
  kept <- complete | !is.na(stats::coef(object))
  covariance[kept, kept, drop = FALSE]
}

#' @export
confint.holiform <- function(object, parm, level = 0.95, ...) {
  if (is.null(object$report$robust)) {
    return(NextMethod())
  }
  is_z <- "z value" %in% colnames(stats::coef(summary(plain(object))))
  (if (is_z) stats::confint.default else stats::confint.lm)(object, parm, level)
}

with_robust_tests <- function(summary, robust, df) {
  table <- summary$coefficients
  table[, 2] <- sqrt(diag(robust$covariance))[rownames(table)]
  table[, 3] <- table[, 1] / table[, 2]
  table[, 4] <- 2 * stats::pt(-abs(table[, 3]), if (colnames(table)[3] == "z value") Inf else df)
  summary$coefficients <- table
  if (!is.null(summary$fstatistic)) {
    summary$fstatistic[["value"]] <- robust$f
  }
  summary
}

with_robust_rows <- function(tidy, model, arguments) {
  table <- stats::coef(summary(model))
  table <- unname(table)[match(tidy$term, rownames(table)), 2:4, drop = FALSE]
  tidy[c("std.error", "statistic", "p.value")] <- as.data.frame(table)
  if (!is.null(tidy[["conf.low"]])) {
    limits <- stats::confint(model, level = arguments[["conf.level"]] %||% 0.95)
    limits <- unname(limits[tidy$term, , drop = FALSE])
    scale <- if (isTRUE(arguments[["exponentiate"]])) exp else identity
    tidy[c("conf.low", "conf.high")] <- as.data.frame(scale(limits))
  }
  tidy
}
