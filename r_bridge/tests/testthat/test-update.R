needs_python()

test_that("a new search uses the model's own data and options, wherever it was made", {
  d <- mtcars[mtcars$am == 0, ]
  level <- 0.05
  models <- c(
    list(holiform(mpg ~ wt + hp + qsec, d, significance = level)),
    lapply(list(d), function(part) holiform(mpg ~ wt + hp + qsec, part)),
    lapply(list(d), holiform, formula = mpg ~ wt + hp + qsec),
    list(holiform(mpg ~ wt + hp + qsec, mtcars, subset = am == 0))
  )
  d <- mtcars
  level <- "gone"
  for (model in models) {
    again <- update(reloaded(model), k = 1)
    expect_equal(coef(again), c(`(Intercept)` = 26.62485, hp = -0.05914), tolerance = 1e-5)
    expect_identical(nobs(again), 19L)
  }
  expect_identical(nobs(update(models[[1]], data = d, k = 1)), 32L)
  expect_identical(nobs(update(models[[4]], data = d[1:10, ], k = 1)), 7L)
  expect_identical(nobs(update(models[[4]], subset = NULL, k = 1)), 32L)
  expect_identical(update(models[[1]], . ~ . - hp + disp, k = 1)$selection$terms, "disp")
  expect_identical(update(models[[1]], k = 1, evaluate = FALSE)$k, 1)
  expect_error(update(models[[1]], k = 1, sig = 0), "\"sig\" is not one")
})

test_that("rows that were drawn at random are not drawn again", {
  model <- holiform(mpg ~ wt + hp, mtcars, subset = sample(32, 25), weights = runif(32))
  again <- update(model, k = 1)
  expect_identical(names(fitted(again)), names(fitted(model)))
  expect_identical(weights(again), weights(model))
})

test_that("a refit on other data computes its weights and columns from them", {
  d <- mtcars[5:30, ]
  model <- holiform(mpg ~ wt + hp, mtcars, k = 2, weights = 1 / disp)
  expect_same_fit(update(model, data = d), lm(mpg ~ wt + hp, d, weights = 1 / disp))
  model <- holiform(mpg ~ wt + hp, mtcars, k = 1, weights = disp / sum(disp), subset = cyl > 4)
  expect_same_fit(update(model, data = d), lm(mpg ~ wt, d, cyl > 4, disp / sum(disp)))

  model <- holiform(breaks ~ wool + tension, warpbreaks, k = 1, by = "column")
  d <- transform(warpbreaks[-(1:4), ], tensionH = as.numeric(tension == "H"))
  expect_same_fit(update(model, data = warpbreaks[-(1:4), ]), lm(breaks ~ tensionH, d))
  wider <- update(model, . ~ . + wool, data = warpbreaks[-(1:4), ])
  expect_same_fit(wider, lm(breaks ~ tensionH + wool, d))
})

test_that("a new subset counts the rows of the data as given, and lets no incomplete row back", {
  d <- plots()
  d$noise[1:3] <- NA
  model <- holiform(y ~ x + noise, d, k = 1, weights = 1 / x, subset = -90)
  expect_same_fit(update(model, subset = -20), lm(y ~ x, d, -c(1:3, 20), 1 / x))
  expect_same_fit(update(model, subset = z > 0), lm(y ~ x, d, z > 0 & !is.na(noise), 1 / x))
})

test_that("a refit keeps the values of a function that reads other rows", {
  d <- plots()
  before <- function(v) c(NA, v[-length(v)])
  model <- all_terms(y ~ x + before(x), d, 2)
  expect_same_fit(update(as_lm(model), . ~ . + z), lm(y ~ x + before(x) + z, d))
  expect_equal(predict(model, d)[-1], fitted(model))
})

test_that("Gurobi's parameters are not saved with the model", {
  skip_if_not(reticulate::py_module_available("gurobipy"))
  engine <- Gurobi(MIPFocus = 1)
  model <- holiform(mpg ~ wt + hp, mtcars, engine = engine)
  expect_null(model$search$options$engine)
  expect_identical(update(model, k = 1)$selection$terms, "wt")
  rm(engine)
  expect_error(update(model, k = 1), "does not hold its engine")
  expect_identical(update(model, k = 1, engine = "native")$selection$terms, "wt")
})

test_that("a model from a later release says so", {
  model <- holiform(mpg ~ wt, mtcars)
  model$search$version <- search_version + 1L
  expect_error(update(model, k = 1), class = "holiform_file_format_error")
})
