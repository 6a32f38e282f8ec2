needs_python()
skip_if_not_installed("glmnet")

test_that("the comparison runs in this R, without rpy2", {
  table <- holiform_compare(mpg ~ ., mtcars, k = 3)
  expect_identical(row.names(table), c("holiform", "step", "glmnet", "best subset", "forward"))
  scope <- reformulate(names(mtcars)[-1])
  stepped <- step(lm(mpg ~ 1, mtcars), scope, direction = "forward", steps = 3, trace = 0)
  expect_setequal(table["step", "terms"][[1]], labels(terms(stepped)))
  expect_equal(table["step", "deviance"], deviance(stepped))
  expect_identical(table["step", "insignificant"][[1]], c("cyl", "hp"))
  expect_identical(table$size, rep(3L, 5))
  expect_false(reticulate::py_eval("'rpy2' in __import__('sys').modules"))
})

test_that("test is a frame or a share, and options pass through", {
  d <- plots()
  half <- function(v) v / 2
  train <- d[1:60, ]
  test <- d[61:90, ]
  table <- holiform_compare(y ~ half(x) + g + z, train, k = 2, test = test, include = "z")
  errors <- test$y - predict(lm(y ~ x + z, train), test)
  expect_identical(table$terms, rep(list(c("half(x)", "z")), 5))
  expect_equal(table$test_error, rep(mean(errors^2), 5))
  table <- holiform_compare(count ~ x + z + g, d, test = 0.3, family = poisson)
  expect_false(anyNA(table$test_error))
  expect_error(holiform_compare(y ~ x, d, sig = 0.1), "\"sig\" is not one")
})

test_that("a baseline that fails says why", {
  table <- holiform_compare(mpg ~ wt, mtcars, k = 1)
  expect_match(table["glmnet", "note"], "at least two columns")
  expect_identical(table$size, c(1L, 1L, NA, 1L, 1L))
})
