needs_python()
d <- plots()
d$noise[1:3] <- NA
used <- d[-(1:3), ]
used$gb <- as.numeric(used$g == "b")
cases <- list(
  list(holiform(y ~ x + g + noise, d, k = 2), lm(y ~ x + g, used)),
  list(holiform(y ~ x + g + noise, d, k = 2, by = "column"), lm(y ~ x + gb, used)),
  list(holiform(count ~ x + z + noise, d, 2, poisson), glm(count ~ x + z, poisson, used))
)

test_that("R's generics take the result as an lm or glm", {
  pdf(NULL)
  on.exit(dev.off())
  for (case in cases) {
    both <- function(f) expect_equal(f(case[[1]]), f(case[[2]]))
    both(function(fit) as.data.frame(anova(fit)))
    both(function(fit) suppressMessages(confint(fit)))
    both(function(fit) as.data.frame(drop1(fit)))
    both(function(fit) predict(fit, used[1:4, ], se.fit = TRUE))
    both(function(fit) coef(step(fit, ~ . + flag, trace = 0)))
    both(function(fit) anova(update(fit, . ~ . - x), fit)$Df)
    both(BIC)
    expect_silent(plot(case[[1]]))
  }
})

test_that("broom and car do too", {
  skip_if_not_installed("broom")
  skip_if_not_installed("car")
  for (case in cases) {
    both <- function(f) expect_equal(expect_silent(f(case[[1]])), f(case[[2]]))
    both(broom::tidy)
    both(broom::glance)
    both(function(fit) broom::augment(fit)$.cooksd)
    both(function(fit) broom::augment(fit, newdata = used[1:4, ])$.fitted)
    both(car::vif)
    both(function(fit) as.data.frame(car::Anova(fit)))
  }
  expect_output(car::residualPlots(cases[[3]][[1]], plot = FALSE), "Test stat")
  expect_equal(car::ncvTest(cases[[2]][[1]], ~z)$p, car::ncvTest(cases[[2]][[2]], ~z)$p)
})

test_that("the summary is R's own, with the selection around it", {
  model <- holiform(mpg ~ ., mtcars, k = 3)
  lines <- capture.output(summary(model))
  own <- capture.output(summary(lm(mpg ~ wt + qsec + am, mtcars)))
  own <- own[match("Residuals:", own):length(own)]
  expect_identical(lines[match("Residuals:", lines) + seq_along(own) - 1], own)
  for (text in c("holiform(formula = mpg ~ .", "mpg ~ wt + qsec + am", "Status: optimal")) {
    expect_match(lines, text, fixed = TRUE, all = FALSE)
    expect_output(print(model), text, fixed = TRUE)
  }
  expect_match(lines, "significance +passes", all = FALSE)
  expect_match(lines, "ignore the selection", all = FALSE)
  expect_output(print(cases[[3]][[1]]), "Residual Deviance")
})

test_that("penalised coefficients are apart from the refit, in its own contrasts", {
  model <- holiform(y ~ x + g, d, k = 2, l2 = 10)
  expect_same_fit(model, lm(y ~ x + g, d))
  x <- scale(model.matrix(~ x + g, d)[, -1])
  ridge <- drop(solve(crossprod(x) + 20 * diag(3), crossprod(x, d$y)))
  expect_equal(coef(model, penalized = TRUE)[-1], ridge / attr(x, "scaled:scale"))
  expect_identical(coef(model, penalised = TRUE), coef(model, penalized = TRUE))
  expect_equal(predict(model, penalized = TRUE), drop(mean(d$y) + x %*% ridge))
  expect_error(predict(model, d, penalized = TRUE, interval = "confidence"), "no standard errors")
  expect_output(print(model), "Unpenalised refit.*Penalised coefficients \\(l1 = 0, l2 = 10\\)")
  expect_error(coef(cases[[1]][[1]], penalized = TRUE), "no penalised fit")

  contrasts(d$g) <- contr.sum(3)
  summed <- holiform(y ~ x + g, d, k = 2, l2 = 10)
  expect_named(coef(summed, penalized = TRUE), c("(Intercept)", "x", "g1", "g2"))
  expect_equal(predict(summed, penalized = TRUE), predict(model, penalized = TRUE))
  counts <- holiform(count ~ x + offset(z / 2), d, k = 1, family = poisson, l2 = 50)
  b <- coef(counts, penalized = TRUE)
  means <- exp(b[[1]] + b[[2]] * d$x + d$z / 2)
  expect_lt(b[[2]], coef(counts)[[2]])
  expect_equal(unname(predict(counts, type = "response", penalized = TRUE)), means)
  expect_equal(unname(predict(counts, d, type = "response", penalized = TRUE)), means)
  lasso <- holiform(y ~ x + z, d, k = 2, l1 = 50, significance = NULL)
  expect_identical(coef(lasso, penalized = TRUE)[["z"]], 0)
})

test_that("update repeats the search only when given one of its options", {
  model <- holiform(mpg ~ ., mtcars, k = 2, significance = 0.01)
  expect_identical(update(model, k = 1)$selection$terms, "wt")
  expect_identical(update(model, . ~ . - wt, k = 1)$selection$terms, "cyl")
  expect_identical(update(model, k = 5, significance = NULL)$selection$status, "optimal")
  expect_s3_class(update(model, . ~ . + hp), "lm", exact = TRUE)
})
