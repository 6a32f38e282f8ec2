# Factors with contrasts of the user's. A full set spans what the default does, so a search of
# whole terms may ignore it. Any other goes to Python as the matrix of its coded columns.

# The variables that may have to be coded here.
contrasted_variables <- function(search) {
  given <- search[["contrasts"]]
  if (!is.null(given) && (!is.list(given) || (length(given) && is.null(names(given))))) {
    refuse("argument_type_error", "contrasts must be a named list, as in list(g = \"contr.sum\").")
  }
  outside <- mget(names(environment(search$formula)), environment(search$formula))
  c(names(given), names(Filter(has_few_contrasts, c(as.list(search$data), outside))))
}

has_few_contrasts <- function(x) {
  coding <- if (is.factor(x)) attr(x, "contrasts")
  !is.null(coding) && NCOL(stats::contrasts(x)) < nlevels(x) - 1
}

# A matrix with a row for each level, under the name of each column that is coded here.
read_codings <- function(problem, formula, bare, used) {
  given <- problem$search[["contrasts"]]
  data <- problem$data
  for (name in setdiff(names(given), names(data)[bare])) {
    caution("data_warning", "contrasts names ", name, ", which is not a variable of the formula.")
  }
  own <- bare & (names(data) %in% names(given) | vapply(data, has_few_contrasts, TRUE))
  if (!any(own)) {
    return(list())
  }
  fills <- identical(problem$search$options[["missing"]], "fill")
  complete <- fills | stats::complete.cases(data[used])
  by_column <- identical(problem$search$options[["by"]], "column")
  codings <- lapply(stats::setNames(nm = names(data)[own]), function(name) {
    coding <- coding_of(data[[name]][complete], given[[name]], name)
    differs <- ncol(coding) < nrow(coding) - 1 | (by_column & name %in% names(given))
    if (differs && uses_contrasts(name, formula, problem)) coding
  })
  codings <- Filter(length, codings)
  if (fills && length(gaps <- names(Filter(anyNA, data[names(codings)])))) {
    refuse("option_error", "The contrasts of ", gaps[1], " have no row for its missing values.")
  }
  codings
}

# R's own model.matrix() says what the columns are.
coding_of <- function(x, contrast, name) {
  if (!is.factor(x) && !is.character(x) && !is.logical(x)) {
    refuse("option_error", "contrasts names ", name, ", which is not a factor.")
  }
  if (!is.factor(x)) {
    x <- factor(as_read(x))
  }
  if (!all(levels(x) %in% x)) {
    x <- droplevels(x) # and with them its contrasts, as in lm()
  }
  one_each <- data.frame(x = x[match(levels(x), x)])
  coding <- stats::model.matrix(~x, one_each, if (!is.null(contrast)) list(x = contrast))
  matrix(coding[, -1], nlevels(x), dimnames = list(levels(x), NULL))
}

# R gives a factor a column for every level where a margin or the intercept is absent.
uses_contrasts <- function(name, formula, problem) {
  # Python could not tell one coded column from a number, and would offer its logarithm.
  takes_dot <- function(x) if (is.call(x) && "." %in% all.vars(x)) quote(.transformed) else x
  if (".transformed" %in% all.vars(map_variables(formula[[3]], takes_dot))) {
    refuse("formula_error", name, " has contrasts of its own, so name the columns to transform.")
  }
  terms <- stats::terms(formula, data = problem$search$data)
  factors <- attr(terms, "factors")
  uses <- factors[gsub("`", "", rownames(factors)) == gsub("`", "", name), ]
  if (!attr(terms, "intercept") || (any(uses == 1) && any(uses == 2))) {
    refuse(
      "formula_error", name, " has contrasts of its own, which R would use in some subsets of ",
      "this formula and not in others. Keep the intercept and the margins of each interaction."
    )
  }
  any(uses == 1)
}

with_codings <- function(data, codings) {
  for (name in intersect(names(codings), names(data))) {
    rows <- match(as.character(as_read(data[[name]])), trimws(rownames(codings[[name]])))
    data[[name]] <- unname(codings[[name]])[rows, , drop = FALSE]
  }
  data
}
