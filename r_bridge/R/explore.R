# Looking at the data and the formula before any search.

#' Near-dependencies among columns, as equations
#'
#' Finds linearly independent sets of columns that nearly determine each other, smallest first, by
#' Bertsimas and Li's algorithm. Each is minimal, and closer than unrelated columns would come by
#' chance.
#'
#' @param data A data frame, read as the dot of a formula reads it: factors become dummy columns,
#'   and rows with a missing value are dropped.
#' @param eps Columns are related if their correlation matrix has an eigenvalue under this.
#' @param engine `"native"`, or `"gurobi"` or [Gurobi()] to prove that no smaller relation was
#'   passed over.
#' @param time_limit Seconds for Gurobi, after which the native search finds the rest.
#' @return A list of relations. Each prints as an equation, and is a list of its `columns`, their
#'   `coefficients`, the `constant` that the weighted sum nearly equals, and the least `eigenvalue`
#'   of their correlation matrix.
#' @examplesIf holiform_available()
#' relations(transform(swiss, Total = Agriculture + 2 * Education))
#' @export
relations <- function(data, eps = 0.01, engine = "native", time_limit = 60) {
  arguments <- pack_options(list(eps = eps, engine = engine, time_limit = time_limit))
  request <- list(data = pack_frame(read_data(data, "data")), arguments = arguments)
  lapply(ask_python("relations", function(guarded) request, as_native), function(found) {
    columns <- as_native(found$columns)
    relation <- list(
      columns = columns,
      coefficients = stats::setNames(unpack_numbers(found$coefficients), columns),
      constant = found$constant, eigenvalue = found$eigenvalue, text = as_native(found$text)
    )
    structure(relation, class = "holiform_relation")
  })
}

#' @export
print.holiform_relation <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

#' How holiform reads a formula
#'
#' Shows the variables and candidates that [holiform()] would use, without searching.
#'
#' @inheritParams holiform
#' @param ... `subset`, `offset`, `na.action` or `contrasts`, as for [holiform()].
#' @return A list that prints itself: `nobs`, the number of rows that a fit would use, and two data
#'   frames. `variables` has each one's `role`, `type`, `levels` and count of `missing` values.
#'   `candidates` has each one's `columns`, its `rivals`, and the `margins` that it needs.
#' @examplesIf holiform_available()
#' holiform_design(Ozone ~ Wind * factor(Month) + log(Wind), airquality)
#' @export
holiform_design <- function(formula, data, by = "term", weights = NULL, pairing = TRUE,
                            missing = "drop", frequencies = NULL, ...) {
  call <- match.call()
  offered <- c(names(formals()), per_row_arguments, "na.action", "contrasts")
  check_names(names(call)[-1], "holiform_design", offered)
  problem <- read_problem(read_call(call, environment(), parent.frame()))
  found <- ask_about(problem, "design")
  respell <- respeller(problem$calls)
  tables <- lapply(found[c("variables", "candidates")], unpack_labelled, respell)
  structure(c(found["nobs"], tables), class = "holiform_design")
}

#' @export
print.holiform_design <- function(x, ...) {
  cat(x$nobs, " rows; candidates: ", nrow(x$candidates), "\n", sep = "")
  for (table in x[c("variables", "candidates")]) {
    cat("\n")
    print(data.frame(lapply(table, unclass), row.names = row.names(table)), right = FALSE, ...)
  }
  invisible(x)
}

#' The selected formula for other software
#'
#' Writes the selected model with its knots, centres, levels and fills as constants, so that it
#' gives the same fit elsewhere, on the same rows and with the same weights.
#'
#' @param model A result of [holiform()].
#' @param dialect `"patsy"` (as statsmodels reads it), `"formulaic"` or `"r"`.
#' @return A string.
#' @examplesIf holiform_available()
#' formula_for(holiform(mpg ~ hp + I(wt^2) + factor(cyl), mtcars), "patsy")
#' @export
formula_for <- function(model, dialect) {
  problem <- problem_of(model, parent.frame())
  selected <- vapply(as.list(attr(model$terms, "variables")), deparse1, "")
  holds <- function(name) any(grepl(trimws(name), selected, fixed = TRUE))
  computed <- c(names(problem$codings), if (!identical(dialect, "r")) names(problem$calls))
  if (length(own <- Filter(holds, computed))) {
    refuse("formula_error", own[1], " is computed by R, and cannot be written in this dialect.")
  }
  # Forcing the terms in spares a search.
  terms <- model$selection$terms
  kept <- problem$search$options[names(problem$search$options) %in% c("by", "missing", "pairing")]
  problem$search$options <- c(kept, list(k = length(terms), include = terms, significance = NULL))
  respeller(problem$calls)(ask_about(problem, "formula_for", list(dialect = dialect)))
}
