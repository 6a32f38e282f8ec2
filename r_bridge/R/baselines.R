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
  if (!requireNamespace("glmnet", quietly = TRUE)) {
    stop("glmnet is not installed; in R, run install.packages(\"glmnet\")")
  }
  select_by_lasso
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
  if (!requireNamespace("statmod", quietly = TRUE)) {
    stop("statmod is not installed; in R, run install.packages(\"statmod\")")
  }
  statmod::tweedie(var.power = problem$power, link.power = 0)
}

select_by_step <- function(problem) {
  term <- rep(seq_along(problem$orders), problem$orders)
  labels <- vapply(split(paste0("v", problem$members), term), paste, "", collapse = ":")
  home <- step_variables(problem)
  formula_of <- function(terms) {
    offset <- if (!is.null(problem$offset)) "offset(shift)"
    stats::reformulate(c(as.character(problem$intercept), labels[terms], offset), "y", env = home)
  }
  lower <- formula_of(problem$forced)
  start <- if (problem$family == "gaussian") {
    bquote(stats::lm(.(lower), weights = w))
  } else {
    bquote(stats::glm(.(lower), family = family, weights = w))
  }
  how <- if (is.null(problem$size)) {
    list(direction = "both", k = problem$charge)
  } else {
    # With no charge for a coefficient, step goes on to the size asked for.
    list(direction = "forward", k = 0, steps = problem$size - length(problem$forced))
  }
  scope <- list(lower = lower, upper = formula_of(seq_along(labels)))
  # step refits in the frame of its caller, so it is called from where the variables are.
  fit <- do.call(stats::step, c(list(start, scope, trace = 0), how), envir = home)

  key <- function(x) vapply(strsplit(x, ":"), function(v) paste(sort(v), collapse = ":"), "")
  chosen <- match(key(attr(stats::terms(fit), "term.labels")), key(labels))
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
  family <- baseline_family(problem)
  if (!is.null(problem$is_quasi)) {
    if (is.null(problem$size)) {
      stop("step needs a likelihood to choose a size, and a quasi family has none")
    }
    family$aic <- function(y, n, mu, wt, dev) dev
  }
  rest <- list(y = problem$y, w = problem$weights, shift = problem$offset, family = family)
  list2env(c(variables, rest), parent = asNamespace("stats"))
}

select_by_lasso <- function(problem) {
  arguments <- lasso_arguments(problem)
  terms_in <- function(beta) union(problem$forced, problem$owner[beta != 0])
  if (is.null(problem$size)) {
    tuned <- do.call(glmnet::cv.glmnet, c(arguments, list(foldid = problem$folds)))
    return(terms_in(tuned$glmnet.fit$beta[, match(tuned$lambda.1se, tuned$glmnet.fit$lambda)]))
  }
  if (problem$size == length(problem$forced)) {
    return(as.numeric(problem$forced))
  }
  lambda <- NULL
  for (attempt in 1:8) {
    path <- do.call(glmnet::glmnet, c(arguments, list(lambda = lambda)))
    beta <- as.matrix(path$beta)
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
  family <- baseline_family(problem)
  y <- problem$y
  # glmnet's compiled paths cover the canonical links; dispersion does not change a path.
  compiled <- c("gaussian identity", "binomial logit", "poisson log")
  name <- sub("^quasi", "", problem$family)
  if (paste(name, problem$link) %in% compiled) {
    family <- name
    if (family == "binomial") y <- cbind(1 - y, y)
  }
  list(
    x = matrix(problem$x, nrow = length(problem$y)), y = y, family = family,
    weights = problem$weights, offset = problem$offset, intercept = problem$intercept == 1,
    penalty.factor = as.numeric(!problem$owner %in% problem$forced)
  )
}
