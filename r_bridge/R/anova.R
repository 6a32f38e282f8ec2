# anova() with a model's own covariance, by Wald tests.

#' @rdname holiform-methods
#' @export
anova.holiform <- function(object, ...) {
  arguments <- list(object, ...)
  models <- Filter(function(x) inherits(x, names(fitters)), arguments)
  for (model in models) check_unconstrained(model, "anova() has no table for it")
  caller <- parent.frame()
  classical <- function() call_with_plain(stats::anova, arguments, caller)
  single <- length(models) == 1
  # MASS and nnet have no table for a single model.
  lacking <- single && (inherits(object, c("polr", "multinom")) || is_absorbed(object))
  if (!lacking && !any(vapply(models, is_robust, TRUE), vapply(models, is_absorbed, TRUE))) {
    return(classical())
  }
  table <- if (single) sequential_tests(object) else nested_tests(models)
  usual <- class_of(object) %in% c("lm", "glm") && !any(vapply(models, is_absorbed, TRUE))
  if (usual) with_wald_tests(classical(), table) else table
}

is_robust <- function(model) length(model[["report"]]$robust$title) > 0

# R's table, with Wald tests in place of any of its own.
with_wald_tests <- function(classical, wald) {
  rows <- match(row.names(classical), row.names(wald))
  statistic <- if ("F value" %in% names(classical)) "F value" else names(wald)[2]
  pvalue <- c(grep("^Pr", names(classical), value = TRUE), names(wald)[3])[1]
  heading <- c(attr(classical, "heading"), attr(wald, "heading")[1])
  classical[intersect(names(classical), c("F", "F value", pvalue))] <- NULL
  classical[c(statistic, pvalue)] <- list(wald[rows, 2], wald[rows, 3])
  structure(classical, heading = heading)
}

# The hypotheses are those of anova.lm: that a term adds nothing to the terms before it. With the
# terms in order, they are its rows of the triangular root of the information.
sequential_tests <- function(model) {
  values <- flat_coefficients(model)
  term <- term_of_coefficients(model)
  kept <- Filter(function(j) !is.na(values[j]), order(term))
  own <- stats::vcov(model)[kept, kept, drop = FALSE]
  own[term[kept] == 0, ] <- own[, term[kept] == 0] <- 0 # no test involves them, and they may be NA
  root <- if (length(kept)) information_root(model, kept)
  terms <- setdiff(term[kept], 0)
  tests <- lapply(terms, function(one) {
    rows <- root[term[kept] == one, , drop = FALSE]
    c(nrow(rows), wald_statistic(rows %*% values[kept], rows %*% own %*% t(rows)))
  })
  names(tests) <- attr(fitted_terms(model$terms), "term.labels")[terms]
  after <- if (is_absorbed(model)) paste(", after", toString(names(model$level_effects)))
  wald_table(tests, model, paste0("Terms added sequentially (first to last)", after))
}

information_root <- function(model, kept) {
  if (inherits(model, "lm") && !is_absorbed(model)) {
    return(qr.R(model$qr)[seq_along(kept), seq_along(kept), drop = FALSE])
  }
  usual <- model[["naive.var"]] %||% model$report$robust$usual %||% stats::vcov(model)
  usual <- usual[kept, kept, drop = FALSE]
  chol(solve(stats::cov2cor(usual))) %*% diag(1 / sqrt(diag(usual)), length(kept))
}

# Each model against the one before it, by the coefficients that only the larger of the two has.
nested_tests <- function(models) {
  names <- lapply(models, function(model) {
    values <- c(flat_coefficients(model), if (is_absorbed(model)) model$coefficients)
    unique(names(which(!is.na(values))))
  })
  rows <- vapply(models, function(model) NROW(model[["residuals"]] %||% model$fitted.values), 0)
  tests <- lapply(seq_along(models)[-1], function(i) {
    pair <- c(i - 1, i)[order(lengths(names[c(i - 1, i)]))]
    larger <- models[[pair[2]]]
    added <- setdiff(names[[pair[2]]], names[[pair[1]]])
    covariance <- if (!is.null(larger[["report"]]$robust)) stats::vcov(larger)
    nested <- all(names[[pair[1]]] %in% names[[pair[2]]]) && rows[i] == rows[i - 1]
    if (!nested || !all(added %in% rownames(covariance))) {
      caution(
        "warning", "Models ", i - 1, " and ", i, " are not tested. The larger must have the ",
        "search's standard errors, the same rows, and every coefficient of the smaller."
      )
      return(c(NA_real_, NA))
    }
    values <- flat_coefficients(larger)[added]
    c(length(added), wald_statistic(values, covariance[added, added, drop = FALSE]))
  })
  formulas <- vapply(models, function(model) deparse1(stats::formula(model$terms)), "")
  tests <- stats::setNames(c(list(c(NA_real_, NA)), tests), seq_along(models))
  largest <- models[[which.max(lengths(names))]]
  wald_table(tests, largest, paste0("Model ", seq_along(models), ": ", formulas))
}

# NA if the covariance is singular, as with fewer clusters than coefficients.
wald_statistic <- function(values, covariance) {
  scaled <- c(values) / sqrt(pmax(diag(covariance), 0))
  or_null(sum(scaled * solve(stats::cov2cor(covariance), scaled, tol = 1e-12))) %||% NA_real_
}

wald_table <- function(tests, model, lines) {
  df <- vapply(tests, `[`, 0, 1)
  statistic <- vapply(tests, `[`, 0, 2)
  residual <- test_df(model)
  table <- data.frame(df, statistic, stats::pf(statistic / df, df, residual, lower.tail = FALSE))
  names(table) <- c("Df", if (is.finite(residual)) c("F", "Pr(>F)") else c("Chisq", "Pr(>Chisq)"))
  table[[2]] <- if (is.finite(residual)) table[[2]] / df else table[[2]]
  title <- paste0("Wald tests", sprintf(", %s", model[["report"]]$robust$title), "\n")
  heading <- c(title, paste("Response:", deparse1(model$terms[[2]])), lines, "")
  structure(table, heading = heading, class = c("anova", "data.frame"))
}
