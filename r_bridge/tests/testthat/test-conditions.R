needs_python()

test_that("Python's errors are R's, with their text and class", {
  error <- expect_error(holiform(mpg ~ wieght, transform(mtcars, weight = wt)))
  expect_s3_class(error, c("holiform_formula_error", "holiform_error", "error", "condition"), TRUE)
  expect_match(conditionMessage(error), "^data has no column named wieght. Did you mean weight?")
  expect_error(holiform(mpg ~ ., mtcars, k = 11), "^k=11 is too", class = "holiform_option_error")
  expect_error(holiform(mpg ~ ., mtcars, rules = MaxVIF(0)), "MaxVIF's limit")
})

test_that("Python's warnings are R's, each time, and advise in R's spelling", {
  for (time in 1:2) {
    expect_warning(
      model <- holiform(mpg ~ ., mtcars, k = 5), "k=NULL",
      class = "holiform_no_valid_model_warning"
    )
  }
  expect_identical(model$selection$status, "infeasible")
  expect_no_match(paste(capture.output(model), collapse = ""), "None")
})

test_that("what a Check signals reaches the caller as it was", {
  with_check <- function(check) holiform(mpg ~ wt + hp, mtcars, k = 1, rules = Check(check))
  expect_error(with_check(function(m) stop(errorCondition("no", class = "mine"))), class = "mine")
  expect_error(with_check(function(m) NA), "must return TRUE or FALSE, not NA")
  noisy <- function(model) is.character(warning("careful"))
  expect_identical(capture_warnings(with_check(noisy)), "careful")
  expect_identical(tryCatch(with_check(noisy), warning = conditionMessage), "careful")
  expect_s3_class(with_check(function(m) TRUE), "lm")
})

test_that("messages hold none of Python's spelling, and leave the user's own names alone", {
  d <- plots()
  gap <- NA
  said <- function(code) tryCatch(code, condition = conditionMessage)
  texts <- c(
    said(holiform(y ~ x, d, pairing = "a")), said(holiform(y ~ x, d, k = integer())),
    said(holiform(y ~ x, d, by = TRUE)), said(holiform(y ~ x * log(x), d)),
    said(holiform(count ~ x, d, family = poisson, residuals = 0.01)),
    said(holiform(y ~ s, transform(d, s = as.character(z)))),
    said(holiform(y ~ s, transform(d, s = c("n/a", z[-1])))),
    said(holiform(y ~ s, transform(d, s = as.character(Sys.Date() + 1:90)))),
    said(holiform(y ~ I(x + gap), d)), said(holiform(y ~ x, d, engine = Gurobi(big_m = "a")))
  )
  expect_length(texts, 10)
  expect_no_match(texts, "None|True|False|pandas|env\\b|na_values|categorical|=\\[|hf\\.")
  names(d)[2] <- "k=None"
  expect_match(said(holiform(y ~ log(`k=None`), d)), "log(`k=None`)", fixed = TRUE)
})
