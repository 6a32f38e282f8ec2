# A formula made fit for Python. What Python cannot compute as R would, such as a function of the
# user's or a value in the formula's environment, is computed here and sent under a stand-in name.

formula_operators <- c("+", "-", "*", "/", ":", "^", "(", "%in%")

read_formula <- function(formula, caller) {
  if (is.character(formula) && length(formula) == 1) {
    formula <- stats::as.formula(formula, env = caller)
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    refuse("formula_error", "formula must have a response and candidates, as in y ~ x + z.")
  }
  env <- environment(formula) %||% caller
  attributes(formula) <- list(class = "formula", .Environment = env)
  formula
}

is_call_of <- function(x, names) {
  is.call(x) && is.name(x[[1]]) && as.character(x[[1]]) %in% names
}

# The `parts` of a - b + c and the `signs` between them. A loop, as a sum may have thousands.
split_sum <- function(sum) {
  parts <- list()
  signs <- character()
  while (is_call_of(sum, c("+", "-")) && length(sum) == 3) {
    parts[length(parts) + 1] <- list(sum[[3]])
    signs[length(parts)] <- as.character(sum[[1]])
    sum <- sum[[2]]
  }
  list(parts = c(list(sum), rev(parts)), signs = rev(signs))
}

join_sum <- function(parts, signs = rep("+", length(parts) - 1)) {
  sum <- parts[[1]]
  for (i in seq_along(signs)) sum <- as.call(list(as.name(signs[i]), sum, parts[[i + 1]]))
  sum
}

# The right side of a formula, with `change` applied to each variable.
map_variables <- function(side, change) {
  if (!is_call_of(side, formula_operators)) {
    return(change(side))
  }
  sum <- split_sum(side)
  if (length(sum$signs)) {
    return(join_sum(lapply(sum$parts, map_variables, change), sum$signs))
  }
  as.call(c(side[[1]], lapply(as.list(side)[-1], map_variables, change)))
}

write_sum <- function(side) {
  sum <- split_sum(side)
  paste(c("", sum$signs), vapply(sum$parts, write_expression, ""), collapse = " ")
}

# Gives the `text` for Python, the `calls` that stand-ins replace, the `values` of all names that
# are not columns, the names that are variables by themselves (`bare`), all the `names` in the
# text, and the columns that are `hidden` from the dot. `known` has the arguments of each function
# that Python offers, and `contrasted` the variables that have contrasts of their own.
translate_formula <- function(formula, data, known, contrasted) {
  env <- environment(formula)
  known <- known[!names(known) %in% c("fp", survival_words)]
  calls <- list()
  bare <- character()
  left <- spelled_response(formula[[2]], data, env)
  words <- formula_words(left, env)
  value_of <- function(name) if (name %in% names(data)) data[[name]] else get0(name, env)
  stand_in <- function(part) {
    name <- unused_name(deparse1(part), names(data))
    calls[[name]] <<- part
    as.name(name)
  }
  visit <- function(part) {
    if (!is.call(part)) {
      return(part)
    }
    part[[1]] <- without_namespace(part[[1]], c(names(known), words))
    is_per_row <- function(name) NROW(value_of(name)) == nrow(data)
    if (!is_call_of(part, words) && needs_r(part, known, env, is_per_row)) {
      return(stand_in(part))
    }
    as.call(c(part[[1]], lapply(as.list(part)[-1], visit)))
  }
  visit_variable <- function(part) {
    if (is_offset(part)) {
      return(call("offset", visit_variable(part[[2]])))
    }
    refuse_specials(part, words)
    if (is_word(part, words)) {
      return(visit(part))
    }
    part <- if (is_for_r(part, contrasted, value_of, data, env)) stand_in(part) else visit(part)
    bare[length(bare) + seq_len(is.name(part))] <<- all.vars(part)[is.name(part)]
    part
  }
  response <- if (is_call_of(left, "cbind")) visit(left) else visit_variable(left)
  right <- map_variables(formula[[3]], visit_variable)
  names <- union(all.vars(response), all.vars(right))
  others <- setdiff(names, c(".", names(data), names(calls)))
  values <- Filter(is_value, lapply(stats::setNames(nm = others), get0, env))
  list(
    text = paste(write_expression(response), "~", trimws(write_sum(right))),
    calls = calls, values = c(values, lapply(calls, evaluate_call, data, env)),
    bare = bare, names = names, hidden = setdiff(all.vars(formula[[2]]), all.vars(response))
  )
}

# Calls that Python reads as part of the language, whatever R has under their names.
formula_words <- function(response, env) {
  own <- is_users_function(get0("fp", env, mode = "function"))
  c(if (!own) "fp", if (is_survival(response)) survival_words)
}

unused_name <- function(name, taken) {
  while (name %in% taken) name <- paste0(name, " ")
  name
}

is_offset <- function(variable) is_call_of(variable, "offset") && length(variable) == 2

is_word <- function(variable, words) {
  is.call(variable) && deparse1(without_namespace(variable[[1]], words)) %in% words
}

# Whether R must compute a whole variable, whatever functions it calls.
is_for_r <- function(variable, contrasted, value_of, data, env) {
  sources <- all.vars(variable)
  is.call(variable) && !"." %in% sources && (
    any(c(deparse1(variable), sources) %in% contrasted) ||
      reads_specially(variable, lapply(sources, value_of), data, env)
  )
}

is_value <- function(x) {
  !is.null(x) && !is.function(x)
}

# Survival times, or a matrix of successes and failures, in the one form that Python takes.
spelled_response <- function(response, data, env) {
  value <- if (!is_survival(response)) or_null(eval(response, data, env))
  if (inherits(value, "Surv")) {
    return(as_surv_call(response, value))
  }
  if (is_call_of(response, "cbind") || !is.matrix(value) || ncol(value) != 2) {
    return(response)
  }
  bquote(cbind(.(response)[, 1], .(response)[, 2]))
}

without_namespace <- function(head, known) {
  homes <- c("base", "stats", "splines", "survival", "mfp")
  shared <- is_call_of(head, "::") && as.character(head[[2]]) %in% homes
  if (shared && as.character(head[[3]]) %in% known) head[[3]] else head
}

# Whether Python lacks this function, or these arguments of it.
needs_r <- function(call, known, env, is_per_row) {
  if (!is.name(call[[1]])) {
    return(TRUE)
  }
  name <- as.character(call[[1]])
  found <- get0(name, env, mode = "function")
  if (is.null(found)) {
    refuse_function(call)
  }
  if (is_users_function(found) || !name %in% c(names(known), "~")) {
    return(TRUE)
  }
  name != "~" && !"." %in% all.vars(call) && !takes_arguments(known[[name]], call, is_per_row)
}

takes_arguments <- function(signature, call, is_per_row) {
  arguments <- as.list(call)[-1]
  offered <- as.character(signature$arguments)
  keys <- tolower(chartr(".", "_", names(arguments)[nzchar(names(arguments))]))
  per_row <- function(argument) any(vapply(all.vars(argument), is_per_row, TRUE))
  all(
    length(arguments) <= length(offered) | !length(offered),
    length(arguments) >= signature$required, !is.na(pmatch(keys, offered)),
    !signature$one_variable || sum(vapply(arguments, per_row, TRUE)) <= 1,
    if (length(signature$choices)) as.character(arguments[-1]) %in% unlist(signature$choices)
  )
}

refuse_function <- function(call) {
  if (is_call_of(call, "Error")) {
    refuse(
      "formula_error", "holiform has no error strata such as ", deparse1(call), ". Put the ",
      "blocks in the formula as a factor, and keep it in the model with include."
    )
  }
  refuse(
    "formula_error", "R cannot find the function ", deparse1(call[[1]]), " of ", deparse1(call),
    ". Define it, or attach its package with library()."
  )
}

# Whether a variable reads a matrix, or has values where its `sources` have none, as
# ifelse(is.na(x), 0, x) does. Python would drop those rows.
reads_specially <- function(variable, sources, data, env) {
  sources <- Filter(function(x) is.atomic(x) && NROW(x) == nrow(data), sources)
  if (any(vapply(sources, NCOL, 0) > 1)) {
    return(TRUE)
  }
  if (!any(vapply(sources, anyNA, TRUE))) {
    return(FALSE)
  }
  gaps <- Reduce(`|`, lapply(sources, is.na))
  value <- or_null(eval(variable, data, env))
  is.atomic(value) && NROW(value) == nrow(data) && any(gaps & stats::complete.cases(value))
}

evaluate_call <- function(call, data, env) {
  if ("." %in% all.vars(call)) {
    refuse(
      "formula_error", "The dot cannot stand in ", deparse1(call), ", as it does in log(.). ",
      "Name the columns."
    )
  }
  value <- eval(call, data, env)
  if (inherits(value, "POSIXlt")) {
    value <- as.POSIXct(value)
  }
  if (is.list(value) || length(dim(value)) > 2) {
    refuse(
      "formula_error", deparse1(call), " gives a ", class(value)[1], ", and a variable must be a ",
      "vector or a matrix."
    )
  }
  plain_numbers(value)
}

# Put the calls back in place of their stand-ins, in an expression.
restore_calls <- function(expression, calls) {
  do.call(substitute, list(expression, calls))
}

# A function that does the same in the names of terms, wherever text holds them.
respeller <- function(calls) {
  quoted <- vapply(names(calls), function(name) deparse(as.name(name), backtick = TRUE), "")
  function(text) {
    text <- as_native(text)
    for (name in names(calls)) {
      text <- gsub(quoted[[name]], deparse1(calls[[name]]), text, fixed = TRUE)
    }
    text
  }
}
