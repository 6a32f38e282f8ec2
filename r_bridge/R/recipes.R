# Recipes: the calls that compute a model's variables on any rows as they were computed for the
# search. They become the "predvars" of its terms.

# The formula's environment, with what its terms and recipes may need beyond the user's own.
formula_home <- function(parent) {
  home <- new.env(parent = parent)
  if (!exists("bs", parent, mode = "function")) home$bs <- splines::bs
  if (!exists("ns", parent, mode = "function")) home$ns <- splines::ns
  home
}

with_helpers <- function(parent) {
  helpers <- list(
    .as_read = as_read, .code_levels = code_levels, .fill_level = fill_level,
    .fill_number = fill_number
  )
  # In the base environment, so that a saved model needs no package.
  bare <- function(helper) as.function(as.list(utils::removeSource(helper)), baseenv())
  list2env(lapply(helpers, bare), parent = parent)
}

code_levels <- function(x, levels, codes, name) {
  labels <- if (is.factor(x)) paste(levels(x))[x] else as.character(x)
  unseen <- setdiff(labels, c(levels, NA))
  if (length(unseen)) {
    stop("factor ", name, " has new level ", unseen[1], call. = FALSE)
  }
  codes[match(labels, levels)]
}

# The expression with all that it learns from `data` written in: the knots of a basis, as
# makepredictcall() does, and also any summary such as mean(x), at any depth.
freeze <- function(expression, data, env) {
  if (!is.call(expression)) {
    return(expression)
  }
  value_of <- function(part) suppressWarnings(eval(part, data, env))
  value <- value_of(expression)
  # A function that reads its arguments in its own way may not bear the change.
  same <- function(x) isTRUE(all.equal(as.vector(value_of(x)), as.vector(value)))
  frozen <- or_null(Filter(same, list(freeze_parts(expression, data, value_of))))
  if (length(frozen)) frozen[[1]] else stats::makepredictcall(value, expression)
}

freeze_parts <- function(part, data, value_of) {
  opaque <- is_call_of(part, c("function", "~", "$", "@", "::", "quote"))
  value <- if (!opaque && any(all.vars(part) %in% names(data))) or_null(value_of(part))
  if (is.null(value)) {
    return(part)
  }
  if (is.atomic(value) && NROW(value) != nrow(data)) {
    return(value)
  }
  inner <- vapply(as.list(part), is.call, TRUE) & seq_along(part) > 1
  part[inner] <- lapply(as.list(part)[inner], freeze_parts, data, value_of)
  if (is_call_of(part, "cut")) {
    part <- with_breaks(part, value, value_of)
  }
  stats::makepredictcall(value, part)
}

# cut(x, 3) divides the range of whatever it is given.
with_breaks <- function(call, value, value_of) {
  call <- match.call(cut.default, call)
  x <- value_of(call$x)
  count <- value_of(call$breaks)
  if (is.numeric(x) && is.numeric(count) && length(count) == 1) {
    ends <- range(x, na.rm = TRUE)
    inner <- seq.int(ends[1], ends[2], length.out = count + 1)[-c(1, count + 1)]
    call$breaks <- c(ends[1] - diff(ends) / 1000, inner, ends[2] + diff(ends) / 1000)
    call$labels <- if (is.factor(value)) levels(value) else FALSE
  }
  call
}

# What stands for each of these names in a recipe: for a stand-in its call, `frozen` or not, and
# for a column that the search tidies, the call that does so.
source_recipes <- function(names, problem, frozen) {
  recipes <- lapply(stats::setNames(nm = names), function(name) {
    recipe <- problem$calls[[name]] %||% as.name(name)
    if (frozen) {
      recipe <- freeze(recipe, problem$all, problem$env)
    }
    if (needs_reading(problem$all[[name]])) call(".as_read", recipe) else recipe
  })
  Filter(is.call, recipes)
}

# With by = "column", a column that is only part of a term becomes a variable of its own. Gives the
# `values` of those, the `calls` that compute them from stand-ins, and all the model's `terms`.
single_columns <- function(model, scope, problem, recipe_of) {
  result <- list(values = list(), calls = list(), terms = list())
  for (term in model$terms) {
    if (is.null(term$parts)) {
      result$terms <- c(result$terms, read_expression(term$name))
      next
    }
    parts <- lapply(term$parts, column_part, recipe_of, problem$codings)
    taken <- c(names(scope$data), names(result$values), respeller(problem$calls)(term$name))
    name <- utils::tail(make.unique(taken), 1)
    result$calls[[name]] <- Reduce(function(a, b) call("*", a, b), parts)
    result$values[[name]] <- eval(result$calls[[name]], scope$data, scope$env)
    result$terms <- c(result$terms, as.name(name))
  }
  result
}

# The call that gives one column of one variable.
column_part <- function(part, recipe_of, codings) {
  variable <- read_expression(part$variable)
  x <- recipe_of(variable)
  levels <- as_native(part$levels)
  if (!is.null(coding <- if (is.name(variable)) codings[[as.character(variable)]])) {
    levels <- rownames(coding)
  } else if (!length(levels)) {
    return(bquote(as.numeric(as.matrix(unclass(.(x)))[, .(part$position)])))
  } else if (is.null(part$contrast)) {
    coding <- diag(length(levels))
  } else {
    coding <- getExportedValue("stats", part$contrast)(length(levels))
  }
  call(".code_levels", x, levels, unname(coding[, part$position]), part$variable)
}

# A formula whose variables are computed by `recipes`, where these name them. lm() takes it from
# any data, since model.frame() obeys the "predvars" of terms.
with_recipes <- function(formula, recipes) {
  terms <- if (length(recipes)) with_predvars(stats::terms(formula), recipes)
  if (is.null(attr(terms, "predvars"))) formula else for_fitter(terms)
}

with_predvars <- function(terms, recipes) {
  variables <- as.list(attr(terms, "variables"))
  own <- match(vapply(variables, deparse1, ""), names(recipes))
  variables[!is.na(own)] <- recipes[own[!is.na(own)]]
  if (all(is.na(own))) terms else structure(terms, predvars = as.call(variables))
}

for_fitter <- function(terms) if (is_survival(terms[[2]])) as_cox_formula(terms) else terms
