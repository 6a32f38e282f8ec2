# The result in other packages' tools.

#' The selected model as a plain lm or glm
#'
#' A result of [holiform()] inherits from [lm] or [glm], which is enough for most tools. A few ask
#' whether its first class is `"lm"`. Where such a tool is a generic function, holiform has a method
#' for it: lmtest's `waldtest()` and `lrtest()`, car's `residualPlots()` and `outlierTest()`, and
#' broom's tidiers.
#'
#' `sandwich::vcovCL()` and `meatCL()` are not generic. They take `type = "HC0"` as the default for
#' anything but a plain `lm`, which makes the standard errors smaller. Give them `as_lm(model)`, or
#' pass `type = "HC1"`.
#'
#' Other packages refit the selected terms and do not repeat the search. So `boot::cv.glm()` and the
#' bootstraps are too hopeful; use [CV()] and [stability()] to allow for the selection.
#' `mice::pool()` is sound only if every imputation selects the same terms.
#'
#' @param model A result of [holiform()].
#' @return The [lm], [glm], `coxph` or the like, without the class `"holiform"` and the record of
#'   the search.
#' @examplesIf holiform_available()
#' model <- holiform(uptake ~ log(conc) + Type + Treatment, CO2)
#' class(as_lm(model))
#' @export
as_lm <- function(model) {
  check_model(model)
  check_unconstrained(model, "a plain lm or glm would misreport it")
  if (is_absorbed(model)) {
    refuse_absorbed(model, "it cannot be a plain lm or glm")
  }
  model[c("selection", "report", "search")] <- NULL
  plain(model)
}

check_model <- function(model) {
  if (!inherits(model, "holiform")) {
    refuse("argument_type_error", "model must be a result of holiform().")
  }
}

# Call a generic again with each of holiform's models made plain. It is called from the user's
# frame, where such functions evaluate their refits.
call_with_plain <- function(generic, arguments, caller) {
  arguments <- lapply(arguments, function(x) if (inherits(x, "holiform")) as_lm(x) else x)
  do.call(generic, arguments, envir = caller)
}

# nolint start: object_name_linter.

# broom warns of any subclass of lm that has no methods of its own.

#' @exportS3Method broom::tidy
tidy.holiform <- function(x, ...) {
  if (!inherits(x, "lm")) {
    return(NextMethod())
  }
  if (is.null(x$report$robust)) broom::tidy(plain(x), ...) else tidy_from_summary(x, ...)
}

#' @exportS3Method broom::glance
glance.holiform <- function(x, ...) {
  if (is.null(x$report$robust) || class_of(x) != "lm") {
    return(broom::glance(plain(x), ...))
  }
  glance <- suppressWarnings(broom::glance(estimated_part(x), ...))
  own <- summary(x)
  f <- unname(own$fstatistic %||% rep(NA_real_, 3))
  glance[c("r.squared", "adj.r.squared", "statistic", "p.value", "df", "AIC", "BIC")] <- list(
    own$r.squared, own$adj.r.squared, f[1], stats::pf(f[1], f[2], f[3], lower.tail = FALSE), f[2],
    stats::AIC(x), stats::BIC(x)
  )
  glance
}

#' @exportS3Method broom::augment
augment.holiform <- function(x, ...) {
  if (is_absorbed(x)) {
    refuse_absorbed(x, "augment() has no leverages. Use fitted(), resid() and predict()")
  }
  broom::augment(plain(x), ...)
}

#' @exportS3Method lmtest::waldtest
waldtest.holiform <- function(object, ...) {
  call_with_plain(lmtest::waldtest, list(object, ...), parent.frame())
}

#' @exportS3Method lmtest::lrtest
lrtest.holiform <- function(object, ...) {
  call_with_plain(lmtest::lrtest, list(object, ...), parent.frame())
}

#' @exportS3Method car::residualPlots
residualPlots.holiform <- function(model, ...) car::residualPlots(plain(model), ...)

#' @exportS3Method car::outlierTest
outlierTest.holiform <- function(model, ...) car::outlierTest(plain(model), ...)

# nolint end
