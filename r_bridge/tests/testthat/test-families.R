needs_python()
for (package in c("survival", "MASS", "nnet", "broom")) skip_if_not_installed(package)
Surv <- survival::Surv # nolint: object_name_linter.
strata <- survival::strata

d <- plots(150)
d$time <- ceiling(20 * rexp(150, exp(0.5 * d$x + (d$g == "b") - 2)))
d$status <- 1 + rbinom(150, 1, 0.7)
d$visits <- rnbinom(150, size = 2, mu = exp(0.4 * d$x + (d$g == "b")))
d$grade <- cut(d$x + 1.5 * (d$g == "b") + rlogis(150), 4, c("a", "b", "c", "d"), ordered = TRUE)
d$cost <- 1 / rgamma(150, 20, 20 / (1 + d$x + (d$g == "b")))
d$noise[1:2] <- NA
used <- d[-(1:2), ]
new <- used[c(5, 9, 30), ]

case <- function(response, ours, fitter, ...) {
  model <- holiform(reformulate(c("x", "g", "noise"), response), d, 2, ours, significance = NULL)
  list(model, eval(as.call(list(fitter, reformulate(c("x", "g"), response), data = used, ...))))
}
cases <- list(
  coxph = case(quote(Surv(time, status)), "cox", quote(survival::coxph)),
  negbin = case("visits", "negbin", quote(MASS::glm.nb)),
  polr = case("grade", "ordinal", quote(MASS::polr), Hess = TRUE),
  multinom = case("grade", "multinomial", quote(nnet::multinom), trace = FALSE),
  glm = case("cost", Gamma(), quote(glm), family = quote(Gamma())),
  glm = case("cost", inverse.gaussian, quote(glm), family = quote(inverse.gaussian()))
)

test_that("each family gives R's own model, which R's generics take", {
  pdf(NULL)
  on.exit(dev.off())
  for (i in seq_along(cases)) {
    model <- cases[[i]][[1]]
    both <- function(f) {
      values <- lapply(cases[[i]], function(fit) suppressMessages(f(fit)))
      expect_equal(values[[1]], values[[2]], tolerance = 1e-3, info = names(cases)[i])
    }
    expect_identical(class(model)[1:2], c("holiform", names(cases)[i]))
    both(coef)
    both(vcov)
    both(confint)
    both(broom::tidy)
    both(function(fit) broom::glance(fit)$AIC)
    both(function(fit) predict(fit, new))
    both(function(fit) c(logLik(update(fit, . ~ . - g))))
    both(function(fit) Filter(is.numeric, as.list(anova(update(fit, . ~ . - g), fit)[2, ])))
    expect_equal(model$selection$path$criterion, BIC(model), tolerance = 1e-6)
    own <- capture.output(summary(cases[[i]][[2]]))
    heads <- grep("Std. Err|se\\(coef|AIC|Theta|Concordance", own, value = TRUE)
    expect_identical(setdiff(heads, capture.output(summary(model))), character())
    expect_output(print(model), "Status: optimal")
    expect_output(print(model), "[^\n]\n\nChecks")
    for (kind in c("diagnostics", "coefficients", "effects")) expect_silent(plot(model, kind))
    expect_equal(coef(holiform(cases[[i]][[2]], k = 2, significance = NULL)), coef(model))
  }
  expect_identical(anova(cases$multinom[[1]])$Df, c(3, 6))
  single <- update(cases$polr[[1]], k = 1)
  expect_equal(anova(single)$Chisq, coef(summary(single))[1, 3]^2)
})

test_that("a Cox model has strata, ties, starts and survival curves", {
  d$entry <- d$time / 3
  formula <- survival::Surv(entry, time, status == 2) ~ scale(x) + g + z + survival::strata(flag)
  environment(formula) <- globalenv()
  forced <- ~ scale(x) + g
  model <- holiform(formula, d, 2, "cox", ties = "breslow", subset = z < 1.5, include = forced)
  model <- reloaded(model)
  reference <- survival::coxph(
    Surv(entry, time, status == 2) ~ scale(x) + g + strata(flag), d[d$z < 1.5, ],
    ties = "breslow", model = TRUE
  )
  both <- function(f) expect_equal(f(model), f(reference))
  both(function(fit) unclass(survival::survfit(fit, d[1:3, ]))[c("time", "surv", "lower")])
  both(function(fit) predict(fit, d[1:3, ], "survival", se.fit = TRUE))
  both(function(fit) predict(fit, d[1:3, ], "risk"))
  both(function(fit) survival::cox.zph(fit)$table)
  both(function(fit) as.data.frame(anova(fit)))
  both(function(fit) as.data.frame(drop1(fit, ~g)))
  pdf(NULL)
  on.exit(dev.off())
  expect_length(plot(model, "survival", newdata = d[1:3, ])$strata, 3)
  expect_identical(update(model, ties = "efron")$method, "efron")
  null <- update(model, k = 0, include = NULL)
  expect_s3_class(null, "coxph.null")
  expect_output(print(summary(null)), "Null model")
})

test_that("a Surv may be made beforehand, and survival's other terms are refused", {
  d$outcome <- Surv(d$time, d$status)
  model <- holiform(outcome ~ ., d[c("outcome", "x", "z")], 1, "cox")
  expect_equal(coef(model), coef(survival::coxph(outcome ~ x, d)))
  expect_error(holiform(outcome ~ x, d), "family ?= ?\"cox\"")
  expect_error(holiform(outcome ~ x + cluster(g), d, family = "cox"), "Cluster(~ g)", fixed = TRUE)
  expect_error(holiform(outcome ~ survival::pspline(x), d, family = "cox"), "no terms such as")
  left <- Surv(d$time, d$status, type = "left")
  expect_error(holiform(left ~ x, d, family = "cox"), "type \"left\"")
})

test_that("variables that R computes or fills reach a Cox model's refits and curves", {
  late <- function(v) as.numeric(v > 0)
  formula <- Surv(time, status) ~ x + noise + strata(late(z))
  model <- expect_silent(all_terms(formula, d, 2, family = "cox", missing = "fill"))
  expect_identical(model$n, 150L)
  expect_equal(predict(model, d[1:3, ]), predict(model)[1:3], ignore_attr = TRUE)
  expect_equal(coef(expect_silent(update(model, . ~ . - x)))[1], coef(
    survival::coxph(Surv(time, status) ~ noise + strata(late(z)), d)
  ), tolerance = 0.1)
  expect_length(survival::survfit(model, d[1:2, ])$strata, 2)
})

test_that("robust errors are carried into each class, in its own contrasts", {
  skip_if_not_installed("sandwich")
  model <- update(cases$coxph[[1]], vcov = "HC0")
  reference <- update(cases$coxph[[2]], robust = TRUE)
  expect_equal(coef(summary(model)), coef(summary(reference)), tolerance = 1e-6)
  curves <- lapply(list(model, reference), function(fit) survival::survfit(fit, new)$std.err)
  expect_equal(curves[[1]], curves[[2]], tolerance = 1e-6)
  expect_equal(anova(model)["g", "Df"], 2)

  sums <- list(g = "contr.sum")
  summed <- update(model, k = 2, contrasts = sums)
  expect_named(coef(summed), c("x", "g1", "g2"))
  expect_equal(diff(predict(summed, new)), diff(predict(model, new)), tolerance = 1e-6)
  model <- update(cases$polr[[1]], vcov = "HC0", contrasts = sums)
  reference <- MASS::polr(grade ~ x + C(g, contr.sum), used, Hess = TRUE)
  scores <- function(values) {
    eta <- model.matrix(~ x + g, used, sums)[, -1] %*% values[1:3]
    ends <- c(-Inf, values[4:6], Inf)
    log(plogis(ends[as.integer(used$grade) + 1] - eta) - plogis(ends[used$grade] - eta))
  }
  values <- c(coef(reference), reference$zeta)
  slopes <- attr(numericDeriv(quote(c(scores(values))), "values"), "gradient")
  robust <- vcov(reference) %*% crossprod(slopes) %*% vcov(reference)
  expect_equal(unname(coef(summary(model))[, 2]), sqrt(unname(diag(robust))), tolerance = 1e-3)
  expect_equal(broom::tidy(model)$std.error, sqrt(unname(diag(robust))), tolerance = 1e-3)

  model <- update(cases$multinom[[1]], vcov = "HC0")
  expect_equal(c(t(summary(model)$standard.errors)), sqrt(unname(diag(vcov(model)))))
  expect_gt(max(abs(diag(vcov(model)) / diag(vcov(cases$multinom[[2]])) - 1)), 0.05)
})

test_that("columns on which polr and multinom go astray still get the optimum and its errors", {
  far <- transform(used, x = 1e7 + 1e5 * x)
  for (name in c("polr", "multinom")) {
    model <- expect_silent(update(cases[[name]][[1]], data = far, k = 2))
    reference <- cases[[name]][[2]]
    expect_equal(deviance(model), deviance(reference), tolerance = 1e-6)
    slopes <- grep("x$", rownames(vcov(reference)))
    expect_equal(1e10 * diag(vcov(model))[slopes], diag(vcov(reference))[slopes], tolerance = 0.02)
  }
})

test_that("penalised coefficients predict for each class", {
  for (name in c("coxph", "polr", "multinom")) {
    type <- if (name == "coxph") "expected" else "probs"
    faint <- update(cases[[name]][[1]], l2 = 1e-6)
    expect_equal(coef(faint, penalized = TRUE), coef(faint), tolerance = 1e-3)
    shrunk <- update(faint, l2 = 20)
    own <- predict(shrunk, type = type, penalized = TRUE)
    again <- predict(shrunk, used, type = type, penalized = TRUE)
    expect_equal(own, again, ignore_attr = TRUE, tolerance = if (name == "coxph") 0.1 else 1e-8)
    expect_gt(max(abs(own - predict(shrunk, type = type))), 0.02)
  }
})

test_that("an ordinal model predicts with its offset, and drops unused levels", {
  spare <- transform(used, grade = ordered(grade, c(levels(grade), "e")))
  model <- all_terms(grade ~ x + offset(z), spare, 1, family = "ordinal", link = "probit")
  expect_identical(model[c("method", "lev")], list(method = "probit", lev = levels(d$grade)))
  expect_equal(predict(model, used, type = "probs"), fitted(model))
})

test_that("the average of near-best models gives each class its probability", {
  for (name in c("polr", "multinom")) {
    model <- update(cases[[name]][[1]], k = NULL)
    alone <- near_best(model, within = 1e-6)
    expect_equal(predict(alone, new), predict(model, new, type = "probs"), tolerance = 1e-3)
    expect_equal(predict(alone), fitted(model), tolerance = 1e-3)
  }
})

test_that("a Check gets a candidate of the family's class", {
  seen <- NULL
  note <- function(fit) is.character(seen <<- union(seen, class(fit)[1]))
  for (name in names(cases)[1:4]) update(cases[[name]][[1]], rules = Check(note))
  expect_identical(seen, names(cases)[1:4])
})

test_that("a bound holds in a Cox model and an ordinal one", {
  for (name in c("coxph", "polr")) {
    model <- update(cases[[name]][[1]], rules = Bounds(x = c(0, 0.25)), include = ~ x + g)
    reference <- update(cases[[name]][[2]], . ~ g + offset(x / 4))
    table <- coef(summary(model))
    expect_equal(table[-1, ], coef(summary(reference)), tolerance = 1e-3)
    expect_identical(unname(table[1, c(1, 3)]), c(0.25, NA))
    expect_equal(c(logLik(model)), c(logLik(reference)), tolerance = 1e-6)
    expect_output(print(summary(model)), "x [c]", fixed = TRUE)
  }
})
