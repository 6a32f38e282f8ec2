# plot(model, "effects"): what each variable adds to the linear predictor.

most_panels <- 12

plot_effects <- function(model, ...) {
  effects <- variable_effects(model)
  if (!length(effects)) {
    refuse("option_error", "No selected term reads one variable alone, so there is no curve.")
  }
  across <- ceiling(sqrt(count <- min(length(effects), most_panels)))
  before <- graphics::par(mfrow = c(ceiling(count / across), across), mar = c(4, 4, 1, 1))
  on.exit(graphics::par(before))
  for (name in names(effects)) draw_effect(effects[[name]], name, ...)
  effects
}

# For each variable, a frame of its `value`, the centred sum of the terms that read it alone, that
# sum's 95% band, and any `partial` residual, on the rows of the fit.
variable_effects <- function(model) {
  data <- eval(model$call$data)
  data <- take_rows(data, eval(model$call$subset) %||% seq_len(nrow(data)))
  columns <- model_rows(model)$columns
  values <- flat_coefficients(model)
  column <- column_of_coefficients(model, columns)
  source <- c(NA, term_sources(model, data))[term_of_coefficients(model) + 1]
  source[is.na(values)] <- NA
  panel <- source
  if (is.matrix(coefficients <- stats::coef(model))) {
    panel[] <- paste0(source, ", for ", rep(rownames(coefficients), each = ncol(coefficients)))
  }
  covariance <- stats::vcov(model)
  residuals <- if (inherits(model, c("lm", "coxph"))) model$residuals else NA
  parts <- split(which(!is.na(source)), factor(panel, unique(panel))[!is.na(source), drop = TRUE])
  lapply(parts, function(part) {
    x <- scale(columns[, column[part], drop = FALSE], scale = FALSE)
    effect <- drop(x %*% values[part])
    errors <- sqrt(pmax(rowSums((x %*% covariance[part, part, drop = FALSE]) * x), 0))
    reach <- stats::qt(0.975, test_df(model)) * errors
    value <- as_read(data[[source[part[1]]]])
    data.frame(
      value, effect, lower = effect - reach, upper = effect + reach, partial = effect + residuals
    )
  })
}

# For each term, the one column of the data that it reads, or NA.
term_sources <- function(model, data) {
  terms <- fitted_terms(model$terms)
  recipes <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1]
  vapply(seq_along(attr(terms, "term.labels")), function(term) {
    read <- unlist(lapply(recipes[attr(terms, "factors")[, term] > 0], all.vars))
    read <- intersect(read, names(data))
    if (length(read) == 1 && NCOL(data[[read]]) == 1) read else NA_character_
  }, "")
}

draw_effect <- function(rows, name, ...) {
  rows <- rows[order(rows$value, na.last = NA), ]
  is_factor <- kind_of(rows$value) %in% c("ordered", "factor", "text", "logical")
  levels <- if (is_factor) factor(rows$value)
  at <- if (is_factor) as.integer(levels) else rows$value
  ours <- list(x = range(at), y = range(rows[-1], finite = TRUE), xlab = name, ylab = "Effect")
  if (is_factor) {
    ours[c("x", "xaxt")] <- list(ours$x + c(-0.5, 0.5), "n")
  }
  canvas(ours, ...)
  if (is_factor) {
    level_axis(levels(levels))
    graphics::points(at + seq_along(at) %% 11 / 25 - 0.2, rows$partial, col = "grey65", pch = 20)
    graphics::segments(at, rows$lower, at, rows$upper, col = accent, lwd = 2)
    graphics::points(at, rows$effect, col = accent, pch = 19)
  } else {
    graphics::polygon(c(at, rev(at)), c(rows$lower, rev(rows$upper)), col = band, border = NA)
    graphics::points(at, rows$partial, col = "grey65", pch = 20)
    graphics::lines(at, rows$effect, col = accent, lwd = 2)
  }
}

# R skips a label that would touch the next, so they shrink to fit, as far as they stay legible.
level_axis <- function(labels) {
  size <- min(1, 0.9 / max(graphics::strwidth(labels)))
  graphics::axis(1, seq_along(labels), labels, cex.axis = max(size, 0.6), gap.axis = 0)
}
