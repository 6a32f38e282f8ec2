"""Objects that users keep in pickles, made by public calls alone.

With a release on the path, this writes the files that later releases must open. Use its oldest
dependencies, since they cannot read what newer ones pickle:

    python tests/released/examples.py tests/fixtures/VERSION
"""

import json
import pickle
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import holiform as hf

ENV = {"root": np.sqrt, "knot": 5.0}
HAS_VCOV = hasattr(hf, "Cluster")
"""Whether this release is later than 0.1.0."""
HAS_FORMS = hasattr(hf, "Bounds")
"""Whether it is 0.2.0 or later."""


def table():
    """Forty rows, of which one has a gap. They come from a formula, and so never change."""
    i = np.arange(40)

    def noise(step):
        return np.round(np.sin(step * (i + 1.0) ** 2), 3)

    data = pd.DataFrame({"a": 5 + 4 * noise(1), "b": noise(2), "c d": noise(3)})
    data["g"] = np.array(["u", "v", "w"], object)[i % 3]
    data["o"] = pd.Categorical.from_codes(i // 3 % 3, ["low", "mid", "high"], ordered=True)
    data["w"] = 1 + i % 4
    data["y"] = 2 * data.a + 3 * data.b * (1 + i % 3) + 4 * (i % 3 == 1) + i // 3 % 3 + noise(4)
    data["count"] = np.round(data.w * np.exp(1 + data.b + 0.2 * noise(5)))
    data["hits"] = np.round(5 + 3 * data.b + noise(6))
    data["misses"] = 10 - data.hits
    data["label"] = np.where(data.b + noise(7) > 0, "yes", "no").astype(object)
    data.loc[7, "c d"] = np.nan
    return data


def many_levels():
    """Enough levels to be absorbed, among them those of `table`."""
    row = np.arange(1500)
    data = pd.DataFrame({"a": np.sin(row**2).round(3), "b": np.cos(row**2 / 3).round(3)})
    data["g"] = [["u", "v", "w"][i] if i < 3 else f"x{i}" for i in row % 600]
    return data.assign(y=(2 * data.a + row % 600 % 7 + np.sin(row**2 / 7)).round(3))


def settings():
    """Each rule, criterion and engine, with other arguments than the defaults."""
    made = {
        "together": hf.Together("a", "b"),
        "at_most_one": hf.AtMostOne("a", "`c d`"),
        "at_least_one": hf.AtLeastOne("b", "g"),
        "requires": hf.Requires("g", "a"),
        "sign": hf.Sign({"a": 1}),
        "max_correlation": hf.MaxCorrelation(0.9),
        "max_vif": hf.MaxVIF(8),
        "max_condition": hf.MaxCondition(500),
        "no_multicollinearity": hf.NoMulticollinearity(0.02),
        "significant": hf.Significant(0.1, "hc3", 99),
        "linear": hf.Linear(1e-6),
        "check": hf.Check(bool),
        "closest": hf.Closest(count=0.5),
        "cv": hf.CV(3),
        "holdout": hf.Holdout(0.3),
        "gurobi": hf.Gurobi(t_cut=True, big_m=None, MIPFocus=1),
    }
    if HAS_VCOV:
        made["cluster"], made["hac"] = hf.Cluster("g", "o"), hf.HAC(2)
        made["grouped_cv"] = hf.CV(3, groups="g", repeats=2, one_se=True)
        made["margin"] = hf.Requires("g", "a", margin=True)
    if HAS_FORMS:
        made["bounds"] = hf.Bounds({"a": (None, 1.5), "b": (0, None)})
        made["constraint"] = hf.Constraint({"a": 1, "b": 1}, lower=4, upper=4)
        made["independent"] = hf.Independent(1e-6)
    return made


def fits():
    data, given = table(), settings()
    rules = list(given.values())[: list(given).index("cv")]
    formula, short = "y ~ a + b + `c d` + g", data.head(7)
    plain = hf.fit(formula, data)
    by_month = data.set_axis(pd.period_range("2020-01", periods=len(data), freq="M"))
    made = {
        "plain": plain,
        "path": hf.fit(formula, data, range(1, 4), nbest=3, time_limit=30, n_jobs=1),
        "penalised": hf.fit("y ~ b + g*o + a", data, 4, l1=0.5, l2=2, significance=None),
        "cross_validated": hf.fit(formula, data, criterion=hf.CV(3), l2=[0, 1], seed=4),
        "rules": hf.fit(formula, data, rules=rules, residuals=1e-6, include="a"),
        "gurobi": hf.fit(formula, data, 2, engine=given["gurobi"]),
        "split": plain.split_inference(seed=1),
        "closest": hf.fit(formula, data, 4),
        "reordered": hf.fit("y ~ o:g + g + a", data, 2, include=["g", "o:g"], l2=1),
        "columns": hf.fit("y ~ a + g*b + o", data, 5, by="column", significance=None),
        "bases": hf.fit("y ~ bs(a, df=4) + log(.) + scale(b) + g", data[["y", "a", "b", "g"]]),
        "env": hf.fit("y ~ root(a) + I(b * knot) + g", data, env=ENV),
        "weighted": hf.fit("y ~ 0 + a + b", by_month, weights=data.w.to_numpy() - 1),
        "few_rows": hf.fit("y ~ a + b", {x: short[x].tolist() for x in ("y", "a", "b")}),
        "intercept": hf.fit(formula, data, 0),
        "poisson": hf.fit("count ~ a + b + g + offset(log(w))", data, family="poisson"),
        "pairs": hf.fit("cbind(hits, misses) ~ a + b", data, family="binomial", link="probit"),
        "binary": hf.fit("label ~ a + b", data, family="quasibinomial", weights="w"),
        "gamma": hf.fit("a ~ y + b", data, family="gamma"),
    }
    if HAS_VCOV:
        made |= {
            "clustered": hf.fit("y ~ a + b", data, vcov=given["cluster"], frequencies="w"),
            "autocorrelated": hf.fit("y ~ a + b + g", data, vcov=given["hac"]),
            "filled": hf.fit("y ~ a + `c d`", data, 2, vcov="HC1", missing="fill"),
            "aliased": hf.fit("y ~ g*o + I(g == 'u'):w", data.head(30), 4, significance=None),
            "grouped": hf.fit("y ~ a + b", data, criterion=given["grouped_cv"], l2="auto"),
            "tweedie": hf.fit("count ~ a + b", data, family="tweedie", power=1.3),
        }
    if HAS_FORMS:
        graded = data.assign(grade=pd.cut(data.y, 3, labels=["low", "mid", "high"]))
        loose = {"k": 2, "significance": None}
        made |= {
            "fractional": hf.fit("y ~ fp(a) + b", data.assign(y=data.y + (data.a - 5) ** 2)),
            "bounded": hf.fit("y ~ a + b + g", data, rules=[given["bounds"]]),
            "constrained": hf.fit("y ~ a + b + g", data, rules=[given["constraint"]]),
            "cox": hf.fit(
                "Surv(count + 1, w > 1) ~ a + b + strata(g)", data, family="cox", **loose
            ),
            "negbin": hf.fit("count ~ a + b", data, family="negbin"),
            "ordinal": hf.fit("grade ~ a + b", graded, family="ordinal"),
            "multinomial": hf.fit("g ~ a + b", data, family="multinomial", **loose),
            "inverse_gaussian": hf.fit("a ~ y + b", data, family="inverse_gaussian"),
            "absorbed": hf.fit("y ~ a + b + g", many_levels(), include="g", significance=None),
        }
    with tempfile.TemporaryDirectory() as folder:
        for name, source, rows in (("loaded", "env", True), ("loaded_bare", "penalised", False)):
            made[source].save(Path(folder, name), rows=rows)
            made[name] = hf.load(Path(folder, name), ENV)
    return made


def estimators():
    data = table()
    X, options = data[["a", "b", "g"]], {"rules": [hf.MaxVIF(8)], "criterion": hf.CV(3)}
    return {
        "regressor": hf.HoliformRegressor(**options).fit(X, data.y),
        "classifier": hf.HoliformClassifier(1, link="probit").fit(X, data.label),
        "unfitted_regressor": hf.HoliformRegressor(**options),
        "unfitted_classifier": hf.HoliformClassifier(1, link="probit"),
    }


def reports():
    """Whatever else the public functions return or raise."""
    data = table()
    model = hf.fit("y ~ a + b + `c d` + g", data)
    later = {"near_best": model.near_best(within=50)} if HAS_VCOV else {}
    return later | {
        "relation": hf.relations(data[["hits", "misses", "a"]])[0],
        "why_not": model.why_not("`c d`"),
        "summary": model.summary(),
        "anova": model.anova(),
        "design": hf.design("y ~ a + log(a) + g", data),
        "error": hf.DataError("No good."),
        "warning": hf.TimeLimitWarning("Too late."),
        "functions": [hf.fit, hf.load, hf.design, hf.relations, hf.compare, hf.Fit, hf.Relation],
    }


def predicted(model, data):
    return np.ravel(model.predict(data.head(6))).tolist()


def write(folder):
    """A pickle of each object, and beside it what the object gave when it was new."""
    data = table()
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, model in fits().items():
            archive.writestr(f"fits/{name}.pickle", pickle.dumps(model))
            said = {"terms": model.terms, "predicted": predicted(model, data)}
            if name not in ("split", "loaded", "loaded_bare"):
                said["updated"] = model.update(k=None, seed=1).terms
            archive.writestr(f"fits/{name}.said", json.dumps(said))
            with tempfile.TemporaryDirectory() as scratch:
                model.save(Path(scratch, "model"), rows=name != "loaded_bare")
                archive.write(Path(scratch, "model"), f"fits/{name}.json")
            # By now it has computed all that it puts off. An old protocol names objects otherwise.
            archive.writestr(f"fits/{name}.used", pickle.dumps(model, 2))
        for name, value in (settings() | estimators() | reports()).items():
            archive.writestr(f"{name}.pickle", pickle.dumps(value))
        for name, value in reports().items():
            archive.writestr(f"{name}.said", repr(value))
        for name, value in estimators().items():
            if hasattr(value, "model_"):
                predict = getattr(value, "predict_proba", value.predict)
                archive.writestr(
                    f"{name}.said", json.dumps(predict(data[["a", "b", "g"]]).tolist())
                )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hf.HoliformWarning)
    write(Path(sys.argv[1]))
