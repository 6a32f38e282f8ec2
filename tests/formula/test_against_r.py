"""Names and values of model matrices, compared with live R."""

import itertools
import json
import random
import warnings

import numpy as np
import pandas as pd
import pytest

from holiform.matrix import Recipe, build_design
from tests.support import needs_r, run_r

pytestmark = needs_r

R_SCRIPT = r"""
library(splines)
read <- function(path) {
  d <- read.csv(path, check.names = FALSE, stringsAsFactors = TRUE, encoding = "UTF-8")
  d$o <- factor(d$o, levels = c("lo", "mid", "hi", "top", "max", "unused"), ordered = TRUE)
  d$day <- as.Date(d$day)
  d
}
d <- read("fit.csv"); new <- read("new.csv")
answer <- function(text) suppressWarnings({
  fit <- lm(as.formula(text), d, x = TRUE)
  right <- delete.response(terms(fit))
  frame <- model.frame(right, new, xlev = fit$xlevels)
  list(terms = I(attr(right, "term.labels")), columns = I(as.character(colnames(fit$x))),
       X = I(c(fit$x)), assign = I(as.integer(fit$assign)),
       new = I(c(model.matrix(right, frame, contrasts.arg = fit$contrasts))))
})
cat(jsonlite::toJSON(lapply(readLines("formulas.txt", encoding = "UTF-8"), answer), digits = NA))
"""


def sample(n, seed, spread):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": rng.normal(size=n).round(3),
            "x": rng.uniform(3 - spread, 7 + spread, n).round(3),
            "z": rng.normal(0, spread, n).round(3),
            "w": rng.uniform(1, 2, n).round(3),
            "k": rng.permutation(np.resize([4, 10, 6, 100000], n)),
            "g": rng.permutation(np.resize(["a", "b", "c"], n)),
            "h": rng.permutation(np.resize(["u", "v"], n)),
            "l": rng.permutation(np.resize([True, False], n)),
            "o": pd.Categorical(
                rng.permutation(np.resize(["lo", "mid", "hi", "top", "max"], n)),
                ["lo", "mid", "hi", "top", "max", "unused"],
                ordered=True,
            ),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            **{name: rng.uniform(1, 2, n).round(3) for name in ("2nd dose", "if", "größe", "m²")},
        }
    )


FIT, NEW = sample(90, 1, 1), sample(10, 2, 2.5)


def ask_r(formulas, folder):
    FIT.to_csv(folder / "fit.csv", index=False)
    NEW.to_csv(folder / "new.csv", index=False)
    for name in ("fit.csv", "new.csv"):
        text = (folder / name).read_text("utf-8")
        (folder / name).write_text(text.replace("True", "TRUE").replace("False", "FALSE"), "utf-8")
    (folder / "formulas.txt").write_text("\n".join(formulas) + "\n", "utf-8")
    return json.loads(run_r(R_SCRIPT, cwd=folder))


def quietly(formula, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return build_design(formula, FIT, **options)


def assert_same(model, answer, context):
    assert list(model.columns) == answer["columns"], context
    saved = Recipe.from_json(json.loads(json.dumps(model.recipe.to_json())))
    for ours, theirs in ((model.X, answer["X"]), (saved.matrix(NEW)[0], answer["new"])):
        np.testing.assert_allclose(ours.ravel("F"), theirs, rtol=1e-9, atol=1e-10, err_msg=context)


def admissible(design, subset):
    return all(
        set(subset).isdisjoint(c.excludes) and all(set(subset) & set(group) for group in c.needs)
        for c in (design.candidates[i] for i in subset)
    )


def coded(design, names):
    """The admissible choices of one coding for each named term."""
    choices = itertools.product(*map(design.lookup, names))
    return [subset for subset in choices if admissible(design, subset)]


def full_model(design):
    (subset,) = coded(design, dict.fromkeys(c.name for c in design.candidates))
    return design.model(subset)


WRITTEN = [
    "y ~ .",
    "log(w) ~ . - day - o",
    "y ~ poly(x, 3) + poly(z,1) + poly(w, deg=2, raw=T) + poly(day, 2)",
    "y ~ bs(x) + bs(z, df=6) + bs(w, 4, degree=1)",
    "y ~ bs(x, knots=c(4,5.5), degree=2) + bs(z, df=5, intercept=TRUE)",
    "y ~ bs(x, df=5, Boundary.knots=c(0,10)) + bs(z, knots=quantile(z, c(.3,.6)))",
    *(f"y ~ ns(x, {df}) + ns(z, df={df + 1}, intercept=TRUE)" for df in range(1, 7)),
    "y ~ ns(x) + ns(z, knots=-1:1) + ns(w, 3, Boundary.knots=c(1.2, 1.8))",
    "y ~ scale(x) + scale(z, scale=FALSE) + scale(w, center=FALSE) + scale(k, center=2, scale=3)",
    "y ~ o + ordered(k) + as.numeric(o) + I(o > 'mid')",
    "y ~ 0 + o + ordered(g)",
    "y ~ factor(k) + as.factor(l) + factor(round(x) > 5) + factor(k / 4 * 4)",
    "y ~ relevel(g, ref='c') + relevel(factor(k), '10') + relevel(h, 2)",
    "y ~ factor(g, levels=c('c','a','b')) + factor(h, labels=c('one','two'))",
    "y ~ I(x^2) + I(-x^2) + I(2^-z) + I(x^w^2) + I(x - z - w) + I(x/w/2) + I((x+1)*z)",
    "y ~ I(z %% 2) + I(z %/% 0.3) + I(-x %% 3 * 2) + I(x**2)",
    "y ~ I(x > 5 & !l | z <= 0) + I(!x > 5) + I(g == 'a') + I(g != 'b') + I(l == TRUE)",
    "y ~ I(g %in% c('a','b')) + I(k %in% 4:6) + I(l * x) + I(l + 1) + I(k == '10')",
    "y ~ I(x*100000 + 1e-4 + 0.001 + 123456.0 + 1e15 * 0 + 1234567.891 + .5 + 120000)",
    "y ~ log(x) + log(x, 3) + log2(w) + log10(w) + log1p(w) + exp(z) + sqrt(x) + abs(z)",
    "y ~ sin(2*pi*x) + pmax(x - 5, 0) + ifelse(l, x, 0) + ifelse(z > 0, 'up', 'down')",
    "y ~ I(day > '2021-01-01') + I(day - as.Date('2020-06-01')) + round(x, 1) + floor(z)",
    "y ~ `2nd dose` * g + log(`if`) + größe + `m²` + `x`",
    "y ~ x:z + x:g",
    "y ~ 0 + x:g + x:h",
    "y ~ 0 + x + x:g",
    "y ~ 0 + x:g + z:h + g:h",
    "y ~ l + g - 1",
    "y ~ g/x + (z + w)/h + l %in% g",
    "y ~ poly(x, 2):g + o:l",
    "y ~ (x + z + g + h)^3 - x:z",
    "y ~ -1 + x + 1",
    "y ~ x - 0",
    "y ~ 1",
    "y ~ z:x + x + z + offset(w)",
]


def test_written_formulas(tmp_path):
    answers = ask_r(WRITTEN, tmp_path)
    for formula, answer in zip(WRITTEN, answers, strict=True):
        design = quietly(formula, by="column")
        assert_same(design.model(range(len(design.candidates))), answer, formula)
        names = dict.fromkeys(c.name for c in quietly(formula).candidates)
        assert list(names) == answer["terms"], formula


def test_translated_and_automatic_terms_give_formulas_that_r_fits_alike(tmp_path):
    formulas = [
        "y ~ C(k) + C(g, Treatment('b')) + np.log(Q('2nd dose')) + I(x**2) + center(z)",
        "y ~ C(k, Treatment(reference=6)) + C(g, Sum) + np.power(x + 1, 2) + (z > 0)",
        "y ~ C(g, Helmert) + C(k, Poly) + C(h, levels=['v', 'u']) + standardize(x)",
        "y ~ log(.) + poly(., 2) - z",
    ]
    models = [full_model(quietly(formula)) for formula in formulas]
    for model, answer in zip(models, ask_r([m.formula for m in models], tmp_path), strict=True):
        assert_same(model, answer, model.formula)


def random_side(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        return rng.choice(["x", "z", "w", "g", "h", "l", "g", "h", "poly(w, 2)", "ordered(g)"])
    a, b = random_side(rng, depth - 1), random_side(rng, depth - 1)
    shapes = ["{} + {}"] * 5 + ["({}):({})"] * 3
    shapes += ["({})*({})", "({})/({})", "({} + {})^2", "({}) %in% ({})", "{} + x:g - ({})"]
    return rng.choice(shapes).format(a, b)


def random_formulas(count, seed):
    rng = random.Random(seed)
    return [
        f"y ~ {rng.choice(['', '0 + '])}{random_side(rng, rng.choice([2, 2, 3]))}"
        for _ in range(count)
    ]


def test_random_formulas(tmp_path):
    formulas = random_formulas(120, seed=1)
    for formula, answer in zip(formulas, ask_r(formulas, tmp_path), strict=True):
        design = quietly(formula, by="column")
        assert_same(design.model(range(len(design.candidates))), answer, formula)


@pytest.mark.parametrize("start", ["", "0 + "])
def test_each_set_of_terms_has_one_coding_and_it_is_rs(start, tmp_path):
    rng = random.Random(2)
    pool = [":".join(x) for n in (1, 2, 2, 3) for x in itertools.permutations("xzghl", n)]
    sides = ["x:g + z:h + g:h + h:w", "z:h + x:g + w:h + g:h", "g + h + l + x + g:h"]
    sides += [" + ".join(rng.sample(pool, 5) + rng.sample("xzghl", i % 3)) for i in range(30)]
    models = []
    for i, side in enumerate(sides):
        design = quietly(f"y ~ {start}{side}")
        terms = {c.name: {design.candidates[m].name for m in c.margins} for c in design.candidates}
        found = []
        for size in range(1, len(terms) + 1):
            for names in itertools.combinations(terms, size):
                subsets = coded(design, names)
                assert len(subsets) == all(terms[name] <= set(names) for name in names), names
                found += subsets
        models += map(design.model, found if i < 3 else rng.sample(found, 5))
    for model, answer in zip(models, ask_r([m.formula for m in models], tmp_path), strict=True):
        assert_same(model, answer, model.formula)
        assert list(model.terms) == answer["terms"]
        assert [t + 1 for t in model.assign] == answer["assign"]
