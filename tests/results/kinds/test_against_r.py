"""What Cox, negative binomial, ordinal and multinomial fits show, beside R's own."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.engines.plain import Plain
from tests.families.tables import draw
from tests.support import needs_r, run_r

pytestmark = needs_r
TIMES = [0.5, 1, 3.5, 12, 30, 1e4]
COX, SPELLS = "Surv(time, event) ~ ", "Surv(start, time, event) ~ "
MODELS = {
    "efron": (COX + "a + b + g", "cox", {}),
    "one_term": (COX + "big", "cox", {}),
    "breslow": (COX + "a + c + strata(s)", "cox", {"ties": "breslow"}),
    "weighted": (COX + "a + g + big", "cox", {"weights": "w"}),
    "fractional": (COX + "a + b + strata(s)", "cox", {"weights": "share"}),
    "spells": (SPELLS + "a + b + g", "cox", {"weights": "w"}),
    "spells_in_strata": (SPELLS + "a + b + strata(s) + offset(o)", "cox", {}),
    "counted": (COX + "a + b", "cox", {"frequencies": "w"}),
    "aliased": (COX + "a + g + h", "cox", {}),
    "null_cox": (COX + "strata(s)", "cox", {}),
    "negbin": ("count ~ a + b + g + offset(o)", "negbin", {}),
    "weighted_negbin": ("count ~ big + g + h", "negbin", {"weights": "w"}),
    "logit": ("grade ~ a + b + g + offset(o)", "ordinal", {}),
    "probit": ("grade ~ a + g", "ordinal", {"link": "probit", "weights": "w"}),
    "null_ordinal": ("grade ~ 1", "ordinal", {}),
    "multinomial": ("kind ~ a + b + c + d + e + g", "multinomial", {}),
    "weighted_multinomial": ("kind ~ 0 + g + a", "multinomial", {"weights": "w"}),
    "two_classes": ("s ~ a + b", "multinomial", {}),
}
R_CODE = r"""
suppressMessages({library(survival); library(MASS); library(nnet)})
options(useFancyQuotes = FALSE, warn = -1)
d <- read.csv("d.csv", stringsAsFactors = TRUE)
d$grade <- ordered(d$grade)
new <- d[1:4, ]
new$a <- new$a + 0.3
times <- c(%s)
text <- function(x) paste(capture.output(print(x)), collapse = "\n")
report <- function(name, m) {
  out <- list(print = text(m), summary = text(summary(m)), fit = c(c(logLik(m)), AIC(m), BIC(m)))
  if (length(coef(m)) || inherits(m, "polr")) {
    out$vcov <- vcov(m)
    out$names <- rownames(vcov(m))
    out$glance <- as.list(broom::glance(m))
    out$tidy <- as.list(broom::tidy(m))
  }
  if (inherits(m, "coxph") && length(coef(m))) {
    # anova.coxph refits without the weights, and with an offset it fails.
    if (is.null(m$weights) && is.null(m$offset)) out$anova <- text(anova(m))
    link <- predict(m, new, se.fit = TRUE)
    out$lp <- cbind(link$fit, link$se.fit)
    out$fitted <- predict(m, type = "risk")
    for (type in c("martingale", "deviance", "score", "dfbeta", "dfbetas",
                   "schoenfeld", "scaledsch"))
      out[[type]] <- unname(resid(m, type))
    curves <- lapply(1:4, function(i) summary(survfit(m, new[i, ]), times, extend = TRUE))
    for (part in c("surv", "lower", "upper", "cumhaz")) out[[part]] <- t(sapply(curves, `[[`, part))
  } else if (inherits(m, "negbin")) {
    out$anova <- text(anova(m))
    out$theta <- m$theta
    out$residuals <- cbind(resid(m), resid(m, "pearson"), rstandard(m), fitted(m))
  } else if (!inherits(m, "coxph")) {
    out$probs <- unname(predict(m, new, "probs"))
    out$class <- as.character(predict(m, new))
    out$fitted <- unname(fitted(m))
    out$zeta <- m$zeta
    out$lp <- m$lp
  }
  jsonlite::write_json(out, paste0(name, ".json"), digits = NA, na = "null", force = TRUE)
}
"""


def table():
    data = draw(3).assign(big=lambda d: 1e3 * d.b + 5e3, share=lambda d: d.w / 1.7)
    data["h"] = np.where(data.g == "q", "same", np.where(data.e > 0, "up", "down"))
    return data.assign(grade=pd.Categorical(data.grade, ordered=True))


def call_in_r(formula, family, options):
    data = "d[rep(seq_len(nrow(d)), d$w), ]" if "frequencies" in options else "d"
    given = f"{formula}, {data}" + f", weights = {options.get('weights')}" * ("weights" in options)
    method, ties = options.get("link", "logistic"), options.get("ties", "efron")
    return {
        "cox": f"coxph({given}, ties = '{ties}', eps = 1e-11, model = TRUE)",
        "negbin": f"glm.nb({given}, control = glm.control(1e-11, 100))",
        "ordinal": f"polr({given}, Hess = TRUE, method = '{method}', control = list(reltol = 0))",
        "multinomial": f"multinom({given}, trace = FALSE, reltol = 0, maxit = 5000)",
    }[family]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    table().to_csv(folder / "d.csv", index=False)
    calls = (f"report('{name}', {call_in_r(*model)})" for name, model in MODELS.items())
    run_r("\n".join([R_CODE % str(TIMES)[1:-1], *calls]), folder)
    return folder


@pytest.fixture(scope="module")
def both(request, folder):
    formula, family, options = MODELS[request.param]
    k = len([x for x in formula.split("~")[1].split("+") if x.strip(" 01") and "(" not in x])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HoliformWarning)
        given = {"family": family, "significance": None, "engine": Plain(), **options}
        model = hf.fit(formula, table(), k, **given)
    return model, json.loads((folder / f"{request.param}.json").read_text())


def of(*families, without=()):
    names = [name for name, model in MODELS.items() if model[1] in families and name not in without]
    return pytest.mark.parametrize("both", names, indirect=True)


def same(ours, theirs, tolerance=1e-6):
    theirs = np.array(theirs, float).reshape(np.shape(ours))
    np.testing.assert_allclose(ours, theirs, tolerance, tolerance * np.nanmax(np.abs(theirs)) / 100)


def new_rows():
    return table().head(4).assign(a=lambda d: d.a + 0.3)


NUMBER = re.compile(r"(?<![\w|])\d+\.\d+(?:e[-+]\d+)?")
FIRST = r"(?m)^(Coefficients:|No coefficients|  n=|Null model| +coef )"


def assert_prints(ours, theirs, exact):
    """Where R's optimiser stops short, its last digits differ: then only the layout is exact."""
    theirs = theirs[re.search(FIRST, theirs).start() :].rstrip("\n")
    ours = ours[re.search(FIRST, ours).start() :][: len(theirs)]
    if exact:
        assert ours == theirs
    else:
        assert re.sub(r"\d", "0", ours) == re.sub(r"\d", "0", theirs)
        same(np.array(NUMBER.findall(ours), float), NUMBER.findall(theirs), 1e-3)


@of("cox", "negbin", "ordinal", "multinomial")
def test_text_and_likelihood(both):
    model, r = both
    exact = model.classes is None
    assert_prints(repr(model), r["print"][0], exact)
    assert_prints(str(model.summary()), r["summary"][0], exact)
    same([model.llf, model.aic, model.bic], r["fit"], 1e-8)
    if r.get("anova"):
        assert repr(model.anova()) == r["anova"][0]


@of("cox", "negbin", "ordinal", "multinomial", without=["null_cox"])
def test_tables(both):
    model, r = both
    covariance = model.cov_params().fillna(0)
    if model.family == "negbin":  # whose vcov leaves out what is aliased
        covariance = covariance.loc[model.params.notna(), model.params.notna()]
    assert [name.removeprefix("v:") for name in covariance] == r["names"]
    same(covariance, np.nan_to_num(np.array(r["vcov"], float)), 1e-4)
    tidy, glance = model.tidy().dropna(), model.glance()
    present = [x is not None for x in r["tidy"]["estimate"]]
    for name in {"term", "y.level", "coef.type"} & r["tidy"].keys():
        if model.classes != ["u", "v"]:  # broom gives the second of two classes no name
            assert tidy[name].tolist() == np.array(r["tidy"][name])[present].tolist()
    same(tidy["estimate"], np.array(r["tidy"]["estimate"])[present], 1e-5)
    for name, value in r["glance"].items():
        if name != "nobs" or model.family != "multinomial":  # broom counts rows, and BIC weights
            ours = glance[name].round(2) if name == "statistic.wald" else glance[name]
            np.testing.assert_allclose(ours, np.array(value, float), 1e-6, err_msg=name)


@of("cox", without=["null_cox"])
def test_risks_and_curves(both):
    model, r = both
    lp, error = np.array(r["lp"]).T
    same(model.predict(new_rows(), "lp"), lp)
    same(model.predict(new_rows(), "risk", "confidence").upr, np.exp(lp + 1.959964 * error))
    curves = model.predict(new_rows(), times=TIMES, interval="confidence")
    for ours, theirs in (("fit", "surv"), ("lwr", "lower"), ("upr", "upper")):
        same(curves[ours], r[theirs])
    same(model.predict(new_rows(), "cumhaz", times=TIMES), r["cumhaz"])


@of("cox", without=["null_cox", "counted"])
def test_cox_residuals(both):
    model, r = both
    same(model.fittedvalues, r["fitted"])
    for type in ("martingale", "deviance", "score", "dfbeta", "dfbetas", "schoenfeld", "scaledsch"):
        same(model.residuals(type), r[type])


@of("negbin")
def test_counts(both):
    model, r = both
    same([model.theta], r["theta"])
    columns = [model.resid, *map(model.residuals, ("pearson", "standardized")), model.fittedvalues]
    same(np.column_stack(columns), r["residuals"])


@of("ordinal", "multinomial", without=["two_classes"])
def test_classes(both):
    model, r = both
    same(model.fittedvalues, r["fitted"], 1e-5)
    if "offset" not in model.formula:  # which polr's predict forgets
        same(model.predict(new_rows()), r["probs"], 1e-5)
        assert model.predict(new_rows(), "class").tolist() == r["class"]
    if model.family == "ordinal":
        same(model.thresholds, r["zeta"], 1e-5)
        np.testing.assert_allclose(model.predict(type="link"), r["lp"], atol=1e-5)
