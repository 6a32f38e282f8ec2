"""Seeded random models of every family, link and scale, beside R's fit of the same formula."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import holiform as hf
from holiform.families import family as registry
from tests.support import needs_r, run_r

pytestmark = needs_r
SEEDS = range(int(os.environ.get("HOLIFORM_R_MODELS", 90)))
FAMILIES = [  # those of base R that any predictor suits
    family
    for family in registry.FAMILIES
    if family.is_glm and family.name not in ("tweedie", "negbin") and not family.link.is_positive
]
KINDS = ("deviance", "pearson", "working", "response")

R_CODE = r"""
options(useFancyQuotes = FALSE, warn = -1)
report <- function(seed, formula, family, weighted) {
  d <- read.csv(paste0(seed, ".csv"), check.names = FALSE)
  environment(formula) <- environment()
  prior <- if (weighted) d$w
  linear <- family$family == "gaussian"
  m <- if (linear) lm(formula, d, weights = prior) else glm(formula, family, d, weights = prior)
  text <- function(name, x) writeLines(capture.output(print(x)), paste0(seed, ".", name))
  numbers <- function(name, x) {
    x <- as.matrix(x)
    write.table(matrix(sprintf("%.17g", x), nrow(x)), paste0(seed, ".", name),
                quote = FALSE, row.names = FALSE, col.names = FALSE)
  }
  fixed <- family$family %in% c("poisson", "binomial")
  text("summary", summary(m))
  text("print", m)
  text("anova", if (linear) anova(m) else anova(m, test = if (fixed) "Chisq" else "F"))
  numbers("fit", c(AIC(m), BIC(m), logLik(m), deviance(m), nobs(m), df.residual(m)))
  numbers("vcov", vcov(m))
  numbers("confint", if (fixed) confint.default(m, level = 0.9) else confint.lm(m, level = 0.9))
  kinds <- c("deviance", "pearson", "working", "response")
  numbers("residuals", cbind(sapply(kinds, function(k) resid(m, k)), resid(m), fitted(m)))
  numbers("scaled", cbind(rstandard(m), rstudent(m)))
  new <- d[1:4, ]
  new$x <- new$x * 1.1
  if (linear) {
    numbers("confidence", predict(m, new, interval = "confidence", level = 0.9))
    numbers("prediction", predict(m, new, interval = "prediction", weights = 1:4))
  } else {
    link <- predict(m, new, se.fit = TRUE)
    reach <- link$se.fit * if (fixed) qnorm(0.95) else qt(0.95, df.residual(m))
    limits <- cbind(link$fit, link$fit - reach, link$fit + reach)
    numbers("link", limits)
    numbers("confidence", matrix(family$linkinv(limits), 4))
  }
}
"""


def random_model(seed):
    """Data, a formula, its number of terms, a family, and whether it has weights."""
    rng = np.random.default_rng(seed)
    family = FAMILIES[0] if seed % 3 == 0 else FAMILIES[1 + rng.integers(len(FAMILIES) - 1)]
    n = int(rng.choice([9, 12, 30, 200] if family.is_gaussian else [60, 150, 400]))
    x, z, u = rng.normal(size=(3, n))
    g = np.resize(["low", "mid", "top"], n)
    strength = 10 ** rng.uniform(-1, 2) if family.is_gaussian else rng.uniform(0, 0.5)
    eta = strength * (x - 0.5 * z + (g == "mid"))
    long = "a rather long name for a column" + ", and more" * rng.integers(4)
    data = pd.DataFrame({"x": x, "z": z + rng.choice([0, 3, 100]), long: u, "g": g})
    data[["x", "z", long]] *= 10 ** rng.uniform(-1, 1, 3) ** rng.choice([1, 1, 3], 3)
    data["x"] *= 10.0 ** rng.choice([0, 0, 0, -7, -3, 4, 8])
    data["t"], data["w"] = rng.uniform(0.5, 2, n), rng.integers(n < 30 or seed % 2, 5, n)
    weighted, left = rng.random() < 0.4, "y"
    if family.is_gaussian:
        data["y"] = (eta + rng.normal(size=n) + rng.choice([0, 50])) * 10 ** rng.uniform(-6, 8)
        data["t"] *= data["y"].std()
    elif family.distribution.name == "poisson":
        data["y"] = rng.poisson(np.exp(eta + rng.uniform(0, 7)))
    elif family.distribution.name == "gamma":
        shape = rng.uniform(1, 30)
        data["y"] = rng.gamma(shape, np.exp(eta + rng.uniform(-6, 10)) / shape)
    else:
        style = rng.choice(["binary", "pair", "share"])
        data["m"] = 1 if style == "binary" else rng.integers(1, 30, n)
        data["y"] = rng.binomial(data["m"], special.expit(eta))
        if style == "pair":
            left = "cbind(y, m - y)"
        elif style == "share":
            data["y"], data["w"], weighted = data["y"] / data["m"], data["m"], True
        elif rng.random() < 0.3:
            data["w"] *= rng.uniform(0.5, 1.5, n)
    terms = [term for term in ("x", "z", f"`{long}`", "g") if rng.random() < 0.65]
    if n > 12 and {"x", "g"} <= set(terms) and rng.random() < 0.5:
        terms.append("x:g")
    # With nothing to stand in for the intercept, R's own iteration can diverge for these.
    plain = family.distribution.name in ("gaussian", "binomial") or terms == ["g"]
    right = ["0" if terms and plain and rng.random() < 0.2 else "1", *terms]
    if rng.random() < 0.25:
        right.append("offset(t)" if family.is_gaussian else "offset(log(t))")
    return data, f"{left} ~ {' + '.join(right)}", len(terms), family, weighted


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, calls = tmp_path_factory.mktemp("r"), []
    for seed in SEEDS:
        data, formula, _, family, weighted = random_model(seed)
        data.to_csv(folder / f"{seed}.csv", index=False)
        in_r = f'{family.name.replace("gamma", "Gamma")}("{family.link.name}")'
        calls.append(f"report({seed}, {formula}, {in_r}, {str(weighted).upper()})")
    run_r(R_CODE + "\n".join(calls), cwd=folder)
    return folder


@pytest.fixture(scope="module", params=SEEDS)
def pair(request, folder):
    """Our fit, its data, and a function that reads one of R's answers."""
    data, formula, k, family, weighted = random_model(request.param)
    options = {
        "family": family.name,
        "link": family.link.name,
        "weights": "w" if weighted else None,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HoliformWarning)
        model = hf.fit(formula, data, k, significance=None, **options)
    return model, data, lambda name: (folder / f"{request.param}.{name}").read_text()


def assert_close(ours, theirs, tolerance=1e-7):
    rows = [line.replace("NA", "nan").split() for line in theirs.splitlines()]
    expected = np.array(rows, dtype=float)
    actual = np.asarray(ours, dtype=float).reshape(expected.shape)
    scale = np.abs(np.nan_to_num(expected)).max(axis=0) + 1e-300
    np.testing.assert_allclose(actual / scale, expected / scale, rtol=0, atol=tolerance)


def from_line(text, *headings):
    lines = text.rstrip("\n").split("\n")
    return lines[next(i for i, line in enumerate(lines) if line.startswith(headings)) :]


def test_matches_r(pair):
    model, data, r = pair
    if "misses the maximum" in str(model.summary()):
        assert model.deviance < float(r("fit").split()[3]) * (1 - 1e-7)
    else:
        check_text(model, r)
        check_numbers(model, data, r)


def check_text(model, r):
    assert from_line(repr(model), "Coefficients:") == from_line(r("print"), "Coefficients:")
    assert repr(model.anova()).split("\n") == r("anova").rstrip("\n").split("\n")
    headings = "Residuals:", "Weighted Residuals:", "Coefficients:"
    ours, theirs = (from_line(text, *headings) for text in (str(model.summary()), r("summary")))
    if model.family == "gaussian" and "offset" in model.formula and len(model.terms):
        # Older releases of R count the offset as explained variation; test_fit.py covers these.
        theirs = theirs[:-2]
    assert ours[: len(theirs)] == theirs


def check_numbers(model, data, r):
    fit = [model.aic, model.bic, model.llf, model.deviance, model.nobs, model.df_resid]
    assert_close([fit], " ".join(r("fit").split()), 1e-9)
    assert_close(model.cov_params(), r("vcov"))
    assert_close(model.conf_int(level=0.9).T, transposed(r("confint")))
    used = (data["w"] > 0) | (model.nobs == len(data))
    table = pd.concat([*map(model.residuals, KINDS), model.resid, model.fittedvalues], axis=1)
    # R takes a binomial response of no weight to be zero, whatever it is.
    rows = used | ("binomial" not in model.family)
    assert_close(table[rows], "\n".join(np.array(r("residuals").splitlines())[rows]))
    scaled = pd.concat(map(model.residuals, ("standardized", "studentized")), axis=1)
    # R takes a GLM's leverages from the weights of the step before its last.
    assert_close(scaled[used], r("scaled"), 1e-7 if model.family == "gaussian" else 1e-3)

    new = data.head(4).assign(x=lambda d: d["x"] * 1.1)
    assert_close(model.predict(new, interval="confidence", level=0.9), r("confidence"))
    if model.family == "gaussian":
        limits = model.predict(new, interval="prediction", weights=[1, 2, 3, 4])
        assert_close(limits, r("prediction"))
    else:
        assert_close(model.predict(new, "link", "confidence", 0.9), r("link"))


def transposed(text):
    return "\n".join(map(" ".join, zip(*map(str.split, text.splitlines()), strict=True)))
