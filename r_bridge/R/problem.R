# A search, put in the form that Python takes.

# The result's `data` holds the rows on offer, with a column for every value that has one for each
# row. `rows` are their positions in `all`, which has the same columns for every row of the data.
read_problem <- function(search) {
  data <- search$data
  formula <- with_offset(search)
  env <- environment(formula)
  contrasted <- contrasted_variables(search)
  translated <- translate_formula(formula, data, bridge()$FUNCTIONS, contrasted)
  weights <- read_weights("weights", search)
  frequencies <- read_weights("frequencies", search)

  values <- c(translated$values, weights$values, frequencies$values)
  per_row <- vapply(values, NROW, 0) == nrow(data)
  if (length(short <- intersect(names(values)[!per_row], translated$bare))) {
    refuse_length(short[1], NROW(values[[short[1]]]), data, "formula_error")
  }
  in_dot <- c(!names(data) %in% translated$hidden, logical(sum(per_row)))
  all <- with_columns(data, values[per_row])
  dotted <- in_dot & "." %in% translated$names
  used <- dotted | names(all) %in% c(translated$names, weights$name, frequencies$name)
  bare <- dotted | names(all) %in% translated$bare
  offered <- read_subset(search$values[["subset"]], data)
  fills <- identical(search$options[["missing"]], "fill")
  action <- if (fills && !identical(search$na.action, stats::na.exclude)) stats::na.omit
  rows <- apply_na_action(action %||% search$na.action, take_rows(all, offered), used)
  warn_of_labels(as.list(rows$data)[bare])
  problem <- list(
    search = search, env = env, text = translated$text, calls = translated$calls, all = all,
    data = rows$data, offered = offered, kept = rows$kept, na_class = rows$class, in_dot = in_dot,
    constants = values[!per_row], weights = weights$name, frequencies = frequencies$name
  )
  problem$codings <- read_codings(problem, formula, bare, used)
  problem
}

# The offset argument joins the formula, where predict() and the search both look for it.
with_offset <- function(search) {
  formula <- search$formula
  if (is.null(search$values[["offset"]])) {
    return(formula)
  }
  check_length("offset", search)
  offset <- search$per_row[["offset"]]
  again <- tryCatch(eval(offset, search$data, environment(formula)), error = identity)
  if (!is.language(offset) || !identical(again, search$values[["offset"]])) {
    environment(formula) <- new.env(parent = environment(formula))
    environment(formula)$.offset <- search$values$offset
    offset <- quote(.offset)
  }
  formula[[3]] <- call("+", formula[[3]], call("offset", offset))
  formula
}

# The `name` of the column of weights or frequencies, and its `values` unless the data have it.
read_weights <- function(argument, search) {
  expression <- search$per_row[[argument]]
  value <- search$values[[argument]]
  if (is.name(expression) && as.character(expression) %in% names(search$data)) {
    return(list(name = as.character(expression)))
  }
  if (is.null(value) || (is.character(value) && length(value) == 1)) {
    return(list(name = value))
  }
  check_length(argument, search)
  name <- utils::tail(make.unique(c(names(search$data), paste0("(", argument, ")"))), 1)
  list(name = name, values = stats::setNames(list(plain_numbers(value)), name))
}

check_length <- function(argument, search) {
  if ((count <- length(search$values[[argument]])) != nrow(search$data)) {
    refuse_length(argument, count, search$data)
  }
}

refuse_length <- function(name, count, data, kind = "option_error") {
  refuse(kind, name, " has ", count, " values, and data has ", nrow(data), " rows.")
}

pack_problem <- function(problem, guarded) {
  family <- problem$search$family
  stated <- c(problem$search$options, list(family = family$name), family[names(family) != "name"])
  if (!is.null(stated[["include"]])) {
    stated$include <- term_names(stated$include)
  }
  stated$criterion <- on_rows(stated[["criterion"]], problem)
  list(
    formula = problem$text,
    data = pack_frame(with_codings(problem$data, problem$codings)),
    in_dot = as.list(problem$in_dot),
    constants = pack_columns(problem$constants),
    columns = lapply(Filter(length, problem[c("weights", "frequencies")]), as_utf8),
    options = pack_options(stated, function(check) {
      guarded(function(model) run_check(check, refit(model, problem)))
    })
  )
}

# A criterion's groups and folds refer to the data as given. Python gets only the rows on offer, and
# counts them from 0.
on_rows <- function(criterion, problem) {
  if (is.list(criterion) && !is.object(criterion)) {
    criterion <- CV(criterion)
  }
  if (!inherits(criterion, "holiform_setting") || is.null(names(criterion$arguments))) {
    return(criterion)
  }
  rows <- problem$offered[problem$kept]
  data <- problem$all
  if (length(groups <- criterion$arguments[["groups"]]) > 1) {
    if (length(groups) != nrow(data)) {
      refuse_length("groups", length(groups), data)
    }
    criterion$arguments$groups <- as.character(groups[rows])
  }
  if (is.list(folds <- criterion$arguments[["folds"]])) {
    positions <- function(side) as.list(which(rows %in% read_subset(side, data, "A fold")) - 1L)
    criterion$arguments$folds <- unname(lapply(folds, function(x) unname(lapply(x, positions))))
  }
  criterion
}

pack_options <- function(options, as_callback = NULL) {
  packed <- Map(pack_option, options, names(options), MoreArgs = list(as_callback))
  stats::setNames(packed, as.character(names(options))) # an empty list too becomes a dict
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
