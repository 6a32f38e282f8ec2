# The lm, glm or the like of a model that Python describes, on the rows that the search used.

refit <- function(model, problem) {
  scope <- rows_of(model, problem)
  home <- parent.env(scope$env)
  if (model$class == "coxph") {
    add_survival_words(home)
  }
  recipe_of <- recipe_maker(model, scope, problem)
  columns <- single_columns(model, scope, problem, recipe_of)
  scope$data <- with_columns(scope$data, columns$values)

  spelled <- model_formula(model, columns$terms)
  variables <- as.list(attr(stats::terms(stats::as.formula(spelled)), "variables"))[-1]
  frozen <- lapply(variables, recipe_of, alone = model$by == "column")
  filled <- vapply(frozen, fills_rows, TRUE, scope)
  values <- lapply(frozen, function(x) suppressWarnings(eval(x, scope$data, scope$env)))
  written <- lapply(variables, restore_calls, problem$calls)
  labels <- vapply(written, deparse1, "")
  from_raw_data <- function(calls, frozen) {
    calls <- lapply(calls, restore_calls, columns$calls)
    sources <- source_recipes(unique(unlist(lapply(calls, all.vars))), problem, frozen)
    stats::setNames(lapply(calls, restore_calls, sources), labels)
  }
  recipes <- from_raw_data(ifelse(filled, frozen, variables), frozen = FALSE)
  recipes <- recipes[!mapply(identical, recipes, written)]
  predvars <- unname(from_raw_data(frozen, frozen = TRUE))
  # strata() writes its arguments into its labels, which must be those that new rows will get.
  strata <- vapply(variables, is_call_of, TRUE, "strata")
  values[strata] <- lapply(predvars[strata], eval, scope$data, scope$env)

  # Fit on the values that the search saw; predict from the calls that make them.
  formula <- stats::as.formula(restore_calls(spelled, problem$calls), env = home)
  used_levels <- if (model$class %in% c("lm", "glm", "negbin")) identity else drop_unused
  values <- lapply(values, used_levels)
  coded <- if (!takes_contrasts(model$class)) problem$search[["contrasts"]]
  values <- with_contrasts(values, labels, coded)
  terms <- structure(stats::terms(formula), predvars = as.call(c(quote(list), values)))
  reads <- unlist(lapply(c(variables, columns$calls), all.vars))
  data <- with_filled_columns(scope$data, variables[filled], values[filled], reads)
  data[] <- with_contrasts(lapply(data, used_levels), names(data), coded)
  call <- model_call(formula, data, model, problem, labels)
  fit <- if (length(model$absorbed)) {
    fit_absorbing(call, terms, model, respeller(problem$calls))
  } else {
    fit_to_match(call, terms, model)
  }
  attr(fit$terms, "predvars") <- as.call(c(quote(list), predvars))
  attr(fit$model, "terms") <- fit$terms
  if (inherits(fit, c("glm", "coxph"))) {
    fit$formula <- formula
  }
  if (!repeats_on_own_rows(problem$calls[names(problem$calls) %in% reads], scope)) {
    call <- on_all_rows(call, scope, problem, columns$values)
  }
  call$formula <- with_recipes(formula, recipes)
  fit$call <- call
  fit
}

# The model's rows as `data`, their `positions` in all the data, those of them that are `shaping`
# bases and summaries, and the `env` of other names.
rows_of <- function(model, problem) {
  rows <- unpack_numbers(model$rows)
  data <- take_rows(problem$data, rows)
  for (j in which(vapply(data, inherits, TRUE, "haven_labelled"))) data[[j]] <- as_read(data[[j]])
  for (column in model$factors) {
    # The search reads text in its own way: trimmed, and sorted alike in every locale.
    data[[match(column$name, as_utf8(names(data)))]] <- unpack_column(column)
  }
  for (name in names(problem$codings)) {
    if (is.character(data[[name]])) {
      data[[name]] <- factor(as_read(data[[name]]), rownames(problem$codings[[name]]))
    }
  }
  if (!is.null(problem$frequencies)) {
    copies <- rep(seq_along(rows), data[[problem$frequencies]])
    data <- take_rows(data, copies)
    rows <- rows[copies]
  }
  weighty <- if (is.null(problem$weights)) TRUE else data[[problem$weights]] > 0
  list(
    data = data, positions = problem$offered[problem$kept][rows],
    shaping = take_rows(data, seq_len(nrow(data))[weighty]),
    env = list2env(problem$constants, parent = with_helpers(problem$env))
  )
}

# lm() does this by itself, and coxph(), polr() and multinom() do not.
drop_unused <- function(x) if (is.factor(x) && !all(levels(x) %in% x)) x[, drop = TRUE] else x

# coxph() and polr() heed only the contrasts that a factor carries.
takes_contrasts <- function(class) !class %in% c("coxph", "polr")

with_contrasts <- function(variables, names, contrasts) {
  for (j in which(names %in% names(contrasts))) {
    own <- contrasts[[names[j]]]
    variables[[j]] <- as.factor(variables[[j]])
    count <- if (is.matrix(own)) ncol(own) else nlevels(variables[[j]]) - 1
    stats::contrasts(variables[[j]], count) <- own
  }
  variables
}

model_formula <- function(model, terms) {
  terms <- lapply(terms, function(term) split_sum(term)$parts) # a form of fp() may be a sum
  right <- c(if (!model$intercept) 0, unlist(terms), lapply(model$strata, read_expression))
  right <- c(if (length(right)) right else list(1), lapply(model$offsets, read_expression))
  call("~", read_expression(model$response), join_sum(right))
}

# The call holds the rows themselves, so update() and step() see the same ones from anywhere, also
# after readRDS(). Keeping them in an environment keeps the printed call short.
model_call <- function(formula, data, model, problem, labels) {
  needs_package(package_of(model$class), "this family")
  call <- as.call(list(fitters[[model$class]], formula = formula))
  if (!is.null(model$family)) {
    call$family <- family_call(model$family)
  }
  call$data <- stored(data = data)
  if (!is.null(problem$weights)) {
    # As the user wrote them, if that gives these weights here, so that other data will do too.
    written <- problem$search$per_row$weights
    again <- or_null(eval(written, data, environment(formula)))
    same <- is.language(written) && identical(again, data[[problem$weights]])
    call$weights <- if (same) written else as.name(problem$weights)
  }
  contrasts <- problem$search[["contrasts"]]
  contrasts <- contrasts[names(contrasts) %in% labels]
  if (length(contrasts) && takes_contrasts(model$class)) {
    call$contrasts <- contrasts
  }
  as.call(c(as.list(call), model$arguments, fitter_arguments[[model$class]]))
}

stored <- function(...) {
  call("$", list2env(list(...), parent = emptyenv()), as.name(...names()))
}

# Python names the function that makes R's family object, with its package and arguments.
family_call <- function(family) {
  needs_package(family$package, "this family")
  maker <- as.name(family$name)
  if (family$package != "stats") {
    maker <- call("::", as.name(family$package), maker)
  }
  as.call(c(maker, family$arguments))
}

# A call such as a lag or cut(x, 3) was computed on all rows, and may give other values on fewer.
repeats_on_own_rows <- function(calls, scope) {
  repeats <- function(name) {
    again <- suppressWarnings(eval(calls[[name]], scope$data, scope$env))
    isTRUE(all.equal(as.vector(again), as.vector(eval(as.name(name), scope$data, scope$env))))
  }
  all(vapply(names(calls), function(name) isTRUE(try(repeats(name), silent = TRUE)), TRUE))
}

on_all_rows <- function(call, scope, problem, columns) {
  rows <- match(seq_len(nrow(problem$all)), scope$positions)
  call$data <- stored(data = with_columns(problem$all, lapply(columns, `[`, rows)))
  call$subset <- stored(rows = scope$positions)
  if (!is.null(problem$weights)) {
    call$weights <- as.name(problem$weights)
  }
  call
}

# R's defaults come first, so that the fit is the one that the user's own call would give. A
# candidate for a Check comes with no deviance to match, and nor does a fit that constraints bind.
fit_to_match <- function(call, terms, model) {
  call$formula <- for_fitter(terms)
  attempt <- function(more) capture(eval(as.call(c(as.list(call), more)), asNamespace("stats")))
  matches <- function(fit, tolerance) {
    !is.null(fit) && all(rank_of(fit) == model$rank) &&
      isTRUE(all(abs(deviance_of(fit) - model$deviance) <= tolerance))
  }
  outcome <- attempt(list())
  # These two fitters stop while the coefficients still move in their third digit.
  tolerance <- model$tolerance / if (model$class %in% c("polr", "multinom")) 100 else 1
  stopped <- inherits(outcome$failure, "interrupt")
  if (!stopped && length(tolerance) && !matches(outcome$value, tolerance)) {
    outcome <- attempt(second_start(call, terms, model))
  }
  fit <- replay(outcome)
  if (!matches(fit, model$tolerance)) {
    caution("warning", sprintf(
      "R's fit of %s has deviance %.7g and rank %d, where the search found %.7g and %d. %s",
      deparse1(stats::formula(terms)), deviance_of(fit), rank_of(fit), model$deviance,
      model$rank %||% rank_of(fit),
      "R and holiform compute one of its terms differently: make that a column of the data."
    ))
  }
  fit
}

rank_of <- function(fit) sum(!is.na(flat_coefficients(fit)))

# Where R has no deviance, or one that depends on theta, twice the negative log-likelihood serves.
deviance_of <- function(fit) {
  if (class_of(fit) %in% c("lm", "glm")) stats::deviance(fit) else -2 * c(stats::logLik(fit))
}
