needs_python()

test_that("fp() gives a plain formula of powers, and a curve of their sum", {
  d <- plots()
  d$y <- 8 / d$x + d$x^2 / 2 + d$z + rnorm(90, sd = 0.1)
  model <- holiform(y ~ fp(x, powers = c(-1, 1, 2)) + z + noise, d)
  reference <- lm(y ~ I(x^-1) + I(x^2) + z, d)
  expect_identical(deparse1(formula(model)), deparse1(formula(reference)))
  expect_same_fit(reloaded(model), reference)
  expect_equal(model$selection$bound, BIC(reference) + 2 * log(90))
  expect_equal(fitted(lm(as.formula(formula_for(model, "r")), d)), fitted(model))
  pdf(NULL)
  on.exit(dev.off())
  curve <- plot(model, "effects")$x
  expect_equal(curve$effect, rowSums(predict(reference, type = "terms")[, 1:2]), ignore_attr = TRUE)
  expect_equal(curve$partial - curve$effect, resid(reference), ignore_attr = TRUE)
  band <- predict(reference, type = "terms", interval = "confidence")$upr[, "z"]
  expect_equal(plot(model, "effects")$z$upper, band, ignore_attr = TRUE)

  shifted <- reloaded(holiform(exp(z) ~ fp(z, df = 2), d))
  expect_match(shifted$selection$terms, "z + ", fixed = TRUE)
  expect_equal(predict(shifted, d[1:3, ]), fitted(update(shifted, . ~ .))[1:3])

  fp <- function(v) v^2
  expect_identical(holiform(y ~ fp(x), d, 1, significance = NULL)$selection$terms, "fp(x)")
})

test_that("a bound that binds gives the constrained model", {
  model <- reloaded(holiform(mpg ~ wt + hp, mtcars, 2, rules = Bounds(wt = c(-3, NA))))
  reference <- lm(mpg ~ hp + offset(-3 * wt), mtcars)
  expect_identical(coef(model)[["wt"]], -3)
  expect_equal(coef(summary(model))[-2, ], coef(summary(reference)))
  expect_identical(unname(coef(summary(model))["wt", ]), c(-3, NA, NA, NA))
  expect_equal(confint(model)[-2, ], confint(reference))
  expect_equal(resid(model), resid(reference))
  intervals <- function(fit) predict(fit, mtcars[1:3, ], interval = "prediction")
  expect_equal(expect_silent(intervals(model)), intervals(reference))
  expect_equal(summary(model)$r.squared, 1 - deviance(reference) / (31 * var(mtcars$mpg)))
  expect_output(print(summary(model)), "wt \\[c\\].*Binding constraints")
  expect_length(model$selection$binding, 1)
  expect_error(anova(model), "rests on constraints")
  expect_error(as_lm(model), "rests on constraints")
  expect_warning(update(model, data = mtcars[-1, ]), "ignores the constraints \\(wt >= -3\\)")
  expect_identical(coef(update(model, data = mtcars[-1, ], k = 2))[["wt"]], -3)
  expect_same_fit(update(model, rules = Bounds(wt = c(-9, 0))), lm(mpg ~ wt + hp, mtcars))
  expect_error(update(model, rules = c(Bounds(wt = 0:1), Check(is.list))), "one or the other")
  expect_error(Bounds(wt = 0), "two limits")
  skip_if_not_installed("broom")
  expect_equal(expect_silent(broom::tidy(model))$std.error[-2], broom::tidy(reference)$std.error)
  expect_equal(expect_silent(broom::glance(model))$sigma, sigma(reference))
})

test_that("an equality holds in a glm", {
  d <- plots()
  rule <- Constraint(c(x = 1, z = 1), lower = 1, upper = 1)
  expect_output(print(rule), "Constraint(weights = c(x = 1, z = 1), lower = 1", fixed = TRUE)
  model <- holiform(count ~ x + z + noise, d, 2, poisson, rules = rule)
  reference <- glm(count ~ I(x - z) + offset(z), poisson, d, epsilon = 1e-12)
  table <- unname(coef(summary(model)))
  expect_equal(table[1:2, ], unname(coef(summary(reference))), tolerance = 1e-5)
  both <- function(f) expect_equal(f(model), f(reference), tolerance = 1e-5)
  both(function(fit) predict(fit, d[1:3, ], type = "response", se.fit = TRUE)[1:2])
  both(function(fit) c(deviance(fit), df.residual(fit), logLik(fit)))
  both(function(fit) resid(fit, "pearson"))
})

test_that("Independent is lmtest's Breusch-Godfrey test", {
  skip_if_not_installed("lmtest")
  d <- plots()
  d$season <- sin(1:90 / 4)
  d$y <- d$y + d$season
  candidates <- c("x", "g", "flag", "season")
  passes <- function(fit) lmtest::bgtest(fit, order = 2)$p.value > 0.2
  model <- all_terms(reformulate(candidates, "y"), d, 3, rules = Independent(0.2, 2))
  expect_identical(model$selection$terms, best_by_enumeration("y", candidates, d, 3, passes))
})

test_that("rows that are not in R are refused by name", {
  table <- reticulate::import("pandas", convert = FALSE)$DataFrame(list(x = 1:3, y = 3:1))
  expect_error(holiform(y ~ x, table), "whose rows are not in R")
})
