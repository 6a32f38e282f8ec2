# The lm or glm of a model that Python describes, on the rows that the search used.

refit <- function(model, problem) {
  data <- take_rows(problem$data, unpack_numbers(model$rows))
  for (column in model$factors) {
    # The search reads text in its own way: trimmed, and sorted alike in every locale.
    data[[match(column$name, as_utf8(names(data)))]] <- unpack_column(column)
  }
  home <- formula_home(problem$env)
  scope <- list(data = data, env = list2env(problem$constants, parent = home))
  columns <- single_columns(model, scope, problem$calls)
  scope$data <- with_columns(data, columns$values)

  spelled <- model_formula(model, columns$terms)
  formula <- stats::as.formula(restore_calls(spelled, problem$calls), env = home)
  variables <- as.list(attr(stats::terms(stats::as.formula(spelled)), "variables"))[-1]
  values <- lapply(variables, eval, scope$data, scope$env)
  recipes <- Map(prediction_call, values, variables, list(c(problem$calls, columns$calls)))

  # Fit on the values that the search saw; predict from the calls that make them.
  terms <- stats::terms(formula)
  attr(terms, "predvars") <- as.call(c(quote(list), values))
  store <- list2env(list(data = scope$data), parent = emptyenv())
  call <- model_call(formula, store, model, problem$weights)
  fit <- fit_to_match(call, terms, model)
  attr(fit$terms, "predvars") <- as.call(c(quote(list), recipes))
  attr(fit$model, "terms") <- fit$terms
  fit$call <- call
  if (inherits(fit, "glm")) {
    fit$formula <- formula
  }
  fit
}

# The formula's environment, with what its terms may need beyond the user's own.
formula_home <- function(parent) {
  home <- new.env(parent = parent)
  if (!exists("bs", parent, mode = "function")) home$bs <- splines::bs
  if (!exists("ns", parent, mode = "function")) home$ns <- splines::ns
  home$.code_levels <- code_levels
  environment(home$.code_levels) <- baseenv() # so that a saved model needs no package
  home
}

code_levels <- function(x, levels, codes, name) {
  labels <- if (is.factor(x)) paste(levels(x))[x] else as.character(x)
  unseen <- setdiff(labels, c(levels, NA))
  if (length(unseen)) {
    stop("factor ", name, " has new level ", unseen[1], call. = FALSE)
  }
  codes[match(labels, levels)]
}

prediction_call <- function(value, variable, calls) {
  stats::makepredictcall(value, restore_calls(variable, calls))
}

# With by = "column", a column that is only part of a term becomes a variable of its own. Gives the
# `values` of those, the `calls` that compute them from new data, and all the model's `terms`.
single_columns <- function(model, scope, calls) {
  result <- list(values = list(), calls = list(), terms = list())
  for (term in model$terms) {
    if (is.null(term$parts)) {
      result$terms <- c(result$terms, read_expression(term$name))
      next
    }
    parts <- lapply(term$parts, column_part, scope, calls)
    taken <- c(names(scope$data), names(result$values), respeller(calls)(term$name))
    name <- utils::tail(make.unique(taken), 1)
    result$values[[name]] <- Reduce(`*`, lapply(parts, `[[`, "value"))
    result$calls[[name]] <- Reduce(function(a, b) call("*", a, b), lapply(parts, `[[`, "call"))
    result$terms <- c(result$terms, as.name(name))
  }
  result
}

# One column of one variable: its `value` on the rows, and the `call` that gives it on others.
column_part <- function(part, scope, calls) {
  variable <- read_expression(part$variable)
  value <- eval(variable, scope$data, scope$env)
  levels <- as_native(part$levels)
  pick <- function(x) {
    if (!length(levels)) {
      return(bquote(as.numeric(as.matrix(unclass(.(x)))[, .(part$position)])))
    }
    count <- length(levels)
    coding <- diag(count)
    if (!is.null(part$contrast)) coding <- getExportedValue("stats", part$contrast)(count)
    call(".code_levels", x, levels, unname(coding[, part$position]), part$variable)
  }
  list(value = eval(pick(value), scope$env), call = pick(prediction_call(value, variable, calls)))
}

model_formula <- function(model, terms) {
  right <- c(if (!model$intercept) 0, terms)
  right <- c(if (length(right)) right else list(1), lapply(model$offsets, read_expression))
  call("~", read_expression(model$response), Reduce(function(a, b) call("+", a, b), right))
}

# The call holds the rows themselves, so update() and step() see the same ones from anywhere, also
# after readRDS(). Keeping them in an environment keeps the printed call short.
model_call <- function(formula, store, model, weights) {
  call <- call("lm", formula = formula)
  if (model$family != "gaussian") {
    name <- if (model$family == "gamma") "Gamma" else model$family
    call <- call("glm", formula = formula, family = call(name, link = model$link))
  }
  call$data <- call("$", store, quote(data))
  if (!is.null(weights)) {
    call$weights <- as.name(weights)
  }
  call
}

# R's defaults come first, so that the fit is the one that the user's own call would give. A
# candidate for a Check comes with no deviance to match.
fit_to_match <- function(call, terms, model) {
  call$formula <- terms
  attempt <- function(...) {
    capture(eval(as.call(c(as.list(call), list(...))), asNamespace("stats")))
  }
  matches <- function(outcome) {
    fit <- outcome$value
    is.null(model$deviance) || (!is.null(fit) && !anyNA(fit$coefficients) &&
      abs(stats::deviance(fit) - model$deviance) <= model$tolerance)
  }
  outcome <- attempt()
  if (!matches(outcome) && !inherits(outcome$failure, "interrupt")) {
    outcome <- if (model$family == "gaussian") {
      attempt(tol = 1e-14)
    } else {
      attempt(etastart = unpack_numbers(model$predictor), maxit = 100)
    }
  }
  fit <- replay(outcome)
  if (!matches(outcome)) {
    warning(warningCondition(
      sprintf(
        "R's fit of %s has deviance %.7g, where the search found %.7g. %s",
        deparse1(stats::formula(terms)), stats::deviance(fit), model$deviance,
        "R and holiform compute one of its terms differently: make that a column of the data."
      ),
      class = "holiform_warning"
    ))
  }
  fit
}
