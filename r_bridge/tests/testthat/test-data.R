needs_python()
d <- plots()

test_that("NA of every type is missing, and all subsets lose the same rows", {
  d$whole <- c(NA, rep_len(1:7, 89))
  d$text <- replace(rep_len(c("u", "v"), 90), 2, NA)
  d$flag[3] <- NA
  d$g[4] <- NA
  d$noise[5] <- NaN
  d$day <- replace(as.Date("2024-01-01") + sample(90), 6, NA)
  model <- expect_silent(holiform(y ~ x + whole + text + flag + g + noise + day, d, k = 1))
  expect_same_fit(model, lm(y ~ x, d[-(1:6), ]))
  expect_output(print(summary(model)), "6 observations deleted due to missingness")
  expect_identical(nobs(update(model, . ~ . + z)), 84L)
})

test_that("the text NA is a level, and text is read as the search reads it", {
  d$country <- ifelse(d$g == "b", "NA", "ZA")
  expect_same_fit(expect_silent(holiform(y ~ country + z, d, k = 1)), lm(y ~ country, d))
  d$spaced <- paste0(d$g, c("", " "))
  model <- holiform(y ~ spaced + z, d, k = 1)
  expect_named(coef(model), c("(Intercept)", "spacedb", "spacedc"))
})

test_that("level order, ordered factors, logicals and times survive", {
  d$rank <- factor(cut(d$x, 4, labels = FALSE), labels = c("z", "y", "x", "w"), ordered = TRUE)
  d$day <- as.Date("2024-01-01") + round(50 * d$z)
  d$moment <- as.POSIXct("2024-01-01", tz = "UTC") + 1e5 * d$noise
  d$wait <- as.difftime(d$count, units = "mins")
  formula <- y ~ g + flag + rank + day + moment + wait
  reference <- lm(formula, d)
  expect_same_fit(expect_silent(holiform(formula, d, k = 6, significance = NULL)), reference)
  columns <- expect_silent(holiform(formula, d, k = 9, by = "column", significance = NULL))
  expect_identical(columns$selection$terms, names(coef(reference))[-1])
  expect_same_fit(columns, reference)
})

test_that("names and levels stay text, whatever they hold", {
  skip_if_not(l10n_info()[["UTF-8"]])
  odd <- d[c("y", "x", "g", "noise")]
  names(odd) <- c("r\u00e9colte", "stop('run') `\\", "\u571f\u58cc", "if")
  levels(odd[[3]]) <- c("argile", "\"); q(\"", iconv("tourb\u00e8", "UTF-8", "latin1"))
  formula <- reformulate(".", as.name(names(odd)[1]))
  model <- holiform(formula, odd, k = 2)
  expect_same_fit(model, lm(formula, odd[1:3]))
  columns <- holiform(formula, odd, k = 2, by = "column")
  expect_identical(columns$selection$terms[2], "\u571f\u58cctourb\u00e8")
  expect_equal(predict(columns, odd), fitted(columns))
})

test_that("tibbles, lists and one-column matrices are data", {
  reference <- lm(y ~ x, d)
  expect_same_fit(holiform("y ~ x + z", as.list(d), k = 1), reference)
  d$z <- scale(d$z)
  d$unused <- I(as.list(d$x))
  expect_same_fit(holiform(y ~ x + z, d, k = 1), reference)
  expect_error(holiform(y ~ ., d), "Column unused", class = "holiform_data_error")
  skip_if_not_installed("tibble")
  expect_same_fit(holiform(y ~ x + z, tibble::as_tibble(d), k = 1), reference)
})

test_that("bad data and options are refused by name", {
  expect_error(holiform(y ~ x, as.matrix(d)), "data must be a data frame, not matrix")
  expect_error(holiform(y ~ .), "give a data frame as data")
  expect_error(holiform(~x, d), "must have a response")
  expect_error(holiform(y ~ ., cbind(d, x = 1)), "more than one column named x")
  expect_error(holiform(y ~ x, d[0, ]), "no rows")
  expect_error(holiform(y ~ x, d, pairing = NA), "pairing cannot be NA")
  expect_error(holiform(y ~ x, d, rules = MaxVIF), "rules cannot take a function")
  expect_error(Sign(-1), "once for each term")
  mtcars$wt[3] <- Inf
  expect_error(holiform(mpg ~ wt, mtcars), "wt is infinite in row Datsun 710")
})

test_that("padded text is read alike by the search, predict and a refit", {
  d$size <- ifelse(d$g == "b", " big", "small\u00a0"[l10n_info()[["UTF-8"]]])
  d$size[1] <- "big"
  for (by in c("term", "column")) {
    model <- holiform(y ~ size + x, d, k = 2, by = by)
    expect_equal(predict(model, d), fitted(model))
    expect_equal(predict(as_lm(model), transform(d, size = factor(size))), fitted(model))
    expect_equal(coef(update(model, data = d)), coef(model))
  }
  model <- holiform(y ~ I(size == "big"), d)
  expect_equal(predict(model, d), fitted(model))
})

test_that("integer64 is read as numbers", {
  skip_if_not_installed("bit64")
  d$big <- replace(round(d$x * 1e10), 1, NA)
  long <- transform(d, big = bit64::as.integer64(big), count = bit64::as.integer64(count))
  d$w <- rep_len(1:3, 90)
  long$w <- bit64::as.integer64(d$w)
  reference <- lm(count ~ big + z, d, weights = w)
  model <- expect_silent(holiform(count ~ big + z, long, k = 2, weights = w))
  expect_same_fit(model, reference)
  expect_equal(predict(model, long), predict(reference, d))
  expect_same_fit(update(model, data = long), reference)
  expect_same_fit(with(long, holiform(count ~ big + z, k = 2, weights = w)), reference)
})

test_that("labelled codes get a warning, and labelled measures do not", {
  skip_if_not_installed("haven")
  d$code <- haven::labelled(as.integer(d$g), c(c = 1L, a = 2L, b = 3L))
  d$measure <- haven::labelled_spss(replace(d$x, 1, 99), c(refused = 99), na_values = 99)
  expect_warning(holiform(y ~ code + x, d), "code has a label.*as_factor")
  model <- expect_silent(holiform(y ~ haven::as_factor(code) + poly(measure, 2), d, k = 2))
  expect_equal(fitted(model), fitted(lm(y ~ g + poly(x, 2), d[-1, ])))
  expect_equal(predict(model, d[2:4, ]), fitted(model)[1:3])
})
