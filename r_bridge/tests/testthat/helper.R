needs_python <- function() {
  testthat::skip_if_not(holiform_available(), "holiform's Python package is not installed")
}

# y depends on x, the level b of g, and flag; count and success on x and z.
plots <- function(n = 90) {
  set.seed(1)
  d <- data.frame(
    x = runif(n, 1, 5), z = rnorm(n), noise = rnorm(n),
    g = factor(rep_len(c("b", "c", "a"), n), levels = c("c", "a", "b")), flag = runif(n) < 0.5
  )
  d$y <- 2 * d$x + 3 * (d$g == "b") - 1.5 * d$flag + rnorm(n, sd = 0.5)
  d$count <- rpois(n, exp(0.4 * d$x + 0.5 * d$z))
  d$success <- rbinom(n, 10, plogis(d$x - 3 + d$z))
  d
}

# The terms of the lm of least deviance among those of k terms that are `valid`.
best_by_enumeration <- function(response, terms, data, k, valid = function(fit) TRUE) {
  subsets <- utils::combn(terms, k, simplify = FALSE)
  fits <- lapply(subsets, function(subset) lm(reformulate(subset, response), data))
  subsets[[which.min(ifelse(vapply(fits, valid, TRUE), vapply(fits, deviance, 0), Inf))]]
}

expect_same_fit <- function(model, reference) {
  testthat::expect_equal(coef(summary(model)), coef(summary(reference)), tolerance = 1e-6)
  testthat::expect_equal(fitted(model), fitted(reference), tolerance = 1e-6)
}

# The search of every term of a formula that has `k` of them.
all_terms <- function(formula, data, k, ...) holiform(formula, data, k, significance = NULL, ...)

# As another session would get it.
reloaded <- function(model) unserialize(serialize(model, NULL))
