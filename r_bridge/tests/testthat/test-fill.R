needs_python()
d <- plots()
d$x[1:6] <- NA
d$g[5:12] <- NA
d$flag[20:24] <- NA
d$y[30] <- NA
used <- d[-30, ]
filled <- function(x) replace(x, is.na(x), mean(x, na.rm = TRUE))
level <- function(x) addNA(factor(x))

test_that("a number gets its mean and an indicator, and a factor a level", {
  model <- expect_silent(holiform(y ~ x + g + flag + noise, d, k = 3, missing = "fill"))
  reference <- lm(y ~ filled(x) + is.na(x) + level(g) + level(flag), used)
  expect_equal(unname(coef(model)), unname(coef(reference)))
  expect_identical(names(coef(model))[c(2, 3, 6)], c("x", "x(missing)", "g(missing)"))
  expect_equal(predict(reloaded(model), used[1:25, ]), fitted(reference)[1:25])
  expect_equal(deviance(update(as_lm(model), . ~ . + z)), deviance(update(reference, . ~ . + z)))
  expect_equal(coef(update(model, data = d)), coef(model))
  expect_error(predict(model, transform(d, g = "new")), "new level")
  expect_identical(nobs(suppressWarnings(update(model, missing = "drop"))), 72L)
})

test_that("bases, interactions, dates and single columns are filled too", {
  d$when <- replace(as.POSIXct("2024-01-01", tz = "UTC") + 1e5 * d$z, 40:44, NA)
  d$y <- d$y + 3 * d$z * d$flag %in% TRUE + 9 * is.na(d$when)
  for (formula in c(y ~ poly(x, 2) + log(x + 1), y ~ x + z * flag, y ~ when + cut(x, 3))) {
    for (by in c("term", "column")) {
      model <- expect_silent(all_terms(formula, d, NULL, by = by, missing = "fill"))
      expect_identical(nobs(model), 89L)
      expect_equal(predict(model, d[1:9, ]), fitted(model)[1:9])
      expect_identical(nobs(update(model, . ~ . + noise)), 89L)
    }
  }
})

test_that("predict fills a variable that was complete", {
  whole <- plots()
  whole$g[1] <- "a"
  model <- holiform(y ~ x + g + flag, whole, missing = "fill")
  expect_same_fit(model, lm(y ~ x + g + flag, whole))
  typical <- data.frame(x = mean(whole$x), g = "a", flag = mean(whole$flag) > 0.5)
  expect_equal(predict(model, data.frame(x = NA, g = NA, flag = NA)), predict(model, typical))
})
