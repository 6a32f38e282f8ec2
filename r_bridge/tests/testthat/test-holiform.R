needs_python()
d <- plots()

test_that("the result is the lm of the best valid subset", {
  model <- expect_silent(holiform(mpg ~ ., mtcars, k = 3))
  significant <- function(fit) all(coef(summary(fit))[-1, 4] <= 0.05)
  best <- best_by_enumeration("mpg", names(mtcars)[-1], mtcars, 3, significant)
  expect_s3_class(model, c("holiform", "lm"), exact = TRUE)
  expect_identical(model$selection$terms, best)
  expect_identical(model$selection$status, "optimal")
  expect_same_fit(model, lm(reformulate(best, "mpg"), mtcars))
})

test_that("tables come back as data frames of R vectors", {
  selection <- holiform(mpg ~ ., mtcars, k = c(1, 2, 5), nbest = 3)$selection
  expect_identical(selection$path$k, c(1L, 2L, 5L))
  expect_identical(selection$path$terms, list("wt", c("cyl", "wt"), NA_character_))
  expect_identical(selection$path$status, c("optimal", "optimal", "infeasible"))
  expect_equal(selection$path$bic[c(1, 3)], c(BIC(lm(mpg ~ wt, mtcars)), NA))
  expect_identical(nrow(selection$runners_up), 3L)
  expect_type(selection$diagnostics$passed, "logical")
})

test_that("a family is an object, a function or a name", {
  reference <- glm(count ~ x + z, poisson(), d)
  for (family in list(poisson(), poisson, "poisson")) {
    model <- holiform(count ~ x + z + noise, d, k = 2, family = family)
    expect_s3_class(model, c("holiform", "glm", "lm"), exact = TRUE)
    expect_same_fit(model, reference)
  }
  pair <- cbind(success, 10 - success) ~ x + z
  reference <- glm(pair, binomial("probit"), d)
  expect_same_fit(holiform(pair, d, k = 2, family = binomial("probit")), reference)
  expect_same_fit(holiform(pair, d, k = 2, family = "binomial", link = "probit"), reference)
  d$y <- exp(d$y / 5)
  expect_same_fit(holiform(y ~ x + z, d, k = 1, family = "Gamma"), glm(y ~ x, Gamma("log"), d))
  expect_error(holiform(y ~ x, d, family = Gamma("identity")), "identity.*\"log\"")
})

test_that("weights, subset and offsets work as in lm", {
  d$w <- rep_len(c(1, 2, 0.5, 0), nrow(d))
  reference <- lm(y ~ x + g + offset(z / 9), d, weights = w, subset = noise > -1)
  candidates <- y ~ x + g + noise + offset(z / 9)
  outside <- d$w
  expect_same_fit(holiform(candidates, d, k = 2, weights = w, subset = noise > -1), reference)
  expect_same_fit(holiform(candidates, d, k = 2, weights = "w", subset = noise > -1), reference)
  rows <- which(d$noise > -1)
  expect_same_fit(holiform(candidates, d, k = 2, weights = outside, subset = rows), reference)
  expect_identical(nobs(holiform(y ~ x, d, subset = -(1:5))), 85L)
  expect_error(holiform(y ~ x, d, weights = 1:3), "weights has 3 values")
  expect_error(holiform(y ~ x, d, subset = c(TRUE, FALSE)), "subset must be")
  expect_error(holiform(y ~ x, d, subset = 80:100), "subset must be")
})

test_that("every rule reaches the search", {
  chosen <- function(..., k = 2) {
    holiform(mpg ~ cyl + disp + hp + wt + qsec, mtcars, k, significance = NULL, ...)$selection$terms
  }
  best <- function(valid) {
    best_by_enumeration("mpg", c("cyl", "disp", "hp", "wt", "qsec"), mtcars, 2, valid)
  }
  has <- function(fit, term) term %in% names(coef(fit))
  r <- function(fit) abs(cor(fit$model[-1])[1, 2])
  expect_identical(chosen(), c("cyl", "wt"))
  expect_identical(chosen(include = "disp"), best(function(fit) has(fit, "disp")))
  expect_identical(chosen(include = ~disp), chosen(rules = AtLeastOne("disp")))
  expect_identical(chosen(rules = AtMostOne(~ cyl + wt)), c("hp", "wt"))
  expect_identical(chosen(rules = Requires("wt", ~qsec)), c("wt", "qsec"))
  expect_identical(chosen(rules = Together(c("wt", "qsec"))), c("wt", "qsec"))
  expect_identical(chosen(rules = c(Sign(cyl = 1), Sign(c(hp = 1)))), c("wt", "qsec"))
  expect_identical(chosen(rules = MaxCorrelation(0.7)), best(function(fit) r(fit) < 0.7))
  for (rule in list(MaxVIF(1.2), MaxCondition(2), NoMulticollinearity(0.7))) {
    expect_identical(chosen(rules = rule), c("wt", "qsec"))
  }
  rules <- list(Significant(0.2, "hc3"), Linear(1e-6), Closest(count = 1))
  checks <- holiform(y ~ x + g + z, d, k = 2, rules = rules)$selection$diagnostics
  expect_setequal(checks$check[checks$imposed], c("significance (hc3)", "linearity (RESET)"))
  expect_setequal(checks$limit[checks$imposed], c(0.2, 1e-6))
})

test_that("a Check written in R is handed each candidate's lm", {
  seen <- list()
  gentle <- function(model) {
    seen[[length(seen) + 1]] <<- model
    max(cooks.distance(model)) < 0.2
  }
  model <- holiform(mpg ~ ., mtcars, k = 2, significance = NULL, rules = Check(gentle))
  expect_s3_class(seen[[1]], "lm")
  best <- best_by_enumeration("mpg", names(mtcars)[-1], mtcars, 2, gentle)
  expect_identical(model$selection$terms, best)
  expect_true("Check(gentle)" %in% model$selection$diagnostics$check)
})

test_that("validation tunes the size, and a Check sees the fold's rows", {
  rows <- integer()
  count <- function(model) is.numeric(rows <<- c(rows, nobs(model)))
  state <- .Random.seed
  model <- holiform(y ~ x + g + flag, d, k = 1:3, criterion = CV(3), rules = Check(count))
  expect_identical(model$selection$terms, c("x", "g", "flag"))
  expect_identical(model$selection$tuning$k, 1:3)
  expect_setequal(rows, c(60L, 90L))
  expect_identical(.Random.seed, state)
  expect_identical(holiform(y ~ x + z, d, criterion = Holdout(0.2))$selection$terms[1], "x")
})

test_that("Gurobi gives the same model", {
  skip_if_not(reticulate::py_module_available("gurobipy"))
  engine <- Gurobi(MIPFocus = 1, t_cut = TRUE, big_m = NULL)
  expect_same_fit(holiform(y ~ x + z + g, d, k = 2, engine = engine), lm(y ~ x + g, d))
  expect_output(print(Gurobi(WLSSecret = "hidden")), "WLSSecret = ...", fixed = TRUE)
})

test_that("the tables can be written to a file", {
  selection <- holiform(mpg ~ ., mtcars, k = c(1, 2, 5), nbest = 2)$selection
  through_file <- function(table) read.csv(text = capture.output(write.csv(table)), row.names = 1)
  expect_identical(through_file(selection$path)$terms, c("wt", "cyl + wt", NA))
  expect_identical(through_file(selection$runners_up[1, ])$terms, "cyl + wt")
  path <- holiform(mpg ~ poly(wt, 2), mtcars)$selection$path
  expect_identical(through_file(path)$terms, "poly(wt, 2)")
})
