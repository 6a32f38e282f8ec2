#' Find the best regression model that passes every check
#'
#' Among the subsets of a formula's terms that obey every rule, `holiform()` finds the one that
#' fits best and proves that it does. The result is an ordinary [lm], [glm] or the like of that
#' model.
#'
#' Rows with a missing value in the response, the weights or any candidate are dropped once, so
#' that all subsets are fitted to the same rows. If no model of size `k` is valid, the result is
#' the closest one, with a warning. A term that adds some rank enters with `NA` for its aliased
#' coefficients, as in [lm]. One that separates the response by itself is tested by likelihood
#' ratio, and enters with a warning.
#'
#' Errors have the class `holiform_error` and warnings `holiform_warning`, after a narrower one
#' such as `holiform_data_error` or `holiform_no_valid_model_warning`.
#'
#' @param formula The response and the candidates. `log(.)` adds the logarithm of each numeric
#'   column, as a rival of that column, and `fp(x)` or `fp(.)` chooses a fractional polynomial.
#'   `Surv()` and `strata()` need no `library(survival)`. Or a fitted model of a class that
#'   `holiform()` returns, as for [step()]: its terms are then the candidates, and its data,
#'   weights, offset and family the defaults.
#' @param data A data frame, or a list, environment, time series or table, as for [lm]. Without it,
#'   the variables come from the formula's environment.
#' @param k The number of terms. With several, such as `1:8`, the best model of each size goes into
#'   the path and `criterion` picks one. With `NULL`, `criterion` picks among all sizes.
#' @param family [gaussian], [poisson], [binomial] with the logit, probit or cloglog link,
#'   [quasipoisson], [quasibinomial], [Gamma] with the inverse or log link, or [inverse.gaussian],
#'   as for [glm]; or `statmod::tweedie(var.power, link.power = 0)`. The name `"gamma"` alone has
#'   the log link. Or `"cox"`, `"negbin"`, `"ordinal"` or `"multinomial"`, which give the models of
#'   `survival::coxph()`, `MASS::glm.nb()`, `MASS::polr()` and `nnet::multinom()`.
#' @param weights Prior weights, as for [lm]. They may be computed from columns of `data`.
#' @param frequencies How many rows each row stands for, as a column or a vector of counts. The
#'   result is the model of the table with its rows repeated.
#' @param subset The rows to use, as for [lm].
#' @param offset As for [lm]. It becomes an `offset()` in the selected formula.
#' @param na.action As for [lm], with `getOption("na.action")` as the default. It sees every
#'   candidate, and must leave no missing value.
#' @param contrasts As for [lm]. A factor with fewer contrasts than it could have is searched with
#'   just those.
#' @param missing `"drop"` leaves out the rows that lack a candidate's value. `"fill"` keeps them: a
#'   factor gets the level `(missing)`, and a number gets its mean and an indicator column within
#'   the same term. `predict()` fills alike. This can bias effects if values are missing for a
#'   reason.
#' @param power For `family = "tweedie"`, the power of the mean in the variance, between 1 and 2.
#' @param link The name of the link, in place of the family's own.
#' @param ties For `family = "cox"`: `"efron"`, the default, or `"breslow"`.
#' @param by `"term"`: a factor or spline enters whole and counts once. `"column"`: each column of
#'   the model matrix is a candidate.
#' @param criterion `"bic"`, `"aic"`, `"aicc"`, `"ebic"`, `"cp"`, `"adjr2"`, [CV()] or [Holdout()].
#' @param nbest How many models to keep as runners-up.
#' @param l1,l2 Lasso and ridge penalties, added to half the deviance, on columns of unit variance.
#'   [CV()] and [Holdout()] choose from vectors, or with `"auto"` from a grid that suits the data.
#' @param include Terms forced in, as strings or a one-sided formula. They count toward `k` and are
#'   not tested.
#' @param pairing Whether re-expressions of one variable, such as `x` and `log(x)`, exclude each
#'   other.
#' @param significance Every selected term has a p-value at most this. `NULL` turns it off.
#' @param residuals The level at which the residuals must pass the tests of equal variance, or
#'   `NULL` only to report them.
#' @param vcov Robust standard errors for the test of significance, `summary()`, `anova()`,
#'   `confint()` and `predict()`: `"HC0"` to `"HC3"`, [Cluster()] or [HAC()].
#' @param rules One of the [rules], or a list of them.
#' @param engine `"native"`, `"gurobi"` or [Gurobi()].
#' @param time_limit Seconds for the search, or `NULL` for no limit. When they run out, the status
#'   says what is known. If it is not given, the search also stops once the model has stopped
#'   improving and a proof is far out of reach.
#' @param n_jobs Threads to use; all cores by default.
#' @param executor A Python executor or Dask client, made with reticulate, to spread the work over.
#' @param progress Whether to show a bar. By default one appears on a terminal after two seconds.
#' @param seed For folds and resamples. R's own random numbers are not used.
#' @return The unpenalised fit of the selected model on the rows that the search used,
#'   with the further class `"holiform"`; see [holiform-methods]. It holds its data and
#'   options, and nothing of Python. Its element `selection` is a list:
#'   * `status`: `"optimal"` if proved best; `"feasible"` if valid but time ran out; `"infeasible"`
#'     if proved that no model is valid; `"unknown"` if time ran out with none found.
#'   * `gap`: the share by which another model's loss might still be lower.
#'   * `proved_size`: no valid model of up to this many terms is better.
#'   * `bound`: a value of the criterion that no valid model can beat, or `NaN`.
#'   * `terms`, `criterion`, `l1`, `l2`, any `binding` constraints, and the `call` of `holiform()`.
#'   * `path`, `runners_up`, `diagnostics` and `tuning`: data frames of the best model of each
#'     size, the `nbest` models, the checks, and any held-out losses.
#' @examplesIf holiform_available()
#' model <- holiform(mpg ~ ., mtcars, k = 3)
#' summary(model)
#' predict(model, head(mtcars), interval = "prediction")
#'
#' holiform(mpg ~ . + log(.), mtcars, k = 1:3, rules = MaxVIF(5))$selection$path
#' holiform(am ~ mpg + disp + hp + drat, mtcars, family = binomial())
#' @export
holiform <- function(formula, data, k = NULL, family = "gaussian", weights = NULL, subset = NULL,
                     link = NULL, by = "term", criterion = "bic", nbest = 1, l1 = 0, l2 = 0,
                     include = NULL, pairing = TRUE, significance = 0.05, residuals = NULL,
                     rules = list(), engine = "native", time_limit = 60, n_jobs = NULL,
                     executor = NULL, progress = NULL, seed = 0, offset = NULL,
                     na.action, # nolint: object_name_linter.
                     contrasts = NULL, missing = "drop", power = NULL, frequencies = NULL,
                     vcov = NULL, ties = NULL) {
  call <- match.call()
  run_search(read_call(call, environment(), parent.frame()), call)
}

run_search <- function(search, call) {
  problem <- read_problem(search)
  as_model(ask_about(problem, "fit"), problem, call)
}

# Have Python pose the problem and answer a `question` about it.
ask_about <- function(problem, question, arguments = list(), more = list()) {
  build <- function(guarded) {
    c(pack_problem(problem, guarded), list(arguments = pack_options(arguments)), more)
  }
  ask_python(question, build, respeller(problem$calls))
}

# The result, from Python's description of a fit.
as_model <- function(found, problem, call) {
  respell <- respeller(problem$calls)
  fit <- refit(found$model, problem)
  estimates <- own_estimates(fit, found$model$estimates, respell)
  if (!is.null(estimates$constrained)) {
    fit <- held_at(fit, estimates$constrained, found$model$facts)
  }
  if (inherits(fit, "coxph") && !is.null(estimates$robust)) {
    fit <- with_cox_covariance(fit, estimates$robust)
  }
  if (!isTRUE(problem$search$held_out) && is.null(problem$frequencies)) {
    fit$na.action <- dropped_rows(problem, unpack_numbers(found$model$rows))
  }
  tables <- lapply(found$tables, function(table) {
    if (!is.null(table)) unpack_frame(table, respell)
  })
  named <- list(terms = respell(found$terms), binding = respell(found$binding), call = call)
  fit$selection <- c(found$facts, named, tables)
  fit$report <- list(
    status = respell(found$status),
    checks = lapply(found$checks, respell),
    cost = respell(found$cost),
    change = respell(found$change),
    modelled = respell(found$modelled),
    hints = respell(found$hints),
    robust = estimates$robust,
    penalized = estimates$penalized,
    facts = found$model$facts,
    marked = estimates$marked,
    notes = c(respell(found$notes), absorbed_lines(fit)),
    home = asNamespace(package_of(class_of(fit))) # so that readRDS() loads the class's methods
  )
  fit$search <- saved_search(problem$search)
  class(fit) <- c("holiform", class(fit))
  fit
}

dropped_rows <- function(problem, used) {
  dropped <- seq_along(problem$offered)[-problem$kept[used]]
  names <- row.names(take_rows(problem$all[0], problem$offered))[dropped]
  if (length(dropped)) structure(dropped, names = names, class = problem$na_class)
}
