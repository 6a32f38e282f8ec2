# Figures of a selection, in base graphics.

plot_kinds <- c(
  "diagnostics", "path", "terms", "coefficients", "effects", "survival", "stability", "comparison"
)
accent <- "#D55E00"
band <- "#F7DFCC"
most_rows <- 40

#' Plot a selected model
#'
#' `plot(model)` draws R's usual diagnostics. The other kinds show the selection.
#'
#' @param x A result of [holiform()].
#' @param which Numbers choose among the panels of [plot.lm()]. A name is taken as `kind`.
#' @param kind
#'   * `"diagnostics"`: the panels of [plot.lm()]. A `coxph` gets its scaled Schoenfeld residuals,
#'     a `polr` or `multinom` its calibration, and a model with absorbed factors its residuals.
#'   * `"path"`: the criterion and the deviance by size. It needs several sizes, as in `k = 1:8`.
#'   * `"terms"`: the terms of the best model of each of those sizes.
#'   * `"coefficients"`: the estimates with 95% intervals, which ignore the selection.
#'   * `"effects"`: for each variable, the sum of the terms that read it alone, with a 95% band and
#'     partial residuals.
#'   * `"survival"`: a Cox model's curves, as `survival::survfit()` gives them.
#'   * `"stability"`: how often each term is chosen.
#'   * `"comparison"`: the methods of [holiform_compare()].
#'
#'   The selected model is orange, and a model that is not proved best has an open mark.
#' @param table For `"comparison"`, the result of [holiform_compare()]. For `"stability"`, that of
#'   [stability()], which is otherwise computed now.
#' @param newdata For `"survival"`, a data frame with a row for each curve.
#' @param ... Passed to [plot.lm()], or for the other kinds to [plot.default()].
#' @return The numbers that were drawn, invisibly; `NULL` for the diagnostics.
#' @examplesIf holiform_available()
#' model <- holiform(mpg ~ ., mtcars, k = 1:4)
#' plot(model, "path")
#' plot(model, "terms")
#' @export
plot.holiform <- function(x, which, ..., kind = "diagnostics", table = NULL, newdata = NULL) {
  panels <- !missing(which) && !is.character(which)
  if (!missing(which) && !panels) {
    kind <- which
  }
  if (!isTRUE(kind %in% plot_kinds)) {
    refuse("option_error", "kind must be one of ", toString(dQuote(plot_kinds, FALSE)), ".")
  }
  if (!is.null(table) && !kind %in% c("stability", "comparison")) {
    refuse("option_error", "The \"", kind, "\" plot takes no table.")
  }
  if (!is.null(newdata) && kind != "survival") {
    refuse("option_error", "The \"", kind, "\" plot takes no newdata.")
  }
  invisible(switch(kind,
    diagnostics = if (panels) plot_diagnostics(x, which, ...) else plot_diagnostics(x, ...),
    path = plot_path(x, ...),
    terms = plot_terms(x, ...),
    coefficients = plot_coefficients(x, ...),
    effects = plot_effects(x, ...),
    survival = plot_survival(x, newdata, ...),
    stability = plot_stability(x, table %||% stability(x), ...),
    comparison = plot_comparison(table, ...)
  ))
}

# An empty plot, in which the user's arguments take the place of ours.
canvas <- function(ours, ...) {
  do.call(graphics::plot.default, utils::modifyList(c(ours, type = "n"), list(...)))
}

# One with a labelled row for each name, the first on top. Gives the settings to restore.
rows_canvas <- function(names, ours, ...) {
  width <- max(graphics::strwidth(names, "inches"), 0) + 0.3
  margins <- replace(graphics::par("mai"), 2, min(width, graphics::par("fin")[1] / 2))
  before <- graphics::par(mai = margins)
  canvas(c(ours, list(y = c(1, 1), ylim = c(length(names) + 0.5, 0.5), yaxt = "n", ylab = "")), ...)
  graphics::abline(h = seq_along(names), col = "grey90")
  size <- min(1, graphics::par("pin")[2] / length(names) / graphics::par("csi"))
  graphics::axis(
    2, seq_along(names), names,
    las = 1, tick = FALSE, mgp = c(0, 0.3, 0), cex.axis = size, gap.axis = -1
  )
  before
}

# The path, with the colour and fill of each size's mark.
marked_path <- function(model) {
  path <- model$selection$path
  if (nrow(path) < 2) {
    refuse(
      "option_error", "This plot compares sizes, and the path of this model has one. Ask for ",
      "several, as in update(model, k = 1:", max(length(model$selection$terms) + 1, 2), ")."
    )
  }
  colour <- ifelse(path$k == length(model$selection$terms), accent, "black")
  list(path = path, colour = colour, fill = ifelse(path$status == "optimal", colour, "white"))
}

size_axis <- function(path) {
  sizes <- pretty(path$k)
  graphics::axis(1, sizes[sizes == round(sizes)])
  if (length(invalid <- path$k[vapply(path$terms, anyNA, TRUE)])) {
    ends <- graphics::par("usr")[3:4]
    graphics::rect(invalid - 0.5, ends[1], invalid + 0.5, ends[2], col = "grey92", border = NA)
    graphics::mtext("grey: no valid model found", 3, 0.2, adj = 1, cex = 0.8)
    graphics::box()
  }
}

size_settings <- function(path) {
  list(x = range(path$k) + c(-0.5, 0.5), xaxt = "n", xlab = "Number of terms")
}

plot_path <- function(model, ...) {
  marks <- marked_path(model)
  path <- marks$path
  before <- graphics::par(mfrow = c(1, 2))
  on.exit(graphics::par(before))
  labels <- c(
    criterion = model$selection$criterion,
    deviance = if (class_of(model) == "lm") "Residual sum of squares" else "Deviance"
  )
  for (column in names(labels)) {
    values <- path[[column]]
    ends <- if (any(is.finite(values))) range(values, finite = TRUE) else 0:1
    canvas(c(size_settings(path), list(y = ends, ylab = labels[[column]])), ...)
    size_axis(path)
    graphics::lines(path$k, values)
    graphics::points(path$k, values, pch = 21, col = marks$colour, bg = marks$fill)
  }
  path[c("k", names(labels))]
}

plot_terms <- function(model, ...) {
  marks <- marked_path(model)
  path <- marks$path
  names <- setdiff(unlist(path$terms), NA)
  held <- vapply(path$terms, function(terms) names %in% terms, logical(length(names)))
  held <- matrix(held, length(names), nrow(path), dimnames = list(names, path$k))
  shown <- first_rows(held)
  before <- rows_canvas(rownames(shown), size_settings(path), ...)
  on.exit(graphics::par(before))
  size_axis(path)
  note_rest(held)
  size <- col(shown)[shown]
  graphics::points(
    path$k[size], row(shown)[shown],
    pch = 22, cex = 1.8, col = marks$colour[size], bg = marks$fill[size]
  )
  held
}

first_rows <- function(table) utils::head(table, most_rows)

note_rest <- function(table) {
  if (nrow(table) > most_rows) {
    graphics::mtext(paste("the first", most_rows, "of", nrow(table)), 3, 0.2, adj = 0, cex = 0.8)
  }
}

plot_coefficients <- function(model, ...) {
  values <- cbind(estimate = flat_coefficients(model), wald_limits(model, 0.95))
  if (any(slopes <- term_of_coefficients(model) > 0)) {
    values <- values[slopes, , drop = FALSE]
  }
  shown <- first_rows(values)
  ours <- list(x = range(shown, 0, finite = TRUE), xlab = "Estimate, with its 95% interval")
  before <- rows_canvas(rownames(shown), ours, ...)
  on.exit(graphics::par(before))
  note_rest(values)
  rows <- seq_len(nrow(shown))
  graphics::abline(v = 0, lty = 2)
  graphics::segments(shown[, 2], rows, shown[, 3], rows)
  graphics::points(shown[, 1], rows, pch = 19, col = accent)
  values
}

plot_stability <- function(model, table, ...) {
  check_table(table, c("share", "kind"), "stability")
  table <- table[order(-table$share), ]
  shown <- first_rows(table)
  ours <- list(x = 0:1, xlab = "Share of the resamples that choose it")
  dot_plot(shown$share, row.names(shown), row.names(shown) %in% model$selection$terms, ours, ...)
  note_rest(table)
  table
}

plot_comparison <- function(table, ...) {
  check_table(table, c("adj_r2", "test_error", "insignificant"), "holiform_compare")
  values <- data.frame(
    table$adj_r2, table$test_error,
    vapply(table$insignificant, function(terms) if (anyNA(terms)) NA else length(terms), 0),
    row.names = row.names(table)
  )
  names(values) <- c("Adjusted R-squared", "Test error", "Insignificant terms")
  values <- Filter(function(column) any(is.finite(column)), values)
  before <- graphics::par(mfrow = c(1, ncol(values)))
  on.exit(graphics::par(before))
  for (name in names(values)) {
    ours <- list(x = range(values[[name]], 0, finite = TRUE), xlab = name)
    dot_plot(values[[name]], row.names(values), row.names(values) == "holiform", ours, ...)
  }
  values
}

dot_plot <- function(values, names, chosen, ours, ...) {
  before <- rows_canvas(names, ours, ...)
  on.exit(graphics::par(before))
  graphics::points(values, seq_along(values), pch = 19, col = ifelse(chosen, accent, "black"))
}

check_table <- function(table, columns, maker) {
  if (!is.data.frame(table) || !all(columns %in% names(table))) {
    refuse("option_error", "This plot needs the result of ", maker, "() as table.")
  }
}
