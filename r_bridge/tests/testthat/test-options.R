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
