# The models that are nearly as good as the best.

#' Every valid model near the best, and their average
#'
#' Lists every valid model whose criterion is within a margin of the best, weights each by
#' `exp(-delta / 2)`, and averages over them. `predict()` with `newdata` needs Python, and lists the
#' models again.
#'
#' @param model A result of [holiform()].
#' @param within The largest difference from the best value of the criterion.
#' @param max_models If more qualify, the best are kept and the result is not `complete`.
#' @param ... For `near_best()`, as for [stability()]. For `plot()`, passed to [plot.default()].
#' @param object,x A result of `near_best()`.
#' @param newdata A data frame with the variables of all the models. By default, the rows used.
#' @param type Whether the models' means are averaged, or their linear predictors. For classes the
#'   means are a matrix of probabilities, and for Cox's model they are relative risks.
#' @return A list that prints itself:
#'   * `models`: a data frame by rank, with `k`, `terms`, `deviance`, `criterion`, `delta` and
#'     `weight`.
#'   * `complete`: whether it is proved that no other valid model is within the margin.
#'   * `importance`: for each candidate, the weight of the models that hold it.
#'   * `coefficients` and `se`: the averages, with zero where a model lacks the term, and standard
#'     errors that add the spread among the models. Factors have R's default contrasts, and times
#'     count days.
#'   * `within` and `criterion`.
#' @examplesIf holiform_available()
#' near <- near_best(holiform(mpg ~ ., mtcars), within = 4)
#' near
#' predict(near, head(mtcars))
#' plot(near)
#' @export
near_best <- function(model, within = 6, max_models = 5000, ...) {
  problem <- problem_of(model, parent.frame())
  arguments <- named(within = within, max_models = max_models, ...)
  found <- ask_about(problem, "near_best", arguments)
  respell <- respeller(problem$calls)
  vectors <- lapply(found$vectors, unpack_named, respell)
  near <- list(
    models = unpack_frame(found$models, respell), text = respell(found$text), model = model,
    arguments = arguments[names(arguments) != "executor"]
  )
  structure(c(found$facts, vectors, near), class = "holiform_near_best")
}

#' @export
print.holiform_near_best <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

#' @rdname near_best
#' @export
predict.holiform_near_best <- function(object, newdata = NULL, type = c("response", "link"), ...) {
  type <- match.arg(type)
  if (is.null(newdata)) {
    return(object[[paste0("fitted_", type)]])
  }
  problem <- problem_of(object$model, parent.frame())
  more <- list(newdata = pack_new_rows(newdata, "newdata", problem), type = type)
  found <- ask_about(problem, "near_best_predict", object$arguments, more)
  if (!isTRUE(all.equal(unpack_numbers(found$weights), object$models$weight))) {
    caution("time_limit_warning", "The list was not complete, and other models were found now.")
  }
  values <- unpack_named(found$values, as_native)
  rows <- row.names(read_data(newdata, "newdata"))
  if (is.matrix(values)) `rownames<-`(values, rows) else stats::setNames(values, rows)
}

#' @rdname near_best
#' @export
plot.holiform_near_best <- function(x, ...) {
  terms <- names(x$importance)[x$importance > 0]
  held <- vapply(x$models$terms, function(own) terms %in% own, logical(length(terms)))
  held <- matrix(held, length(terms), nrow(x$models), dimnames = list(terms, NULL))
  shown <- first_rows(held)
  ours <- list(x = 0:1, xlab = "Models, best first, each as wide as its weight")
  before <- rows_canvas(rownames(shown), ours, ...)
  on.exit(graphics::par(before))
  note_rest(held)
  edges <- c(0, cumsum(x$models$weight))
  rank <- col(shown)[shown]
  rows <- row(shown)[shown]
  graphics::rect(
    edges[rank], rows - 0.4, edges[rank + 1], rows + 0.4,
    col = ifelse(rank == 1, accent, "grey30"), border = if (ncol(held) <= 50) "white" else NA
  )
  invisible(held)
}
