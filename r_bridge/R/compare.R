#' Compare holiform with step, glmnet and best subsets
#'
#' Selects a model in five ways, on the same rows and candidates. Each method's terms are refitted
#' without a penalty and put to the same checks. A method that fails gets a row that says why.
#'
#' * `holiform`: as [holiform()] selects.
#' * `step`: [step()] forward from the null model to `k` terms; with `k = NULL`, in both directions
#'   by the criterion.
#' * `glmnet`: the lasso, with lambda tuned to `k` terms; with `k = NULL`, `cv.glmnet`'s
#'   `lambda.1se`.
#' * `best subset`: the best fit with no tests, rules or penalty.
#' * `forward`: greedy selection that never takes a variable together with its rival.
#'
#' @inheritParams holiform
#' @param k The number of terms, or `NULL` for each method to choose. With several, all methods
#'   take the size that holiform chose.
#' @param test A data frame to measure `test_error` on, or the share of the rows to hold out.
#' @param ... Other arguments of [holiform()], by name. `time_limit` is for each method.
#' @return A data frame with a row for each method and these columns: `terms`, `size`, `deviance`,
#'   `adj_r2`, `relative_power` (`adj_r2` over the best subset's), `insignificant` (terms),
#'   `residual_p` (of equal variance), `rules_broken`, `seconds`, `test_error` (mean deviance,
#'   which for least squares is the mean squared error) and `note`.
#' @examplesIf holiform_available()
#' holiform_compare(mpg ~ ., mtcars, k = 3)[c("terms", "adj_r2", "insignificant")]
#' @export
holiform_compare <- function(formula, data, k = NULL, test = NULL, family = "gaussian",
                             weights = NULL, subset = NULL, link = NULL, ...) {
  call <- match.call()
  check_names(names(call)[-1], "holiform_compare", c("test", names(formals(holiform))))
  problem <- read_problem(read_call(call, environment(), parent.frame()))
  test <- if (is.list(test)) pack_new_rows(test, "test", problem) else pack_values(test, "test")
  build <- function(guarded) {
    c(pack_problem(problem, guarded), list(test = test, run = guarded(run_baseline)))
  }
  respell <- respeller(problem$calls)
  unpack_labelled(ask_python("compare", build, respell), respell)
}

# Other rows, with those of the columns that R computes for the search that they allow. Python says
# if one that it needs is absent.
pack_new_rows <- function(rows, name, problem) {
  rows <- read_data(rows, name)
  calls <- problem$calls[names(problem$calls) %in% names(problem$data)]
  calls <- lapply(calls, freeze, problem$all, problem$env)
  for (argument in c("weights", "frequencies")) {
    written <- problem$search$per_row[[argument]]
    if (is.call(written)) {
      calls[[problem[[argument]]]] <- written
    }
  }
  is_allowed <- function(call) {
    sources <- intersect(all.vars(call), names(problem$all))
    any(all.vars(call) %in% names(rows)) && all(sources %in% names(rows))
  }
  values <- lapply(Filter(is_allowed, calls), evaluate_call, rows, problem$env)
  pack_frame(with_codings(with_columns(rows, values), problem$codings))
}
