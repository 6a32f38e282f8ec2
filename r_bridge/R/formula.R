# A formula made fit for Python. What Python cannot compute, such as a function of the user's or a
# value in the formula's environment, is computed here and sent under a stand-in name.

read_formula <- function(formula, caller) {
  if (is.character(formula) && length(formula) == 1) {
    formula <- stats::as.formula(formula, env = caller)
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    refuse("formula_error", "formula must have a response and candidates, as in y ~ x + z.")
  }
  if (is.null(environment(formula))) {
    environment(formula) <- caller
  }
  formula
}

# Gives the `text` for Python, the `calls` that stand-ins replace, the `values` of all names that
# are not columns, and the columns that are `hidden` from the dot.
translate_formula <- function(formula, data, known) {
  env <- environment(formula)
  calls <- list()
  visit <- function(part) {
    if (!is.call(part)) {
      return(part)
    }
    part[[1]] <- without_namespace(part[[1]], known)
    if (!needs_r(part[[1]], known, env)) {
      return(as.call(c(part[[1]], lapply(as.list(part)[-1], visit))))
    }
    name <- deparse1(part)
    while (name %in% names(data)) name <- paste0(name, " ")
    calls[[name]] <<- part
    as.name(name)
  }
  response <- visit(formula[[2]])
  sent <- call("~", response, visit(formula[[3]]))
  others <- setdiff(all.vars(sent), c(".", names(data), names(calls)))
  values <- Filter(is_value, lapply(stats::setNames(nm = others), get0, env))
  list(
    text = write_expression(sent),
    calls = calls,
    values = c(values, lapply(calls, evaluate_call, data, env)),
    hidden = setdiff(all.vars(formula[[2]]), all.vars(response))
  )
}

is_value <- function(x) {
  !is.null(x) && !is.function(x)
}

without_namespace <- function(head, known) {
  qualified <- is.call(head) && identical(head[[1]], quote(`::`))
  shared <- qualified && as.character(head[[2]]) %in% c("base", "stats", "splines")
  if (shared && as.character(head[[3]]) %in% known) head[[3]] else head
}

needs_r <- function(head, known, env) {
  if (!is.name(head)) {
    return(TRUE)
  }
  found <- get0(as.character(head), env, mode = "function")
  if (is.null(found)) {
    return(FALSE)
  }
  redefined <- !is.primitive(found) && !isNamespace(environment(found))
  redefined || !as.character(head) %in% c(known, "~")
}

evaluate_call <- function(call, data, env) {
  if ("." %in% all.vars(call)) {
    refuse(
      "formula_error", "The dot cannot stand in ", deparse1(call), ", as it does in log(.). ",
      "Name the columns."
    )
  }
  value <- eval(call, data, env)
  if (NCOL(value) > 1 || is.list(value)) {
    refuse(
      "formula_error", deparse1(call), " is not one column. Of terms with several, holiform ",
      "takes factors, poly(), bs() and ns(). Put any others' columns in the data."
    )
  }
  value
}

# Put the calls back in place of their stand-ins, in an expression.
restore_calls <- function(expression, calls) {
  do.call(substitute, list(expression, calls))
}

# A function that does the same in text.
respeller <- function(calls) {
  function(text) {
    text <- as_native(text)
    for (name in names(calls)) {
      quoted <- deparse(as.name(name), backtick = TRUE)
      text <- gsub(quoted, deparse1(calls[[name]]), text, fixed = TRUE)
    }
    text
  }
}
