# Survival times and strata, on their way to Python and into coxph().

survival_words <- c("Surv", "strata")

is_survival <- function(response) {
  is.call(response) && identical(without_namespace(response[[1]], "Surv"), quote(Surv))
}

# A response that is a Surv object already, in the one form that Python takes.
as_surv_call <- function(response, value) {
  if (!attr(value, "type") %in% c("right", "counting")) {
    refuse(
      "formula_error", deparse1(response), " is a Surv of type \"", attr(value, "type"), "\". The ",
      "cox family takes Surv(time, event) or Surv(start, stop, event)."
    )
  }
  columns <- lapply(as.numeric(seq_len(ncol(value))), function(j) bquote(.(response)[, .(j)]))
  as.call(c(quote(Surv), columns))
}

# coxph() gives these a meaning of their own, so they must not be taken for predictors.
refuse_specials <- function(variable, words) {
  if (!"Surv" %in% words || !is.call(variable)) {
    return()
  }
  specials <- c("cluster", "tt", "frailty", "pspline", "ridge")
  name <- deparse1(without_namespace(variable[[1]], specials))
  if (name == "cluster") {
    refuse(
      "formula_error", "In place of ", deparse1(variable), ", give vcov = Cluster(~ ",
      toString(all.vars(variable)), ")."
    )
  }
  if (sub("^(survival::)?(frailty)\\..*", "\\2", name) %in% specials) {
    refuse(
      "formula_error", "holiform has no terms such as ", deparse1(variable), ". For a curve use ",
      "ns() or fp(), for a ridge penalty l2, and for an effect that changes with time ",
      "Surv(start, stop, event)."
    )
  }
}

# The formula's environment gains the words that a user need not attach survival for.
add_survival_words <- function(home) {
  needs_package("survival", "the cox family")
  for (word in survival_words) assign(word, getExportedValue("survival", word), home)
}

# coxph() indexes its formula, which terms do not bear. This formula only gives them when asked.
as_cox_formula <- function(terms) {
  kept <- attributes(terms)[c("variables", "predvars", ".Environment")]
  `attributes<-`(terms, c(kept, list(class = c("holiform_recipes", "formula"))))
}

#' @export
terms.holiform_recipes <- function(x, ...) {
  formula <- `attributes<-`(x, list(class = "formula", .Environment = environment(x)))
  terms <- stats::terms(formula, ...)
  with_predvars(terms, recipes_of(x))
}

# Columns less their mean in each stratum, which is all of them that a partial likelihood sees.
within_strata <- function(columns, fit) {
  if (length(strata <- attr(fit$terms, "specials")$strata)) {
    codes <- as.integer(interaction(fit$model[strata], drop = TRUE))
    columns <- columns - (rowsum(columns, codes) / tabulate(codes))[codes, , drop = FALSE]
  }
  columns
}

# As coxph() holds a robust covariance of its own, so survfit() and predict() use this one.
with_cox_covariance <- function(fit, robust) {
  covariance <- replace(robust$covariance, is.na(robust$covariance), 0)
  if (length(robust$title)) {
    fit$naive.var <- fit$naive.var %||% fit$var
  }
  if (!isTRUE(all.equal(fit$var, unname(covariance), 1e-4, check.attributes = FALSE))) {
    fit$rscore <- NULL # it went with the covariance that coxph() chose for fractional weights
  }
  fit$var <- unname(covariance)
  kept <- !is.na(fit$coefficients)
  fit$wald.test <- wald_statistic(fit$coefficients[kept], covariance[kept, kept, drop = FALSE])
  fit
}

# The fit at given coefficients, with the baseline hazard that goes with them.
cox_at <- function(fit, values) {
  if (!length(values)) {
    return(fit)
  }
  call <- as.call(c(as.list(fit$call), list(init = unname(values), iter.max = 0)))
  replace(eval(call, asNamespace("stats")), "terms", list(fit$terms))
}

plot_survival <- function(model, newdata, ...) {
  if (!inherits(model, "coxph")) {
    refuse("option_error", "The \"survival\" plot is for the cox family.")
  }
  fit <- plain(model)
  curves <- if (is.null(newdata)) survival::survfit(fit) else survival::survfit(fit, newdata)
  marks <- seq_len(max(length(curves$strata), 1) * NCOL(curves$surv))
  ours <- list(curves, col = marks, xlab = "Time", ylab = "Survival")
  do.call(plot, utils::modifyList(ours, list(...)))
  names <- if (is.null(newdata)) names(curves$strata) else row.names(newdata)
  if (length(marks) > 1 && length(names) == length(marks)) {
    graphics::legend("topright", legend = names, col = list(...)$col %||% marks, lty = 1, bty = "n")
  }
  curves
}
