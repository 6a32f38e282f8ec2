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
  expect_error(holiform(y ~ outer(x, 1:2), d), "not one column")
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
  expect_warning(model <- holiform(y ~ g + gb, d, k = 2, by = "column"), "same name")
  expect_equal(deviance(model), deviance(lm(y ~ I(g == "b") + x, d)))
  expect_equal(predict(model, d), fitted(model))
})

test_that("a column near 1e9 is not lost to lm's tolerance", {
  d$x <- d$x + 1e9
  model <- expect_silent(holiform(y ~ x + z, d, k = 1))
  expect_equal(coef(model)[[2]], coef(lm(y ~ I(x - 1e9), d))[[2]], tolerance = 1e-5)
})
