# missing = "fill": the recipes that stand in for missing values, as the search does.

# Gives a function of a variable, which gives its recipe with all that it learns written in. A
# number that is a candidate `alone` comes without its indicator.
recipe_maker <- function(model, scope, problem) {
  fills <- model$fills
  names(fills) <- vapply(fills, function(fill) deparse1(read_expression(fill$variable)), "")
  function(variable, alone = FALSE) {
    fill <- fills[[deparse1(variable)]]
    if (is.null(fill) || deparse1(variable) %in% names(problem$codings)) {
      return(freeze(variable, scope$shaping, scope$env))
    }
    sources <- lapply(intersect(all.vars(variable), names(scope$data)), as.name)
    present <- as.call(c(quote(stats::complete.cases), sources))
    seen <- take_rows(scope$shaping, which(eval(present, scope$shaping, scope$env)))
    frozen <- freeze(variable, seen, scope$env)
    if (length(fill$levels)) {
      levels <- if (fill$indicator) as_native(fill$levels)
      return(call(".fill_level", frozen, present, as_native(fill$level), levels))
    }
    means <- unname(colMeans(as.matrix(unclass(eval(frozen, seen, scope$env)))))
    call(".fill_number", frozen, present, means, fill$indicator && !alone)
  }
}

# Models keep these two functions, so they use base R alone.

# `levels` are given if the rows that are not `present` have a `level` of their own.
fill_level <- function(x, present, level, levels) {
  if (length(levels)) {
    labels <- replace(as.character(x), !present, level)
    return(factor(labels, union(levels, labels)))
  }
  if (is.factor(x) && !all(present) && !level %in% levels(x)) {
    levels(x) <- c(levels(x), level)
  }
  replace(x, !present, if (is.logical(x) && level %in% c(FALSE, TRUE)) as.logical(level) else level)
}

fill_number <- function(x, present, means, indicator) {
  if ("(missing)" %in% colnames(x) || all(!indicator, present, is.numeric(x))) {
    return(x)
  }
  values <- matrix(as.numeric(x), NROW(x), length(means))
  values[!present, ] <- rep(means, each = sum(!present))
  if (!indicator) {
    return(if (is.matrix(x)) `colnames<-`(values, colnames(x)) else values[, 1])
  }
  colnames(values) <- if (length(means) == 1) "" else colnames(x, FALSE, "")
  cbind(values, `(missing)` = as.numeric(!present))
}

# Whether a recipe fills anything in these rows.
fills_rows <- function(recipe, scope) {
  is_call_of(recipe, c(".fill_level", ".fill_number")) &&
    !all(eval(recipe[[3]], scope$data, scope$env))
}

# The data with each column filled that only its own variable `reads`. A refit by a new formula has
# lost the recipes, and then still finds these.
with_filled_columns <- function(data, variables, values, reads) {
  for (i in which(vapply(variables, is.name, TRUE))) {
    if (sum(reads == as.character(variables[[i]])) == 1) {
      data[[as.character(variables[[i]])]] <- values[[i]]
    }
  }
  data
}
