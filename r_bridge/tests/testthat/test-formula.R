needs_python()
d <- plots()

test_that("bases and shifts are learned on the rows used, and kept for predict", {
  d$noise[1:4] <- NA
  used <- d[-(1:4), ]
  model <- holiform(y ~ poly(x, 2) + splines::ns(z, 2) + noise, d, k = 3, significance = NULL)
  reference <- lm(y ~ poly(x, 2) + splines::ns(z, 2) + noise, used)
  expect_equal(unname(coef(model)), unname(coef(reference)))
  expect_equal(predict(model, d[10:12, ]), predict(reference, d[10:12, ]))

  used$y <- log(used$z - min(used$z) + 1) + used$noise / 100
  shifted <- holiform(y ~ . + log(.), used[c("y", "z")], k = 1)
  expect_identical(shifted$selection$terms, sprintf("log(z + %.15g)", 1 - min(used$z)))
  expect_equal(predict(shifted, used[1:2, ]), fitted(shifted)[1:2])
})

test_that("a formula finds values and functions in its environment", {
  degree <- 2
  outside <- d$x
  bend <- function(v) pmax(v - 3, 0)
  formula <- y ~ poly(outside, degree) + bend(z + 3) + as.integer(g) + log(bend(x) + 1)
  model <- expect_silent(holiform(formula, d, k = 4, significance = NULL))
  expect_same_fit(model, lm(formula, d))
  expect_identical(model$selection$terms, labels(terms(formula)))

  model <- holiform(y ~ bend(x) + z + g, d, k = 2, rules = AtLeastOne(~ bend(x)), subset = z < 1)
  expect_same_fit(model, lm(y ~ bend(x) + g, d, subset = z < 1))
  expect_equal(predict(model, d), predict(lm(y ~ bend(x) + g, d, subset = z < 1), d))
  expect_match(paste(capture.output(model), collapse = " "), "weakest is (g|bend\\(x\\)) ")
  expect_error(holiform(y ~ bend(.), d), "dot cannot stand in bend(.)", fixed = TRUE)
  expect_error(holiform(y ~ as.list(x), d), "must be a vector or a matrix")
})

test_that("the fit has the values that the search saw, though rows are dropped later", {
  d$noise[which.max(d$x)] <- NA
  model <- expect_silent(holiform(y ~ cut(x, 3) + noise, d, k = 1))
  expect_same_fit(model, lm(y ~ cut(x, 3), d, subset = !is.na(noise)))
})

test_that("a response that R computes stays out of the dot, and a redefined function is R's", {
  sqrt <- function(v) v^3
  model <- expect_silent(holiform(sqrt(y) ~ ., d[c("y", "x", "z")], k = 1))
  expect_same_fit(model, lm(sqrt(y) ~ x, d))
})

test_that("single columns of factors, bases and interactions predict from raw data", {
  d$y <- d$y + 4 * d$z * (d$g == "a") + (d$x - 3)^2
  formula <- y ~ poly(x, 3) + g * z + flag
  model <- expect_silent(holiform(formula, d, k = 5, by = "column"))
  chosen <- c("poly(x, 3)1", "poly(x, 3)2", "gb", "flagTRUE", "ga:z")
  expect_identical(model$selection$terms, chosen)
  reference <- lm(d$y ~ model.matrix(formula, d)[, chosen])
  expect_equal(unname(coef(model)), unname(coef(reference)))

  new <- d[c(7, 2, 9), c("x", "z", "g", "flag")]
  new$g <- as.character(new$g)
  expect_equal(predict(model, new), fitted(model)[c(7, 2, 9)])
  new$g[1] <- NA
  expect_identical(unname(is.na(predict(model, new))), c(TRUE, FALSE, FALSE))
  new$g[1] <- "q"
  expect_error(predict(model, new), "factor g has new level q")
})

test_that("a level's column does not take the place of a column of the same name", {
  d$gb <- d$x
  model <- expect_silent(holiform(y ~ g + gb, d, k = 2, by = "column"))
  expect_equal(deviance(model), deviance(lm(y ~ I(g == "b") + x, d)))
  expect_equal(predict(model, d), fitted(model))
})

test_that("a column near 1e9 is not lost to lm's tolerance", {
  d$x <- d$x + 1e9
  model <- expect_silent(holiform(y ~ x + z, d, k = 1))
  expect_equal(coef(model)[[2]], coef(lm(y ~ I(x - 1e9), d))[[2]], tolerance = 1e-5)
})

test_that("summaries within a variable are kept for predict", {
  model <- suppressWarnings(holiform(Ozone ~ I(Temp - mean(Temp)) + Wind, airquality))
  expect_equal(predict(model, airquality)[[1]], 29.648, tolerance = 1e-4)
  expect_equal(predict(model, airquality[1:3, ]), fitted(model)[1:3])

  d$noise[1:9] <- NA
  bend <- function(v) pmax(v, 0)
  formulas <- c(
    y ~ I(x > median(x)) + I(scale(z)^2), y ~ bend(x - mean(x)) + cut(z, 3),
    y ~ cut(x, quantile(x), include.lowest = TRUE) + poly(z / sd(z), 2)
  )
  for (formula in formulas) {
    model <- all_terms(update(formula, . ~ . + noise), d, 3)
    expect_equal(predict(model, d[10:11, ]), fitted(model)[1:2])
  }
  columns <- all_terms(y ~ g:I(x - mean(x)) + noise, d, 4, by = "column")
  expect_equal(predict(columns, d[10:11, ]), fitted(columns)[1:2])
})

test_that("R computes what Python would refuse or compute differently", {
  d$x[1:5] <- NA
  formulas <- c(
    y ~ ifelse(is.na(x), 0, x), y ~ pmax(z, noise, 0), y ~ poly(z, noise, degree = 2),
    y ~ pmin(x, 3, na.rm = TRUE), y ~ factor(count > 5, exclude = NULL)
  )
  for (formula in formulas) {
    model <- expect_silent(all_terms(formula, d, 1))
    expect_same_fit(model, lm(formula, d))
    expect_equal(predict(model, d[7:9, ]), fitted(model)[c("7", "8", "9")])
  }
})

test_that("a matrix is one term, as a column, a value or a function's result", {
  d$both <- cbind(a = d$x, b = d$z)
  outside <- d$both
  powers <- function(v) outer(v, 1:2, `^`)
  for (formula in c(y ~ both, y ~ outside, y ~ powers(x), y ~ both[, 1], y ~ scale(both))) {
    expect_same_fit(expect_silent(holiform(update(formula, . ~ . + noise), d, 1)), lm(formula, d))
  }
  model <- holiform(y ~ . + log(.), d[c("y", "both", "noise", "g")], k = 2)
  expect_same_fit(model, lm(y ~ both + g, d))
  columns <- holiform(y ~ both, d, k = 1, by = "column")
  expect_equal(unname(predict(columns, d[1:2, ])), unname(fitted(lm(y ~ x, d))[1:2]))
  d$tries <- cbind(d$success, 10 - d$success)
  expect_same_fit(holiform(tries ~ x + z, d, 2, binomial), glm(tries ~ x + z, binomial, d))

  skip_if_not_installed("rms")
  rcs <- rms::rcs
  model <- expect_silent(holiform(y ~ rcs(x, 4) + noise, d, k = 1))
  expect_same_fit(model, lm(y ~ rcs(x, 4), d))
  expect_equal(predict(model, d[1:9, ]), fitted(model)[1:9])
})

test_that("a formula may have thousands of terms written out", {
  set.seed(1)
  wide <- as.data.frame(matrix(rnorm(40 * 5000), 40))
  wide$y <- 5 * wide$V4321 + rnorm(40)
  model <- reloaded(holiform(reformulate(names(wide)[1:5000], "y"), wide, k = 1))
  expect_identical(model$selection$terms, "V4321")
  expect_output(print(model), "y ~ V4321")
  expect_false(update(model, . ~ . - V4321, k = 1)$selection$terms == "V4321")
})
