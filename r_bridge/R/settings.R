# Rules, criteria and engines have the names that they have in Python, as messages use those. Each
# is a plain description, which Python checks when a search starts.

setting <- function(name, arguments) {
  structure(list(name = name, arguments = arguments), class = "holiform_setting")
}

#' @export
print.holiform_setting <- function(x, ...) {
  shown <- if (x$name == "Check") list(as.name(x$arguments$name)) else x$arguments
  if (x$name %in% c("Sign", "Bounds")) {
    shown <- shown[[1]]
  }
  if (x$name == "Constraint") {
    shown$weights <- unlist(shown$weights)
  }
  if (x$name == "Gurobi" && !is.null(shown$params)) {
    shown$params[] <- list(quote(...)) # they may hold a licence's secrets
  }
  cat(deparse1(as.call(c(as.name(x$name), shown))), "\n", sep = "")
  invisible(x)
}

#' @export
c.holiform_setting <- function(...) {
  parts <- lapply(list(...), function(x) if (inherits(x, "holiform_setting")) list(x) else x)
  unlist(parts, recursive = FALSE)
}

is_named_once <- function(x) {
  !is.null(names(x)) && all(nzchar(names(x))) && !anyDuplicated(names(x))
}

term_names <- function(terms) {
  if (is.list(terms)) {
    return(unlist(lapply(terms, term_names), use.names = FALSE))
  }
  if (!inherits(terms, "formula")) {
    return(terms)
  }
  if (length(terms) != 2 || "." %in% all.vars(terms)) {
    refuse("option_error", "Name terms with a one-sided formula and no dot, such as ~ a + b.")
  }
  attr(stats::terms(terms, keep.order = TRUE), "term.labels")
}

#' Rules that a valid model obeys
#'
#' Pass one of these, or a list of them, as the `rules` of [holiform()]. Terms are named as the
#' formula names them, in strings or in one-sided formulas.
#'
#' * `Together()`: all of the terms are selected, or none is.
#' * `AtMostOne()`, `AtLeastOne()`: no two of the terms are selected; one or more is.
#' * `Requires()`: `a` is selected only if `b` is.
#' * `Sign()`: if a term is selected, its coefficients have the given sign. For a factor they are
#'   those of R's default contrasts.
#' * `MaxCorrelation()`: no two selected columns of different terms reach this absolute
#'   correlation.
#' * `MaxVIF()`: no selected column has a variance inflation factor above this.
#' * `MaxCondition()`: the selected columns' correlation matrix has at most this ratio of its
#'   largest eigenvalue to its least.
#' * `NoMulticollinearity()`: that matrix has no eigenvalue under `eps`.
#' * `Significant()`: every term is significant by this test. It replaces `significance`.
#' * `Linear()`: Ramsey's RESET does not reject.
#' * `Independent()`: the Breusch-Godfrey test finds no autocorrelation of the residuals, in the
#'   order of the rows.
#' * [Bounds()] and [Constraint()]: the coefficients are fitted within limits.
#' * `Check()`: your own test returns `TRUE`.
#' * `Closest()`: how to weigh failed tests when no model is valid.
#'
#' @param ... Terms. For `Sign()`, 1 or -1 under each term's name.
#' @param a,b One term each.
#' @param margin Whether `b` goes untested beside `a`, as a main effect does beside its interaction.
#' @param limit,eps The limit.
#' @param level The level of the test.
#' @param order The greatest lag.
#' @param test `"t"`, `"z"`, `"hc3"` (robust to unequal variances) or `"bootstrap"`.
#' @param resamples For the bootstrap.
#' @param check A function of a candidate's [lm], [glm] or the like. It is called only for models
#'   that could be the answer.
#' @param count,pvalue The charge for each insignificant term, and for their mean p-value.
#' @param linearity,variance The charges for failing a test of linearity and of equal variance.
#' @param tolerance A model whose insignificant terms have a mean p-value this much higher loses.
#' @return A description of the rule, for [holiform()].
#' @examplesIf holiform_available()
#' normal <- function(model) shapiro.test(residuals(model))$p.value > 0.05
#' rules <- list(AtMostOne(~ cyl + disp), Sign(wt = -1), MaxVIF(5), Check(normal))
#' holiform(mpg ~ ., mtcars, k = 2, rules = rules)
#' @name rules
NULL

#' @rdname rules
#' @export
Together <- function(...) setting("Together", as.list(term_names(list(...))))

#' @rdname rules
#' @export
AtMostOne <- function(...) setting("AtMostOne", as.list(term_names(list(...))))

#' @rdname rules
#' @export
AtLeastOne <- function(...) setting("AtLeastOne", as.list(term_names(list(...))))

#' @rdname rules
#' @export
Requires <- function(a, b, margin = FALSE) {
  terms <- list(a = term_names(a), b = term_names(b))
  setting("Requires", if (isFALSE(margin)) unname(terms) else c(terms, list(margin = margin)))
}

#' @rdname rules
#' @export
Sign <- function(...) {
  signs <- unlist(list(...))
  if (!is_named_once(signs)) {
    refuse("option_error", "Sign takes 1 or -1 once for each term, as in Sign(price = -1).")
  }
  setting("Sign", list(signs = stats::setNames(as.list(signs), as_utf8(names(signs)))))
}

#' @rdname rules
#' @export
MaxCorrelation <- function(limit = 0.8) setting("MaxCorrelation", list(limit))

#' @rdname rules
#' @export
MaxVIF <- function(limit = 10) setting("MaxVIF", list(limit))

#' @rdname rules
#' @export
MaxCondition <- function(limit = 100) setting("MaxCondition", list(limit))

#' @rdname rules
#' @export
NoMulticollinearity <- function(eps = 0.01) setting("NoMulticollinearity", list(eps))

#' @rdname rules
#' @export
Significant <- function(level = 0.05, test = "t", resamples = 999) {
  setting("Significant", list(level = level, test = test, resamples = resamples))
}

#' @rdname rules
#' @export
Linear <- function(level = 0.01) setting("Linear", list(level))

#' @rdname rules
#' @export
Independent <- function(level = 0.01, order = 1) {
  setting("Independent", list(level = level, order = order))
}

#' @rdname rules
#' @export
Check <- function(check) {
  name <- if (is.name(substitute(check))) as.character(substitute(check)) else "function"
  if (!is.function(check)) {
    refuse("argument_type_error", "Check takes a function of a model, not ", class(check)[1], ".")
  }
  setting("Check", list(check = check, name = name))
}

#' @rdname rules
#' @export
Closest <- function(count = 0.125, pvalue = 1.5, linearity = 0.125, variance = 0.125,
                    tolerance = 0.1) {
  setting("Closest", list(
    count = count, pvalue = pvalue, linearity = linearity, variance = variance,
    tolerance = tolerance
  ))
}

#' Choose the size and the penalties on held-out rows
#'
#' Pass either as the `criterion` of [holiform()]. The whole selection is repeated in each fold,
#' and the folds follow `holiform()`'s `seed`.
#'
#' @param folds The number of folds. Or the folds themselves, each a list of the rows of `data` to
#'   learn from and the rows to hold out.
#' @param share The share of the rows that is held out, or of the groups if there are any.
#' @param groups A column, as a string or as `~ name`, or a label for each row of `data`. Rows of
#'   one label stay on the same side of every fold. The dot leaves the column out.
#' @param repeats How many times the folds are drawn.
#' @param one_se Whether to take the smallest size whose loss is within one standard error of the
#'   least.
#' @return A description of the criterion, for [holiform()].
#' @examplesIf holiform_available()
#' holiform(mpg ~ ., mtcars, k = 1:3, l2 = c(0, 1), criterion = CV(4))$selection$tuning
#' @export
CV <- function(folds = 5, groups = NULL, repeats = 1, one_se = FALSE) {
  if (is.list(folds) && !all(vapply(folds, function(x) is.list(x) && length(x) == 2, TRUE))) {
    refuse("option_error", "Give each fold as list(rows to learn from, rows to hold out).")
  }
  splitter("CV", list(folds = folds), groups, repeats, one_se)
}

#' @rdname CV
#' @export
Holdout <- function(share = 0.25, groups = NULL, repeats = 1, one_se = FALSE) {
  splitter("Holdout", list(share = share), groups, repeats, one_se)
}

splitter <- function(name, first, groups, repeats, one_se) {
  if (inherits(groups, "formula")) {
    if (length(groups) != 2 || !is.name(groups[[2]])) {
      refuse("option_error", "As a formula, groups names one column, as in ~ site.")
    }
    groups <- as.character(groups[[2]])
  }
  rest <- list(groups = groups, repeats = repeats, one_se = one_se)
  rest <- rest[!mapply(identical, rest, list(NULL, 1, FALSE))]
  setting(name, if (length(rest) || is.list(first[[1]])) c(first, rest) else unname(first))
}

#' Solve with Gurobi
#'
#' Pass it as the `engine` of [holiform()]. It gives the native engine's answers, and needs
#' `install_holiform(source, extras = "gurobi")`.
#'
#' @param ... Gurobi's own parameters, such as `MIPFocus = 1`.
#' @param cuts `"lazy"` cuts off models that fail a test within one solve, and `"iterative"` solves
#'   again after each.
#' @param t_cut Whether to add a relaxed t-test to the formulation. It never changes the answer.
#' @param big_m The bound on coefficients: `"proved"`, `"sampled"`, a number, or `NULL` for
#'   indicator constraints. A guess never gives the status `"optimal"`.
#' @param tangents For a likelihood: `"lazy"` adds tangent lines until the answer is exact;
#'   `"equal"`, `"area"`, `"gap"`, `"adaptive"` and `"simultaneous"` fix them beforehand.
#' @param lines How many lines to fix.
#' @return A description of the engine, for [holiform()].
#' @examplesIf holiform_available() && reticulate::py_module_available("gurobipy")
#' holiform(mpg ~ ., mtcars, k = 2, engine = Gurobi(t_cut = TRUE))
#' @export
Gurobi <- function(..., cuts = "lazy", t_cut = FALSE, big_m = "proved", tangents = "lazy",
                   lines = 30) {
  params <- list(...)
  if (length(params) && (is.null(names(params)) || !all(nzchar(names(params))))) {
    refuse("option_error", "Give Gurobi's options by name, as in Gurobi(MIPFocus = 1).")
  }
  own <- list(cuts = cuts, t_cut = t_cut, big_m = big_m, tangents = tangents, lines = lines)
  setting("Gurobi", c(own, if (length(params)) list(params = params)))
}
