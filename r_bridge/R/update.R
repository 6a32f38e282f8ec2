# Running a model's search again, and refitting the model that it selected.

#' @rdname holiform-methods
#' @export
update.holiform <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter.
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  formula <- if (!missing(formula.)) stats::as.formula(formula., env = parent.frame())
  if (!any(names(changes) %in% c(search_options(), family_arguments, "frequencies"))) {
    warn_if_constraints_are_lost(object)
    call <- refit_call(object, formula, changes, parent.frame())
    if (!evaluate || is.null(changes[["data"]])) {
      return(if (evaluate) eval(call, parent.frame()) else call)
    }
    return(refit_on(...elt(match("data", names(changes))), call, object$search, parent.frame()))
  }
  check_names(names(changes), "update", names(formals(holiform)))
  search <- search_of(object, parent.frame(), names(changes))
  call <- as.list(object$selection$call)
  call[names(changes)] <- changes # unlike assignment to a call, this keeps a NULL
  lazy <- names(changes) %in% per_row_arguments
  given <- list()
  if (!is.null(formula)) {
    call$formula <- given$formula <- merge_formulas(search$formula, formula)
  }
  if (!evaluate) {
    return(as.call(call))
  }
  for (i in which(!lazy)) given[names(changes)[i]] <- list(...elt(i))
  written <- as.list(substitute(list(...)))[-1][lazy]
  search$held_out <- NULL
  run_search(change_search(search, given, written, parent.frame()), as.call(call))
}

# The call of lm(), glm() or the like for a model with changes.
refit_call <- function(object, formula, changes, caller) {
  fit <- plain(object)
  search <- object[["search"]]
  recipes <- recipes_of(fit$call$formula)
  if ("data" %in% names(changes)) {
    if (is.null(search)) {
      recipes <- Filter(is.call, recipes_of(fit$terms)[all.vars(fit$terms)])
      fit$call$formula <- with_recipes(fit$call$formula, recipes)
    }
    fit$call <- for_other_data(fit$call, search %||% search_of_first_release(object))
  } else if ("subset" %in% names(changes) && has_fewer_rows(object)) {
    # As for lm(), a new subset replaces the old one, and counts the rows of the data as given.
    rows <- read_subset(eval(changes$subset, search$data, caller), search$data)
    dropped <- read_subset(search$values[["subset"]], search$data)[object$na.action]
    fit$call$data <- stored(data = search$data)
    changes$subset <- stored(rows = rows[!rows %in% dropped])
    if (is.numeric(search$values[["weights"]])) {
      fit$call$weights <- stored(weights = search$values$weights)
    }
  }
  if ("offset" %in% names(changes) && !is.null(search$values[["offset"]])) {
    sum <- split_sum(fit$terms[[3]])
    last <- length(sum$parts)
    fit$terms[[3]] <- join_sum(sum$parts[-last], sum$signs[-(last - 1)])
    formula <- formula %||% (. ~ .)
  }
  if (!is.null(formula)) {
    formula <- stats::update.formula(stats::formula(fit$terms), formula)
    fit$call$formula <- with_recipes(formula, recipes)
  }
  do.call(stats::update, c(list(fit), changes, evaluate = FALSE), envir = caller)
}

# The model's own rows were chosen and weighted beforehand. Other rows still have to be.
for_other_data <- function(call, search) {
  call$subset <- search$per_row[["subset"]]
  if (is.language(search$per_row[["weights"]]) && !is.character(search$values[["weights"]])) {
    call$weights <- search$per_row$weights
  }
  if (identical(search$na.action, stats::na.exclude)) {
    call$na.action <- quote(stats::na.exclude)
  }
  call
}

has_fewer_rows <- function(object) {
  search <- object[["search"]]
  !is.null(search) && !isTRUE(search$held_out) && is.null(search$values[["frequencies"]]) &&
    !(is.null(search$values[["subset"]]) && is.null(object$na.action))
}

refit_on <- function(data, call, search, caller) {
  written <- call$data
  read <- plain_numbers(data)
  if (!is.null(counts <- search$per_row[["frequencies"]])) {
    counts <- eval(counts, read <- read_data(read, "data"), environment(search$formula))
    counts <- if (is.character(counts)) read[[counts]] else counts
    read <- take_rows(read, rep(seq_len(nrow(read)), replace(counts, is.na(counts), 0)))
  }
  call$data <- stored(data = read)
  fit <- eval(call, caller)
  if (identical(read, data)) {
    fit$call$data <- written
  }
  fit
}

recipes_of <- function(formula) {
  variables <- as.list(attr(formula, "variables"))
  recipes <- as.list(attr(formula, "predvars"))
  own <- !as.logical(Map(identical, recipes, variables))
  stats::setNames(recipes[own], vapply(variables[own], deparse1, ""))
}

# stats::update.formula cannot take the dot of `old`, nor leave that of log(.) alone.
merge_formulas <- function(old, new) {
  if (length(new) == 3) {
    old[[2]] <- do.call(substitute, list(new[[2]], list(. = old[[2]])))
  }
  fill <- function(x) if (identical(x, quote(.))) call("(", old[[3]]) else x
  old[[3]] <- map_variables(new[[length(new)]], fill)
  old
}

# Objects of Python do not outlive the session, and Gurobi's parameters may hold a licence's
# secrets. So the result leaves them out, and notes that they are to be read from its call again.
saved_search <- function(search) {
  is_unsaved <- function(x) {
    inherits(x, "python.builtin.object") ||
      (is.list(x) && ("params" %in% names(x) || any(vapply(x, is_unsaved, TRUE))))
  }
  search$unsaved <- names(Filter(is_unsaved, search$options))
  search$options[search$unsaved] <- NULL
  search
}

# A model's search, ready to run. Options that are `replaced` need not be found.
search_of <- function(object, caller, replaced = character()) {
  search <- object[["search"]] %||% search_of_first_release(object)
  if (search$version > search_version) {
    refuse("file_format_error", "This model is from a later release of holiform. Upgrade it.")
  }
  for (name in setdiff(search$unsaved, replaced)) {
    written <- object$selection$call[[name]]
    value <- or_null(list(eval(written, caller))) %||%
      or_null(list(eval(written, environment(search$formula))))
    if (is.null(value) && name != "executor") {
      refuse(
        "option_error", "The model does not hold its ", name, ", and ", deparse1(written),
        " cannot be evaluated here. Give ", name, " again with update()."
      )
    }
    search$options[name] <- value %||% list(NULL)
  }
  search
}

# A model of release 0.1.0 holds the rows used, with the columns that R added, and its call.
search_of_first_release <- function(object) {
  formula <- object$report$candidates
  data <- eval(object$call$data)
  variables <- as.list(attr(object$terms, "variables"))
  recipes <- as.list(attr(object$terms, "predvars"))
  derived <- vapply(variables, is.name, TRUE) & vapply(recipes, is.call, TRUE)
  stand_ins <- vapply(names(data), function(name) {
    !name %in% all.vars(formula) && grepl("[[($]", name) &&
      grepl(trimws(name), deparse1(formula), fixed = TRUE)
  }, TRUE)
  added <- stand_ins | names(data) %in% c("(weights)", as.character(variables[derived]))
  given <- list(formula = formula, data = data[!added], family = stats::family(object))
  weights <- object$call$weights
  if (identical(weights, quote(`(weights)`))) {
    weights <- data[["(weights)"]]
  }
  start <- list(version = search_version, options = list(), na.action = stats::na.omit)
  search <- change_search(start, given, list(weights = weights), environment(formula))
  if (is.numeric(weights)) {
    search$per_row$weights <- object$selection$call$weights # for other data
  }
  search$per_row$subset <- object$selection$call$subset
  search$unsaved <- intersect(names(object$selection$call), search_options())
  search
}
