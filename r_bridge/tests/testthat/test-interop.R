needs_python()
plants <- as.data.frame(CO2)
plants$count <- round(plants$uptake / 5)
gappy <- transform(plants, conc = replace(conc, c(3, 9), NA))
formula <- uptake ~ log(conc) + Type
counts <- count ~ conc + Type
# The plain models hold their data too, since lmtest and car look for them in the global frame.
cases <- list(
  list(holiform(formula, plants, 2), do.call("lm", list(formula, plants))),
  list(holiform(formula, gappy, 2), do.call("lm", list(formula, gappy))),
  list(
    holiform(formula, plants, 2, weights = 1 / conc),
    do.call("lm", list(formula, plants, weights = quote(1 / conc)))
  ),
  list(holiform(counts, plants, 2, poisson), do.call("glm", list(counts, poisson, plants)))
)

# `tool` gives the same for each model as for the plain lm or glm.
expect_as_plain <- function(tool, prepare = identity) {
  for (case in cases) {
    both <- lapply(list(prepare(case[[1]]), case[[2]]), function(fit) {
      set.seed(1)
      utils::capture.output(value <- tool(fit))
      value
    })
    testthat::expect_equal(both[[1]], both[[2]], ignore_attr = TRUE)
  }
}

test_that("as_lm gives the plain model", {
  expect_s3_class(as_lm(cases[[1]][[1]]), "lm", exact = TRUE)
  expect_s3_class(as_lm(cases[[4]][[1]]), c("glm", "lm"), exact = TRUE)
  expect_as_plain(function(fit) sort(names(fit)), as_lm)
})

test_that("sandwich works, and vcovCL through as_lm", {
  skip_if_not_installed("sandwich")
  expect_as_plain(sandwich::vcovHC)
  expect_as_plain(sandwich::NeweyWest)
  expect_as_plain(function(fit) sandwich::vcovBS(fit, cluster = ~Plant, R = 5))
  expect_as_plain(function(fit) sandwich::vcovCL(fit, cluster = ~Plant, type = "HC1"))
  expect_as_plain(function(fit) sandwich::vcovCL(fit, cluster = ~Plant), as_lm)
  model <- as_lm(holiform(uptake ~ log(conc) + Plant, CO2))
  expect_equal(sqrt(sandwich::vcovCL(model, cluster = ~Plant)[2, 2]), 1.0865, tolerance = 1e-4)
})

test_that("lmtest works", {
  skip_if_not_installed("lmtest")
  expect_as_plain(lmtest::coeftest)
  expect_as_plain(lmtest::waldtest)
  expect_as_plain(function(fit) lmtest::waldtest(fit, "Type"))
  expect_as_plain(function(fit) lmtest::waldtest(update(fit, . ~ . - Type), fit))
  expect_as_plain(function(fit) lmtest::lrtest(fit, . ~ . - Type))
  expect_as_plain(function(fit) lmtest::resettest(fit)$p.value)
})

test_that("car works", {
  skip_if_not_installed("car")
  expect_as_plain(function(fit) car::residualPlots(fit, plot = FALSE))
  expect_output(car::residualPlots(cases[[1]][[1]], plot = FALSE), "Tukey test")
  expect_as_plain(car::outlierTest)
  expect_as_plain(function(fit) car::linearHypothesis(fit, "TypeMississippi = 0"))
})

test_that("boot's cross-validation works", {
  skip_if_not_installed("boot")
  error <- function(fit) {
    set.seed(1)
    boot::cv.glm(plants, fit, K = 4)$delta
  }
  expect_equal(error(cases[[4]][[1]]), error(cases[[4]][[2]]))
  weighted <- holiform(count ~ conc + Type, plants, 2, poisson, weights = conc^0.1, by = "column")
  expect_equal(error(weighted), error(glm(count ~ conc + Type, poisson, plants, conc^0.1)))
})

test_that("mice fits and pools", {
  skip_if_not_installed("mice")
  imputed <- mice::mice(airquality, m = 3, seed = 1, printFlag = FALSE)
  ours <- with(imputed, holiform(Ozone ~ Wind + Temp + Day, k = 2))
  theirs <- with(imputed, lm(Ozone ~ Wind + Temp))
  expect_equal(summary(mice::pool(ours)), summary(mice::pool(theirs)))
})

test_that("vcov gives sandwich's standard errors, in the refit's own contrasts", {
  skip_if_not_installed("sandwich")
  skip_if_not_installed("lmtest")
  skip_if_not_installed("broom")
  sums <- list(Type = "contr.sum")
  reference <- do.call("lm", list(formula, gappy, contrasts = sums))
  theirs <- list(
    sandwich::vcovHC(reference, "HC1"), sandwich::vcovCL(reference, ~Plant),
    sandwich::NeweyWest(reference, lag = 2, prewhite = FALSE)
  )
  for (case in Map(list, list("HC1", Cluster(~Plant), HAC(2)), theirs)) {
    model <- suppressWarnings(holiform(formula, gappy, 2, contrasts = sums, vcov = case[[1]]))
    expect_equal(vcov(model), case[[2]])
    expect_equal(coef(summary(model)), lmtest::coeftest(reference, case[[2]])[, ])
    expect_equal(confint(model), lmtest::coefci(reference, vcov. = case[[2]]))
    slopes <- coef(reference)[-1]
    wald <- drop(slopes %*% solve(case[[2]][-1, -1], slopes)) / 2
    expect_equal(summary(model)$fstatistic[[1]], wald)
    expect_equal(broom::tidy(model, conf.int = TRUE)$conf.low, unname(confint(model)[, 1]))
  }
  expect_output(print(summary(model)), "Standard errors are")
  model <- holiform(counts, plants, 2, poisson, vcov = "HC0")
  robust <- sandwich::vcovHC(cases[[4]][[2]], "HC0")
  expect_equal(coef(summary(model)), lmtest::coeftest(as_lm(model), robust)[, ], tolerance = 1e-4)
  expect_equal(confint(model), lmtest::coefci(as_lm(model), vcov. = robust), tolerance = 1e-4)
})

test_that("predict and anova use the robust errors too", {
  skip_if_not_installed("sandwich")
  skip_if_not_installed("lmtest")
  wider <- uptake ~ log(conc) + Type + Treatment
  model <- all_terms(wider, gappy, 3, vcov = "HC3", na.action = na.exclude)
  reference <- do.call("lm", list(wider, gappy))
  robust <- sandwich::vcovHC(reference)
  x <- model.matrix(reference)
  errors <- sqrt(diag(x %*% robust %*% t(x)))
  expect_equal(predict(model, se.fit = TRUE)$se.fit[-c(3, 9)], errors, ignore_attr = TRUE)
  new <- gappy[c(50, 3, 1), ]
  errors <- c(errors["50"], NA, errors["1"])
  reach <- function(...) unname(drop(predict(model, new, ...) %*% c(-1, 0, 1)))
  expect_equal(reach(interval = "confidence", lev = 0.9), qt(0.95, 78) * unname(errors))
  wide <- sqrt(errors^2 + sigma(reference)^2)
  expect_equal(reach(interval = "prediction"), qt(0.975, 78) * unname(wide))
  by_term <- predict(model, new[1, ], type = "terms", se.fit = TRUE)
  expect_equal(c(abs(by_term$fit / by_term$se.fit)), abs(unname(coef(summary(model))[-1, 3])))

  smaller <- do.call("lm", list(uptake ~ log(conc), gappy))
  wald <- lmtest::waldtest(reference, smaller, vcov = robust)
  expect_equal(anova(model, smaller)[2, c("F", "Pr(>F)")], wald[2, 3:4], ignore_attr = TRUE)
  expect_equal(anova(model)["Treatment", "Pr(>F)"], coef(summary(model))[4, 4])
  expect_warning(anova(model, lm(uptake ~ conc, gappy)), "every coefficient of the smaller")
  model$report$robust$covariance <- vcov(reference)
  expect_equal(anova(model), anova(reference), ignore_attr = "heading")

  model <- holiform(counts, plants, 2, poisson, vcov = "HC0")
  x <- model.matrix(model)[1:2, ]
  errors <- sqrt(diag(x %*% vcov(model) %*% t(x))) * fitted(model)[1:2]
  expect_equal(predict(model, plants[1:2, ], "response", TRUE)$se.fit, errors)
  expect_equal(anova(model)["Type", "Chisq"], coef(summary(model))[3, 3]^2)
})
