needs_python()

in_python <- function(code) {
  scope <- reticulate::py_run_string(paste0(
    "import holiform as hf, inspect\n",
    "answer = ", code
  ), local = TRUE)
  scope[["answer"]]
}

# The parameters of a Python callable, each with its default, or "" if it has none.
parameters <- function(name) {
  in_python(sprintf(paste(
    "(lambda f: {n: '' if p.default is p.empty else float(p.default)",
    "if isinstance(p.default, float) else p.default for n, p in f.items()",
    "if n != 'self' and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)})",
    "(inspect.signature(hf.%s).parameters)"
  ), name))
}

functions <- c(
  fit = "holiform", compare = "holiform_compare", design = "holiform_design",
  precompile = "holiform_precompile"
)
left_out <- c(
  load = "readRDS() opens a saved model",
  Fit = "the result is an lm or a glm",
  Relation = "relations() gives lists of class holiform_relation",
  env = "a formula has its own environment",
  `function` = "R reserves the word, so the argument of Check() is check",
  signs = "Sign() takes them by name",
  bounds = "Bounds() takes them by name",
  params = "Gurobi() takes them by name"
)

test_that("every public name of Python has an R function with its arguments and defaults", {
  names <- in_python("hf.__all__")
  names <- setdiff(names[!grepl("(Error|Warning)$", names)], names(left_out))
  for (name in names) {
    own <- formals(getExportedValue("holiform", c(functions, stats::setNames(nm = name))[[name]]))
    python <- parameters(name)
    python <- python[!names(python) %in% names(left_out)]
    expect_identical(setdiff(names(python), names(own)), character(), info = name)
    optional <- setdiff(names(Filter(function(x) !identical(x, ""), python)), "include")
    expect_equal(unname(lapply(own[optional], eval)), unname(python[optional]), info = name)
  }
  only_r <- c("subset", "offset", "na.action", "contrasts")
  expect_setequal(setdiff(names(formals(holiform)), names(parameters("fit"))), only_r)
})

test_that("every member of Python's Fit has a counterpart", {
  model <- holiform(mpg ~ wt + hp + qsec, mtcars, k = 1:2, l2 = 1, criterion = CV(2))
  ordinal <- holiform(ordered(gear) ~ mpg, mtcars, family = "ordinal")
  counts <- holiform(hp ~ wt, mtcars, family = "negbin")
  cox <- holiform(Surv(hp, am) ~ wt, mtcars, family = "cox")
  by_r <- alist(
    aic = AIC(model), anova = anova(model), bic = BIC(model), bse = coef(summary(model))[, 2],
    conf_int = confint(model), cov_params = vcov(model), deviance = deviance(model),
    df_resid = df.residual(model), dispersion = sigma(model)^2, family = family(model)$family,
    fittedvalues = fitted(model), formula = formula(model), glance = glance.holiform,
    link = family(model)$link, llf = logLik(model), nobs = nobs(model),
    null_deviance = deviance(update(model, . ~ 1)), params = coef(model),
    power = log2(family(model)$variance(2)),
    penalized_params = coef(model, penalized = TRUE), predict = predict(model),
    pvalues = coef(summary(model))[, 4], resid = resid(model), residuals = residuals(model),
    rsquared = summary(model)$r.squared, rsquared_adj = summary(model)$adj.r.squared,
    save = saveRDS, summary = summary(model), tidy = tidy.holiform, plot = plot.holiform,
    to_statsmodels = as_lm(model), tvalues = coef(summary(model))[, 3], update = update.holiform,
    classes = ordinal$lev, theta = counts$theta, thresholds = ordinal$zeta, ties = cox$method
  )
  expect_false(any(vapply(lapply(by_r, eval, environment()), is.null, TRUE)))
  members <- in_python("[name for name in dir(hf.Fit) if name[0] != '_']")
  methods <- setdiff(members, c(names(by_r), names(model$selection)))
  expect_identical(setdiff(methods, getNamespaceExports("holiform")), character())
  for (name in methods) {
    python <- parameters(paste0("Fit.", name))
    own <- as.list(formals(getExportedValue("holiform", name)))[names(python)]
    expect_equal(lapply(own, function(x) if (is.name(x)) "" else eval(x)), python, info = name)
  }
  kinds <- in_python("hf.Fit.plot.__doc__.split('kind :')[1].split('table :')[0].split('\"')[1::2]")
  expect_setequal(plot_kinds, kinds)
})
