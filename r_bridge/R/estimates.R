# What R's refit cannot supply, and takes from the search.

# In the refit's own contrasts and units: a `robust` covariance, which is any that R's own will not
# do for; `penalized` or `constrained` coefficients; and the names of those `marked` by constraints.
own_estimates <- function(fit, estimates, respell) {
  if (is.null(estimates) || !length(flat_coefficients(fit))) {
    return(list())
  }
  map <- map_of(fit, estimates)
  carried <- function(bytes) map %*% matrix(unpack_numbers(bytes), ncol(map)) %*% t(map)
  covariance <- carried(estimates$covariance)
  if (is_absorbed(fit) && length(estimates$title)) {
    covariance <- without_intercept_covariances(covariance, map)
  }
  twins <- match(bare_names(rownames(map)), bare_names(respell(estimates$names)))
  # A coefficient that both sides code alike is copied, so that a zero or a bound stays exact.
  is_same <- (abs(map[cbind(seq_along(twins), twins)] - 1) < 1e-8) %in% TRUE
  coefficients <- function(bytes) {
    theirs <- unpack_numbers(bytes)
    values <- stats::setNames(c(map %*% theirs), rownames(map))
    rounding <- 1e-8 * c(abs(map) %*% abs(theirs)) + 1e-10 * max(abs(theirs))
    copied <- which(is_same & abs(values - theirs[twins]) <= rounding)
    replace(values, copied, theirs[twins[copied]])
  }
  found <- list()
  if (estimates$imposed || is_inexact(fit, covariance)) {
    title <- as_native(estimates$title)
    found$robust <- list(covariance = covariance, title = title, f = estimates[["f"]])
    found$robust$usual <- if (!is.null(estimates$usual)) carried(estimates$usual)
  }
  if (length(estimates$marked)) {
    found$constrained <- coefficients(estimates$params)
    found$marked <- rownames(map)[twins %in% unlist(estimates$marked)]
    found$robust$fixed <- which(abs(diag(covariance)) < 1e-14 * diag(stats::vcov(fit)))
    found$robust$covariance[found$robust$fixed, ] <- 0
    found$robust$covariance[, found$robust$fixed] <- 0
  }
  if (!is.null(estimates$penalized)) {
    found$penalized <- coefficients(estimates$penalized)
  }
  found
}

bare_names <- function(names) gsub("`", "", names, fixed = TRUE)

# polr() and multinom() drop the small directions of their Hessian, so columns of very different
# scales can get standard errors that are far too small.
is_inexact <- function(fit, covariance) {
  inherits(fit, c("polr", "multinom")) &&
    !isTRUE(or_null(all(abs(diag(stats::vcov(fit)) / diag(covariance) - 1) < 0.02)))
}

# R's summary of a model that is constrained or absorbs factors, which R would take for another.
summary_from_facts <- function(model, ...) {
  result <- suppressWarnings(summary(estimated_part(model), ...))
  result$coefficients <- result$coefficients[!is.na(result$coefficients[, 1]), , drop = FALSE]
  if (!inherits(model, "glm")) {
    facts <- model$report$facts
    result[c("r.squared", "adj.r.squared")] <- facts[c("rsquared", "rsquared_adj")]
    df <- c(numdf = model$rank - attr(model$terms, "intercept"), dendf = model$df.residual)
    result$fstatistic <- c(value = NA, df)
  }
  result
}

# broom's rows, from the model's own summary.
tidy_from_summary <- function(model, conf.int = FALSE, conf.level = 0.95, # nolint
                              exponentiate = FALSE, ...) {
  table <- stats::coef(summary(model))
  rows <- data.frame(rownames(table), unname(table))
  names(rows) <- c("term", "estimate", "std.error", "statistic", "p.value")
  if (conf.int) {
    limits <- wald_limits(model, conf.level)[rows$term, , drop = FALSE]
    rows[c("conf.low", "conf.high")] <- as.data.frame(unname(limits))
  }
  scaled <- intersect(names(rows), if (exponentiate) c("estimate", "conf.low", "conf.high"))
  rows[scaled] <- lapply(rows[scaled], exp)
  # lm's method gives an aliased coefficient a row.
  rows <- rows[match(terms <- names(flat_coefficients(model)), rows$term), ]
  tibble::as_tibble(replace(rows, "term", list(terms)))
}
