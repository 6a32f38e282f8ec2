# Questions that repeat a model's search.

#' Inference that allows for the selection
#'
#' The p-values of `summary()` take the model as given, so after a search they are too small. These
#' functions repeat the whole search on parts of the rows. They use the data and options that the
#' model holds, so they also work after [readRDS()], where Python is present.
#'
#' * `adjusted_pvalues()` selects on a random half and tests on the other, many times, and combines
#'   the results as Meinshausen, Meier and Buehlmann (2009) do, to control the family-wise error.
#' * `split_inference()` does so once. Its terms may differ from the model's, which saw every row.
#' * `stability()` counts how often each term is chosen on random halves.
#'
#' @param model A result of [holiform()].
#' @param splits,resamples How many halves to draw.
#' @param share The share of the rows that is held out for the fit.
#' @param seed By default, that of the search. R's own random numbers are not used.
#' @param ... `n_jobs`, `executor`, `progress` or `time_limit` (for each search), if not the
#'   model's.
#' @return
#' * `adjusted_pvalues()`: a named vector, with a p-value for every candidate.
#' * `split_inference()`: a model like those of [holiform()], fitted to the held-out rows, where its
#'   p-values and intervals are valid.
#' * `stability()`: a data frame with a row for each term and each set of rivals, and the columns
#'   `share` and `kind` (`"term"` or `"rivals"`).
#' @examplesIf holiform_available()
#' model <- holiform(Fertility ~ ., swiss, k = 2)
#' adjusted_pvalues(model, splits = 10)
#' confint(split_inference(model))
#' stability(model, resamples = 20)
#' @export
adjusted_pvalues <- function(model, splits = 50, seed = NULL, ...) {
  problem <- problem_of(model, parent.frame())
  found <- ask_about(problem, "adjusted_pvalues", named(splits = splits, seed = seed, ...))
  unpack_named(found, respeller(problem$calls))
}

#' @rdname adjusted_pvalues
#' @export
split_inference <- function(model, share = 0.5, seed = NULL, ...) {
  problem <- problem_of(model, parent.frame())
  found <- ask_about(problem, "split_inference", named(share = share, seed = seed, ...))
  problem$search$held_out <- TRUE
  as_model(found, problem, model$selection$call)
}

#' @rdname adjusted_pvalues
#' @export
stability <- function(model, resamples = 200, seed = NULL, ...) {
  problem <- problem_of(model, parent.frame())
  found <- ask_about(problem, "stability", named(resamples = resamples, seed = seed, ...))
  unpack_labelled(found, respeller(problem$calls))
}

#' P-values and intervals given that the search chose this model
#'
#' For least squares with normal errors, on all the rows. The whole search, with its tests and
#' rules, is repeated about a hundred times for each coefficient.
#'
#' @param model A result of [holiform()].
#' @param level The coverage of the intervals.
#' @param sigma The standard deviation of the errors. By default it is estimated from the model with
#'   every candidate.
#' @param ... `n_jobs`, `executor`, `progress` or `time_limit` (for the whole call), if not the
#'   model's.
#' @return A data frame with a row for each coefficient, and the columns `estimate`, `lower`,
#'   `upper` and `pvalue`. Factors have R's default contrasts, and times count days. Its attributes
#'   are `sigma`, its `df`, and whether every search was `proved`.
#' @examplesIf holiform_available()
#' selective_inference(holiform(stack.loss ~ ., stackloss, k = 2))
#' @export
selective_inference <- function(model, level = 0.95, sigma = NULL, ...) {
  problem <- problem_of(model, parent.frame())
  found <- ask_about(problem, "selective_inference", named(level = level, sigma = sigma, ...))
  respell <- respeller(problem$calls)
  warn_if_changed(respell(found$against), model)
  do.call(structure, c(list(unpack_labelled(found$table, respell)), found$facts))
}

#' Why a term was left out
#'
#' Searches again with the term required, and says what the best such model loses or which check it
#' fails. The term is tested like any other, whereas `include` would exempt it.
#'
#' @param model A result of [holiform()].
#' @param term One candidate, as a string or a one-sided formula.
#' @return A list that prints as an explanation:
#'   * `term`.
#'   * `reason`: `"selected"`; `"worse"` if the best valid model with it loses; `"fails"` if every
#'     model with it fails a check; `"impossible"` if no model can hold it; `"better"` if one beats
#'     a model that was not proved best; `"unknown"` if time ran out.
#'   * `model`: the best valid model with the term, or the closest, or `NULL`.
#' @examplesIf holiform_available()
#' why_not(holiform(mpg ~ ., mtcars, k = 2), "hp")
#' @export
why_not <- function(model, term) {
  problem <- problem_of(model, parent.frame())
  term <- term_names(term)
  found <- ask_about(problem, "why_not", list(term = term))
  respell <- respeller(problem$calls)
  warn_if_changed(respell(found$against), model)
  rival <- if (!is.null(found$fit)) {
    rules <- problem$search$options[["rules"]]
    if (found$reason != "selected") {
      problem$search$options$rules <- c(AtLeastOne(term), rules)
    }
    as_model(found$fit, problem, model$selection$call)
  }
  answer <- list(term = term, reason = found$reason, model = rival, text = respell(found$text))
  structure(answer, class = "holiform_why_not")
}

#' @export
print.holiform_why_not <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

# The search gave its warnings when it first ran.
problem_of <- function(model, caller) {
  check_model(model)
  search <- search_of(model, caller)
  if (isTRUE(search$held_out)) {
    refuse(
      "option_error", "This model is fitted to the held-out rows alone. Use the one that was ",
      "given to split_inference()."
    )
  }
  suppressWarnings(read_problem(search))
}

warn_if_changed <- function(terms, model) {
  if (!setequal(terms, model$selection$terms)) {
    caution(
      "time_limit_warning", "Run again, the search selects ", toString(terms),
      ". The answer is about that model."
    )
  }
}

named <- function(...) {
  if (!all(nzchar(...names()))) {
    refuse("argument_type_error", "Give n_jobs, executor, progress and time_limit by name.")
  }
  list(...)
}
