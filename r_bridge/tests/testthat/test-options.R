needs_python()
d <- plots()

test_that("what was proved is in the selection", {
  model <- holiform(y ~ x + g + z, d)
  expect_identical(model$selection$proved_size, 3L)
  expect_equal(model$selection$bound, BIC(model))
})

test_that("the Tweedie family is statmod's", {
  skip_if_not_installed("statmod")
  family <- statmod::tweedie(var.power = 1.4, link.power = 0)
  reference <- glm(count ~ x + z, family, d)
  model <- expect_silent(holiform(count ~ x + z + noise, d, 2, family))
  expect_same_fit(model, reference)
  expect_same_fit(holiform(count ~ x + z, d, 2, "tweedie", power = 1.4), reference)
  expect_same_fit(holiform(reference, rules = Check(function(fit) inherits(fit, "glm"))), reference)
  expect_equal(family(update(model, power = 1.7))$variance(2), 2^1.7)
  expect_same_fit(update(model, family = quasipoisson, k = 2), glm(count ~ x + z, quasipoisson, d))
  expect_error(holiform(count ~ x, d, family = statmod::tweedie(1.4)), "link=.*not offered")
  skip_if_not_installed("glmnet")
  table <- holiform_compare(count ~ x + z + noise, d, 2, family = family)
  expect_equal(table$deviance, rep(deviance(reference), 5), tolerance = 1e-6)
})

test_that("groups and folds refer to the rows of the data as given", {
  d$site <- rep(1:6, each = 15)
  seen <- list()
  note <- function(fit) is.list(seen <<- union(seen, list(as.integer(names(fitted(fit))))))
  losses <- function(criterion) {
    seen <<- list()
    rules <- Check(note)
    search <- holiform(y ~ x + g, d, 1:2, subset = -(1:15), criterion = criterion, rules = rules)
    search$selection$tuning$loss
  }
  by_name <- losses(CV(5, groups = ~site))
  without <- lapply(2:6, function(site) which(!d$site %in% c(1, site)))
  expect_setequal(seen, c(list(16:90), without))
  expect_equal(losses(CV(5, groups = factor(d$site))), by_name)
  pairs <- lapply(2:6, function(site) list(d$site != site, which(d$site == site)))
  expect_equal(losses(CV(pairs)), by_name)
  expect_equal(losses(pairs), by_name)
  expect_error(losses(CV(groups = 1:3)), "groups has 3 values")
  expect_error(CV(list(1:3, 4:6)), "Give each fold as")
  model <- holiform(y ~ ., d[c("y", "x", "site")], criterion = Holdout(groups = "site"))
  expect_named(adjusted_pvalues(model, 2), "x")
  expect_output(print(CV(3, one_se = TRUE)), "CV(folds = 3, one_se = TRUE)", fixed = TRUE)
})

test_that("formula_for gives the same fit elsewhere", {
  half <- function(v) v / 2
  model <- all_terms(y ~ poly(x, 2) + g + half(z) + noise, d, 3, include = "half(z)")
  expect_equal(fitted(lm(as.formula(formula_for(model, "r")), d)), fitted(model))
  expect_error(formula_for(model, "patsy"), "half(z) is computed by R", fixed = TRUE)
  expect_identical(formula_for(holiform(y ~ I(x^2) + noise, d), "patsy"), "y ~ I(x ** 2.0)")
})

test_that("frequencies give the model of the table with its rows repeated", {
  counts <- as.data.frame(UCBAdmissions)
  people <- counts[rep(seq_len(24), counts$Freq), ]
  model <- holiform(Admit ~ Gender * Dept, UCBAdmissions, family = binomial, frequencies = Freq)
  expect_same_fit(model, glm(Admit ~ Dept, binomial, people))
  expect_equal(BIC(model), 5239.525, tolerance = 1e-6)
  expect_identical(nobs(update(model, data = counts[counts$Dept != "A", ])), 3593L)
  expect_identical(nobs(update(model, frequencies = 2 * Freq)), 2L * nobs(model))

  d$n <- rep_len(0:3, 90)
  long <- d[rep(1:90, d$n), ]
  model <- expect_silent(holiform(y ~ splines::ns(x, 2) + g, d, 2, frequencies = n, l2 = 1))
  same <- holiform(y ~ splines::ns(x, 2) + g, long, 2, l2 = 1)
  expect_same_fit(model, same)
  expect_equal(coef(model, penalized = TRUE), coef(same, penalized = TRUE))
  skip_if_not_installed("glmnet")
  scores <- function(...) holiform_compare(y ~ x + g + z, k = 2, ...)[c("deviance", "test_error")]
  expect_equal(scores(d, test = d, frequencies = n), scores(long, test = long))
})

test_that("aliased, saturated and separating terms are as in lm and glm", {
  nested <- data.frame(y = c(1, 2, 5, 6, 3, 2, 9, 8, 4, 5, 0, 1), site = gl(3, 4), plot = gl(6, 2))
  model <- expect_silent(all_terms(y ~ site / plot, nested, NULL, criterion = "aic"))
  expect_equal(coef(model), coef(lm(y ~ site / plot, nested)))
  expect_output(print(summary(model)), "not defined because of singularities")
  shrunk <- update(model, k = 2, l2 = 1e-6)
  expect_equal(predict(shrunk, penalized = TRUE), fitted(model), tolerance = 1e-4)

  doses <- data.frame(dose = c("a", "b", "c"), yes = c(5, 25, 45), no = c(45, 25, 5))
  model <- holiform(cbind(yes, no) ~ dose, doses, family = binomial)
  expect_equal(unname(coef(model)), c(-2.19722, 2.19722, 4.39445), tolerance = 1e-5)

  apart <- data.frame(y = rep(1:0, c(30, 49)), v = rep(1:0, c(13, 66)))
  separation <- "holiform_separation_warning"
  expect_warning(model <- holiform(y ~ v, apart, family = binomial), class = separation)
  expect_equal(deviance(model), 75.307, tolerance = 1e-4)
})

test_that("a margin is left untested", {
  curve <- data.frame(x = -4:4, y = c(33, 17, 9, 2, 1, 1, 8, 19, 32))
  model <- holiform(y ~ x + I(x^2), curve, rules = Requires("I(x^2)", "x", margin = TRUE))
  expect_same_fit(model, lm(y ~ x + I(x^2), curve))
  expect_warning(tested <- update(model, rules = Requires("I(x^2)", "x")), "margin=TRUE")
  expect_output(print(summary(tested)), "margin=TRUE")
})
