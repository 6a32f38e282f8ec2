# The arguments of holiform() and holiform_compare(), checked and put in the form that Python takes.

# `weights` and `subset` are unevaluated. The result's `data` holds the rows on offer, with a column
# for every value that has one for each row.
read_problem <- function(formula, data, family, link, weights, subset, caller) {
  formula <- read_formula(formula, caller)
  family <- read_family(family, link)
  data <- read_data(data, "data")
  weights <- read_weights(weights, data, caller)
  rows <- read_subset(eval(subset, data, caller), data)
  translated <- translate_formula(formula, data, unlist(bridge()$FUNCTIONS))

  values <- c(translated$values, weights$values)
  per_row <- vapply(values, NROW, 0) == nrow(data)
  in_dot <- c(!names(data) %in% translated$hidden, logical(sum(per_row)))
  data <- with_columns(data, values[per_row])
  data <- take_rows(data, rows)
  list(
    env = environment(formula), text = translated$text, calls = translated$calls, data = data,
    in_dot = in_dot, constants = values[!per_row], weights = weights$name, family = family
  )
}

# Unlike `[<-`, this leaves repeated names as they are, for Python to report.
with_columns <- function(frame, columns) {
  rows <- attr(frame, "row.names")
  structure(c(as.list(frame), columns), class = "data.frame", row.names = rows)
}

take_rows <- function(frame, rows) {
  if (identical(as.integer(rows), seq_len(nrow(frame)))) {
    return(frame)
  }
  stats::setNames(frame[rows, , drop = FALSE], names(frame))
}

read_data <- function(data, name) {
  if (missing(data)) {
    refuse("argument_type_error", "data is missing. Give a data frame of the variables.")
  }
  if (!is.list(data) || is.null(names(data))) {
    refuse("argument_type_error", name, " must be a data frame, not ", class(data)[1], ".")
  }
  if (!is.data.frame(data) && length(unique(vapply(data, NROW, 0))) > 1) {
    refuse("data_error", "The columns of ", name, " differ in length.")
  }
  if (is.data.frame(data)) as.data.frame(data) else as.data.frame(data, check.names = FALSE)
}

read_family <- function(family, link) {
  if (is.function(family)) {
    family <- family()
  }
  if (inherits(family, "family")) {
    return(list(name = tolower(family$family), link = if (is.null(link)) family$link else link))
  }
  if (!is.character(family) || length(family) != 1) {
    refuse("argument_type_error", "family must be a family such as poisson(), or its name.")
  }
  list(name = tolower(family), link = link)
}

# The `name` of the column of weights, and its `values` unless the data have it already.
read_weights <- function(expression, data, caller) {
  value <- eval(expression, data, caller)
  if (is.name(expression) && as.character(expression) %in% names(data)) {
    return(list(name = as.character(expression)))
  }
  if (is.null(value) || (is.character(value) && length(value) == 1)) {
    return(list(name = value))
  }
  if (length(value) != nrow(data)) {
    refuse(
      "option_error", "weights has ", length(value), " values, and data has ", nrow(data), " rows."
    )
  }
  name <- utils::tail(make.unique(c(names(data), "(weights)")), 1)
  list(name = name, values = stats::setNames(list(value), name))
}

read_subset <- function(subset, data) {
  if (is.null(subset)) {
    return(seq_len(nrow(data)))
  }
  rows <- switch(kind_of(subset),
    logical = if (length(subset) == nrow(data)) which(subset),
    text = match(subset, row.names(data)),
    integer = ,
    numeric = seq_len(nrow(data))[subset]
  )
  if (is.null(rows) || anyNA(rows)) {
    refuse(
      "option_error", "subset must be TRUE or FALSE for each of the ", nrow(data),
      " rows of data, or the numbers or names of some of them."
    )
  }
  rows
}

pack_problem <- function(problem, options, guarded) {
  stated <- c(options, list(family = problem$family$name, link = problem$family$link))
  if (!is.null(stated$include)) {
    stated$include <- term_names(stated$include)
  }
  list(
    formula = problem$text,
    data = pack_frame(problem$data),
    in_dot = as.list(problem$in_dot),
    constants = pack_columns(problem$constants),
    weights = if (!is.null(problem$weights)) as_utf8(problem$weights),
    options = Map(pack_option, stated, names(stated), MoreArgs = list(function(check) {
      guarded(function(model) run_check(check, refit(model, problem)))
    }))
  )
}

# `as_callback` turns a user's check into a function that Python can call.
pack_option <- function(value, name, as_callback) {
  if (inherits(value, "python.builtin.object")) {
    return(value)
  }
  if (is.function(value) && name == "Check") {
    return(as_callback(value))
  }
  if (inherits(value, "holiform_setting")) {
    arguments <- lapply(value$arguments, pack_option, value$name, as_callback)
    return(list(holiform_setting = value$name, arguments = arguments))
  }
  if (is.list(value)) {
    return(lapply(value, pack_option, name, as_callback))
  }
  pack_values(value, name)
}

pack_values <- function(value, name) {
  if (!is.null(value) && !is.atomic(value)) {
    refuse("argument_type_error", name, " cannot take a ", class(value)[1], ". See ?holiform.")
  }
  if (anyNA(value)) {
    refuse("option_error", name, " cannot be NA. An option that can be turned off takes NULL.")
  }
  if (is.character(value) || is.factor(value)) as_utf8(as.character(value)) else as.vector(value)
}

run_check <- function(check, model) {
  answer <- check(model)
  if (!isTRUE(answer) && !isFALSE(answer)) {
    refuse(
      "argument_type_error", "The function of a Check must return TRUE or FALSE, not ",
      substr(deparse1(answer), 1, 60), "."
    )
  }
  isTRUE(answer)
}
