needs_python()
d <- plots()

test_that("na.action is obeyed, as an argument or as the option", {
  formula <- Ozone ~ Solar.R + Wind + Temp
  reference <- lm(formula, airquality, subset = Day > 2, na.action = na.exclude)
  fit <- function(...) suppressWarnings(holiform(formula, airquality, 3, subset = Day > 2, ...))
  for (model in list(fit(na.action = na.exclude), fit(na.action = "na.exclude"))) {
    expect_equal(residuals(model), residuals(reference))
    expect_equal(predict(model), predict(reference))
    expect_identical(model$na.action, reference$na.action)
  }
  expect_error(fit(na.action = na.fail), "missing values in object")
  expect_error(fit(na.action = na.pass), "leaves missing values in Ozone, Solar.R")
  expect_s3_class(holiform(Wind ~ Temp, airquality, na.action = na.fail), "lm")
  zeros <- function(frame) replace(frame[-1, ], is.na(frame[-1, ]), 0)
  model <- all_terms(formula, airquality, 3, na.action = zeros)
  expect_same_fit(model, lm(formula, airquality, na.action = zeros))
  before <- options(na.action = "na.exclude")
  on.exit(options(before))
  expect_equal(fitted(fit()), fitted(reference))
})

test_that("an offset is an argument too", {
  skip_if_not_installed("MASS")
  claims <- MASS::Insurance
  model <- suppressWarnings(holiform(Claims ~ Age, claims, family = poisson, offset = log(Holders)))
  reference <- glm(Claims ~ Age, poisson, claims, offset = log(Holders))
  expect_equal(coef(model)[[1]], -1.83794, tolerance = 1e-5)
  expect_same_fit(model, reference)
  expect_equal(predict(model, claims[1:3, ]), predict(reference, claims[1:3, ]))
  reference <- update(reference, offset = sqrt(Holders) / 9)
  expect_same_fit(update(model, offset = sqrt(Holders) / 9), reference)
  given <- list(y ~ x, d, offset = d$z, weights = d$x, subset = d$noise > -1)
  expect_same_fit(do.call(holiform, given), do.call(lm, given))
  expect_error(holiform(y ~ x, d, offset = 1:3), "offset has 3 values")
})

test_that("contrasts are those of lm, and the search sees a reduced set", {
  given <- list(g = "contr.sum", `factor(flag)` = contr.helmert)
  formula <- y ~ x + g + factor(flag)
  reference <- lm(formula, d, contrasts = given)
  model <- expect_silent(holiform(formula, d, k = 3, contrasts = given))
  expect_same_fit(model, reference)
  expect_equal(predict(model, d[1:2, ]), predict(reference, d[1:2, ]))
  expect_same_fit(expect_silent(holiform(formula, d, k = 1, contrasts = given)), lm(y ~ x, d))
  columns <- all_terms(y ~ x + g, d, 3, by = "column", contrasts = given[1])
  expect_same_fit(columns, lm(y ~ x + g, d, contrasts = given[1]))
  expect_warning(holiform(y ~ x, d, contrasts = given[1]), "not a variable of the formula")

  cars <- transform(mtcars, g = factor(carb))
  line <- contr.poly(6)[, 1, drop = FALSE]
  reference <- lm(mpg ~ g + disp + am, cars, contrasts = list(g = line))
  expect_same_fit(holiform(mpg ~ g + disp + am, cars, contrasts = list(g = line)), reference)
  expect_equal(BIC(holiform(mpg ~ C(g, poly, 1) + disp + am, cars)), BIC(reference))
  contrasts(cars$g, how.many = 1) <- contr.poly(6)
  model <- expect_silent(holiform(mpg ~ g + disp + am, cars))
  expect_same_fit(model, reference)
  expect_equal(BIC(model), 165.273, tolerance = 1e-5)
  expect_same_fit(all_terms(mpg ~ g * wt, cars, 3), lm(mpg ~ g * wt, cars))
  expect_error(holiform(mpg ~ 0 + g + wt, cars), "contrasts of its own")
})

test_that("data may be absent, an environment, a ragged list, a time series or a table", {
  reference <- lm(y ~ x + g, d)
  model <- with(d, holiform(y ~ x + g + noise, k = 2))
  expect_same_fit(model, reference)
  expect_equal(predict(model, d[1:2, ]), predict(reference, d[1:2, ]))
  expect_same_fit(holiform(d$y ~ d$x + d$noise, k = 1), lm(d$y ~ d$x))
  expect_same_fit(holiform(y ~ x + g + noise, list2env(d), k = 2), reference)
  expect_same_fit(holiform(y ~ x + g + noise, c(d, list(note = "unused")), k = 2), reference)
  expect_same_fit(holiform(DAX ~ SMI + CAC, EuStockMarkets), lm(DAX ~ SMI + CAC, EuStockMarkets))
  expect_same_fit(holiform(Freq ~ Hair + Sex, HairEyeColor, 1), lm(Freq ~ Hair, HairEyeColor))
  expect_error(holiform(absent ~ x), "response absent cannot be found")
})

test_that("pipes, functions, loops and forwarded dots find their variables", {
  reference <- lm(y ~ x, d, weights = 1 / x)
  expect_same_fit(d |> holiform(y ~ x + noise, data = _, k = 1, weights = 1 / x), reference)
  expect_same_fit(d |> holiform(y ~ x + noise, k = 1, weights = 1 / x), reference)
  formula <- y ~ x + noise
  own <- function(formula, rows, w) holiform(formula, rows, k = 1, weights = w)
  expect_same_fit(own(formula, d, 1 / d$x), reference)
  w <- rep(1, 90)
  forward <- function(...) holiform(...)
  expect_same_fit((function(w) forward(y ~ x + noise, d, k = 1, weights = w))(1 / d$x), reference)
  expect_same_fit((function(k) holiform(y ~ x, d, k, weights = 1 / x))(), reference)

  models <- list()
  for (degree in 1:3) models[[degree]] <- holiform(y ~ I(x^degree), d)
  expect_equal(predict(models[[1]], d), fitted(lm(y ~ x, d)))
  skip_if_not_installed("magrittr")
  `%>%` <- magrittr::`%>%` # nolint: object_name_linter.
  model <- d[c("y", "x", "g")] %>% holiform(y ~ ., data = ., weights = 1 / x)
  expect_same_fit(update(model, k = 1), reference)
})

test_that("a fitted model gives its terms, data, weights, offset and family", {
  expect_same_fit(holiform(lm(mpg ~ ., mtcars), k = 3), holiform(mpg ~ ., mtcars, k = 3))
  full <- glm(count ~ x + z + noise, poisson, d, weights = 1 + flag, subset = x < 4, offset = x / 9)
  full <- update(full, family = quasipoisson)
  expect_same_fit(holiform(full, k = 2), update(full, . ~ . - noise))
  expect_same_fit(holiform(full, d[1:60, ], k = 2), update(full, . ~ . - noise, data = d[1:60, ]))
  expect_same_fit(holiform(holiform(y ~ x + g + z, d, k = 2), k = 1), lm(y ~ x, d))

  rows <- d
  simple <- lm(y ~ x + noise, rows, weights = 1 + flag)
  logged <- lm(y ~ log(x) + noise, rows)
  rows <- d[1:50, ]
  expect_same_fit(holiform(simple, k = 1), lm(y ~ x, d, weights = 1 + flag))
  expect_error(holiform(logged), "have changed or are gone")
  skip_if_not_installed("MASS")
  expect_error(holiform(MASS::rlm(y ~ x, d)), "not one of class rlm")
})

test_that("slips get advice in R's terms", {
  expect_error(holiform(yield ~ N + Error(block), npk), "no error strata such as Error\\(block\\)")
  expect_error(holiform(y ~ s(x), d), "cannot find the function s .*library\\(\\)")
  for (family in list(poisson, poisson(), "poisson")) {
    expect_error(holiform(count ~ x, d, family), "family = poisson")
  }
})

test_that("time_limit goes to Python only when it is given", {
  expect_false("time_limit" %in% names(holiform(y ~ x, d)$search$options))
  expect_identical(holiform(y ~ x, d, time_limit = 60)$search$options$time_limit, 60)
})
