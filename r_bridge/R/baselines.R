# The baselines of the comparison. The Python package runs this same file through rpy2, so it
# uses nothing else of the R package. It is handed numbers only: variables and terms are known by
# position, so no name from the data can become code.

run_baseline <- function(problem) {
  problem <- lapply(problem, function(x) {
    if (is.raw(x)) readBin(x, "double", length(x) / 8) else x
  })
  notes <- character()
  started <- proc.time()[["elapsed"]]
  terms <- tryCatch(
    withCallingHandlers(
      {
        method <- baseline_method(problem$method)
        started <- proc.time()[["elapsed"]]
        within_time(problem$time_limit, method(problem))
      },
      warning = function(condition) {
        notes <<- c(notes, conditionMessage(condition))
        invokeRestart("muffleWarning")
      }
    ),
    error = function(condition) {
      notes <<- paste("failed:", conditionMessage(condition))
      NULL
    }
  )
  list(
    terms = as.numeric(terms),
    failed = is.null(terms),
    note = gsub("\\s+", " ", paste(utils::head(unique(notes), 3), collapse = "; ")),
    seconds = proc.time()[["elapsed"]] - started
  )
}

baseline_method <- function(name) {
  if (name == "step") {
    return(select_by_step)
  }
  load_for_baseline("glmnet")
  select_by_lasso
}

load_for_baseline <- function(package) {
  if (!requireNamespace(package, quietly = TRUE)) {
    stop(package, " is not installed; in R, run install.packages(\"", package, "\")")
  }
}

within_time <- function(seconds, code) {
  if (is.finite(seconds)) {
    on.exit(setTimeLimit())
    setTimeLimit(elapsed = seconds, transient = TRUE)
  }
  code
}

baseline_family <- function(problem) {
  if (is.null(problem$power)) {
    return(getExportedValue("stats", problem$family)(link = problem$link))
  }
  load_for_baseline("statmod")
  statmod::tweedie(var.power = problem$power, link.power = 0)
}

# Whether the family is one of those that glm() does not fit.
has_own_fitter <- function(problem) {
  problem$family %in% c("cox", "negbin", "ordinal", "multinomial")
}

baseline_response <- function(problem) {
  if (problem$family != "cox") {
    return(if (problem$family %in% c("ordinal", "multinomial")) factor(problem$y) else problem$y)
  }
  load_for_baseline("survival")
  times <- Filter(length, list(problem$entry, problem$exit))
  do.call(survival::Surv, c(times, list(problem$y)))
}

# The call that fits a formula, on the variables of step_variables().
baseline_call <- function(problem, formula) {
  method <- sub("logit", "logistic", problem$link)
  switch(problem$family,
    gaussian = bquote(stats::lm(.(formula), weights = w)),
    cox = bquote(survival::coxph(.(formula), weights = w, ties = .(problem$ties), robust = FALSE)),
    negbin = bquote(MASS::glm.nb(.(formula), weights = w)),
    ordinal = bquote(MASS::polr(.(formula), weights = w, method = .(method))),
    multinomial = bquote(nnet::multinom(.(formula), weights = w, trace = FALSE, maxit = 1000)),
    bquote(stats::glm(.(formula), family = family, weights = w))
  )
}

select_by_step <- function(problem) {
  term <- rep(seq_along(problem$orders), problem$orders)
  labels <- vapply(split(paste0("v", problem$members), term), paste, "", collapse = ":")
  home <- step_variables(problem)
  fixed <- c(if (length(problem$offset)) "offset(shift)", if (length(problem$strata)) "strata(s)")
  formula_of <- function(terms) {
    stats::reformulate(c(as.character(problem$intercept), labels[terms], fixed), "y", env = home)
  }
  lower <- formula_of(problem$forced)
  start <- baseline_call(problem, lower)
  how <- if (is.null(problem$size)) {
    list(direction = "both", k = problem$charge)
  } else {
    # With no charge for a coefficient, step goes on to the size asked for.
    list(direction = "forward", k = 0, steps = problem$size - length(problem$forced))
  }
  scope <- list(lower = lower, upper = formula_of(seq_along(labels)))
  # step() would hold theta fixed while it compares terms, and cannot read multinom's tables.
  # stepAIC() fails on a Cox model of strata alone.
  by_mass <- has_own_fitter(problem) && problem$family != "cox"
  if (by_mass) load_for_baseline("MASS")
  step <- if (by_mass) MASS::stepAIC else stats::step
  # step refits in the frame of its caller, so it is called from where the variables are.
  fit <- do.call(step, c(list(start, scope, trace = 0), how), envir = home)

  key <- function(x) vapply(strsplit(x, ":"), function(v) paste(sort(v), collapse = ":"), "")
  chosen <- match(key(setdiff(attr(stats::terms(fit), "term.labels"), fixed)), key(labels))
  if (isTRUE(length(chosen) < problem$size)) {
    warning("no term improves on these ", length(chosen))
  }
  chosen
}

step_variables <- function(problem) {
  values <- matrix(problem$values, nrow = length(problem$y))
  columns <- split(seq_len(ncol(values)), rep(seq_along(problem$widths), problem$widths))
  variables <- Map(
    function(own, is_factor) if (is_factor) factor(values[, own]) else values[, own],
    columns, problem$is_factor
  )
  names(variables) <- paste0("v", seq_along(variables))
  family <- if (!has_own_fitter(problem)) baseline_family(problem)
  if (!is.null(problem$is_quasi)) {
    if (is.null(problem$size)) {
      stop("step needs a likelihood to choose a size, and a quasi family has none")
    }
    family$aic <- function(y, n, mu, wt, dev) dev
  }
  rest <- list(
    y = baseline_response(problem), w = problem$weights, shift = problem$offset, family = family,
    s = problem$strata, strata = if (length(problem$strata)) survival::strata
  )
  list2env(c(variables, rest), parent = asNamespace("stats"))
}

select_by_lasso <- function(problem) {
  arguments <- lasso_arguments(problem)
  terms_in <- function(beta) union(problem$forced, problem$owner[beta != 0])
  if (is.null(problem$size)) {
    tuned <- do.call(glmnet::cv.glmnet, c(arguments, list(foldid = problem$folds)))
    path <- tuned$glmnet.fit
    return(terms_in(magnitudes(path)[, match(tuned$lambda.1se, path$lambda)]))
  }
  if (problem$size == length(problem$forced)) {
    return(as.numeric(problem$forced))
  }
  lambda <- NULL
  for (attempt in 1:8) {
    path <- do.call(glmnet::glmnet, c(arguments, list(lambda = lambda)))
    beta <- magnitudes(path)
    selections <- lapply(seq_len(ncol(beta)), function(at) terms_in(beta[, at]))
    sizes <- lengths(selections)
    reached <- match(TRUE, sizes >= problem$size)
    lambda <- next_lambdas(path$lambda, reached)
    if (isTRUE(sizes[reached] == problem$size) || is.null(lambda)) break
  }
  nearest <- which.max(ifelse(sizes <= problem$size, sizes, -sizes))
  if (sizes[nearest] != problem$size) {
    warning("no lambda gives ", problem$size, " terms; this is the nearest size on the path")
  }
  selections[[nearest]]
}

# The size of each column's coefficients along a path, summed over any classes.
magnitudes <- function(path) {
  each <- if (is.list(path$beta)) path$beta else list(path$beta)
  Reduce(`+`, lapply(each, function(beta) abs(as.matrix(beta))))
}

# A longer path if the size was not reached, and otherwise a finer one where it was passed.
next_lambdas <- function(lambda, reached) {
  if (is.na(reached)) {
    last <- lambda[length(lambda)]
    return(if (isTRUE(last > 1e-8 * lambda[1])) c(lambda, last * 10^-seq(0.1, 2, by = 0.1)))
  }
  upper <- if (reached > 1) lambda[reached - 1] else 2 * lambda[1]
  finer <- exp(seq(log(upper), log(lambda[reached]), length.out = 12))
  sort(c(lambda, finer[2:11]), decreasing = TRUE)
}

lasso_arguments <- function(problem) {
  if (length(problem$owner) < 2) {
    stop("glmnet needs at least two columns, and the formula has one")
  }
  arguments <- list(
    x = matrix(problem$x, nrow = length(problem$y)), weights = problem$weights,
    offset = problem$offset, penalty.factor = as.numeric(!problem$owner %in% problem$forced)
  )
  intercept <- if (problem$family != "cox") list(intercept = problem$intercept == 1)
  c(arguments, intercept, lasso_model(problem))
}

lasso_model <- function(problem) {
  y <- baseline_response(problem)
  # glmnet's compiled paths cover the canonical links; dispersion does not change a path.
  switch(paste(sub("^quasi", "", problem$family), problem$link),
    "gaussian identity" = list(y = y, family = "gaussian"),
    "poisson log" = list(y = y, family = "poisson"),
    "binomial logit" = list(y = cbind(1 - y, y), family = "binomial"),
    "multinomial logit" = list(y = y, family = "multinomial", type.multinomial = "grouped"),
    "cox log" = list(
      y = if (length(problem$strata)) glmnet::stratifySurv(y, problem$strata) else y, family = "cox"
    ),
    "negbin log" = stop("glmnet has no negative binomial model that estimates theta"),
    "ordinal logit" = ,
    "ordinal probit" = stop("glmnet has no ordinal model"),
    list(y = y, family = baseline_family(problem))
  )
}
