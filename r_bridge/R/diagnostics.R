# The figures by which each class of model is checked.

plot_diagnostics <- function(model, ...) {
  fit <- plain(model)
  if (inherits(fit, "lm") && !is_absorbed(fit)) {
    return(plot(fit, ...))
  }
  if (inherits(fit, "coxph") && length(stats::coef(fit))) {
    return(plot(survival::cox.zph(fit), ...))
  }
  if (inherits(fit, c("polr", "multinom"))) {
    return(plot_calibration(fit, ...))
  }
  residuals <- stats::residuals(fit, if (inherits(fit, "coxph")) "deviance" else "pearson")
  predictor <- stats::napredict(fit$na.action, fit$linear.predictors %||% fit$fitted.values)
  canvas(list(x = predictor, y = residuals, xlab = "Linear predictor", ylab = "Residual"), ...)
  graphics::points(predictor, residuals)
  graphics::abline(h = 0, col = accent)
}

# For each class, its share of the rows against its mean probability, in tenths of the rows.
plot_calibration <- function(fit, ...) {
  shares <- as.matrix(fit$fitted.values)
  shares <- if (ncol(shares) == 1) cbind(1 - shares, shares) else shares
  weights <- stats::model.weights(fit$model) %||% rep(1, nrow(shares))
  canvas(list(x = 0:1, y = 0:1, xlab = "Fitted probability", ylab = "Observed share"), ...)
  graphics::abline(0, 1, lty = 2)
  for (j in seq_along(fit$lev)) {
    tenth <- ceiling(10 * rank(shares[, j]) / nrow(shares))
    sums <- rowsum(weights * cbind(1, shares[, j], fit$model[[1]] == fit$lev[j]), tenth)
    graphics::lines(sums[, 2] / sums[, 1], sums[, 3] / sums[, 1], "b", col = j, pch = j)
  }
  marks <- seq_along(fit$lev)
  graphics::legend("topleft", legend = fit$lev, col = marks, pch = marks, bty = "n")
}
