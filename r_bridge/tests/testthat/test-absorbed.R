needs_python()

# So that the search absorbs the firms of a table whose dummies R can fit in a moment.
absorb_in_small_tables <- function(test = parent.frame()) {
  factors <- reticulate::import("holiform.matrix.factors")
  restore <- bquote(reticulate::py_set_attr(.(factors), "_QUICK", .(factors$`_QUICK`)))
  do.call(on.exit, list(restore, add = TRUE), envir = test)
  reticulate::py_set_attr(factors, "_QUICK", 0)
}

set.seed(1)
n <- 1100
d <- data.frame(
  a = rnorm(n, 5), firm = sprintf("f%03d", rep_len(1:110, n)), b = rnorm(n),
  kind = factor(sample(c("p", "q", "r"), n, TRUE)), w = runif(n, 1, 2)
)
eta <- 0.3 * d$a + 0.3 * (d$kind == "q") + rnorm(110)[factor(d$firm)]
d$y <- eta + rnorm(n)
d$count <- rpois(n, 5 * d$w * exp(eta))
new <- d[c(3, 500, 900), ]

test_that("an absorbed factor gives the lm of its dummies", {
  absorb_in_small_tables()
  sums <- list(kind = "contr.sum")
  model <- reloaded(holiform(y ~ a + firm + b + kind, d, 3, weights = w, contrasts = sums))
  reference <- lm(y ~ a + firm + kind, d, weights = w, contrasts = sums)
  expect_true(is_absorbed(model))
  both <- function(f) expect_equal(f(model), f(reference))
  others <- c("(Intercept)", "a", "kind1", "kind2")
  both(coef)
  both(resid)
  both(function(fit) c(AIC(fit), BIC(fit), sigma(fit), df.residual(fit), nobs(fit)))
  both(function(fit) coef(summary(fit))[others, ])
  both(function(fit) summary(fit)[c("sigma", "r.squared", "adj.r.squared", "fstatistic")])
  both(function(fit) vcov(fit)[others, others])
  both(function(fit) confint(fit)[others, ])
  both(function(fit) predict(fit, new))
  expect_equal(anova(model)["kind", "F"], anova(reference)["kind", "F value"])
  expect_output(print(summary(model)), "firm: 110 levels", fixed = TRUE)
  expect_error(predict(model, transform(new, firm = "other")), "new level other")
  expect_error(predict(model, new, interval = "confidence"), "are absorbed")
  pdf(NULL)
  on.exit(dev.off(), add = TRUE)
  for (kind in c("diagnostics", "coefficients", "effects")) expect_silent(plot(model, kind))

  skip_if_not_installed("sandwich")
  robust <- update(model, vcov = Cluster(~firm), include = "firm", contrasts = NULL)
  reference <- update(reference, contrasts = NULL)
  errors <- sqrt(diag(sandwich::vcovCL(reference, ~firm)))[names(standard_errors(robust))]
  expect_equal(coef(summary(robust))[, 2], errors)
  expect_false(anyNA(anova(robust)))
})

test_that("an absorbed factor gives the glm of its dummies, and aliases what it explains", {
  absorb_in_small_tables()
  d$kind <- factor(ifelse(d$firm < "f004", "o", as.character(d$kind)))
  model <- holiform(count ~ firm + a + kind + offset(log(w)), d, 3, poisson)
  reference <- glm(count ~ firm + a + kind + offset(log(w)), poisson, d)
  expect_true(is_absorbed(model))
  both <- function(f) expect_equal(f(model), f(reference), tolerance = 1e-5)
  both(coef)
  both(function(fit) c(AIC(fit), deviance(fit), fit$null.deviance, df.residual(fit)))
  both(function(fit) coef(summary(fit))[c("(Intercept)", "a", "kindp", "kindq"), ])
  both(function(fit) suppressWarnings(predict(fit, d[1:30, ], type = "response")))
  expect_output(print(summary(model)), "kindr +NA")
})
