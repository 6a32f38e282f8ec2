"""Survival, counts, classes and inverse links, against R's enumeration, stepAIC and abess."""

import importlib.util
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import is_quick, quiet_fit, table, timed
from holiform.engines.native import first_use

FAMILIES = {
    "cox": {},
    "negbin": {},
    "ordinal": {},
    "multinomial": {},
    "tweedie": {"power": 1.5},
    "gamma": {"link": "inverse"},
    "inverse_gaussian": {},
}
ABESS = {
    "cox": "CoxPHSurvivalAnalysis",
    "negbin": "PoissonRegression",  # the nearest that it has
    "ordinal": "OrdinalRegression",
    "multinomial": "MultinomialRegression",
    "gamma": "GammaRegression",
}


def planted(family, p, seed=0, n=1000, correlation=0.5):
    """Neighbouring columns are correlated. A third matter, from strongly down to barely."""
    rng = np.random.default_rng(seed)
    apart = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    X = rng.multivariate_normal(np.zeros(p), correlation**apart, n, method="cholesky")
    slopes, true = np.zeros((p, 3)), rng.choice(p, p // 3, replace=False)
    slopes[true] = np.geomspace(0.5, 0.06, len(true))[:, None] * rng.choice([-1, 1], (len(true), 3))
    data, eta = pd.DataFrame(X).add_prefix("x"), X @ slopes[:, 0]
    if family == "cox":
        death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2.5, n)
        return data.assign(
            y=np.ceil(365 * np.minimum(death, censoring)), event=1 * (death < censoring)
        )
    if family == "negbin":
        return data.assign(y=rng.poisson(np.exp(1 + eta) * rng.gamma(2, 1 / 2, n)))
    if family == "ordinal":
        codes = np.searchsorted([-2, -0.7, 0.5, 2], 1.5 * eta + rng.logistic(size=n))
        return data.assign(y=pd.Categorical.from_codes(codes, list("ABCDE"), ordered=True))
    if family == "multinomial":
        codes = (np.c_[np.zeros(n), 1.5 * X @ slopes] + rng.gumbel(size=(n, 4))).argmax(axis=1)
        return data.assign(y=pd.Categorical.from_codes(codes, list("ABCD")))
    if family == "tweedie":  # a Poisson number of exponential claims, which has power 1.5
        root = np.exp(eta / 2)
        return data.assign(y=rng.gamma(rng.poisson(root), root))
    if family == "gamma":
        return data.assign(y=rng.gamma(10, 1 / (10 * np.maximum(6 + eta, 1))))
    return data.assign(y=rng.wald(np.maximum(6 + eta, 1) ** -0.5, 15))


def search(family, data, terms=None):
    """The best model by BIC; or the model with just these terms."""
    right = " + ".join(data.filter(like="x") if terms is None else terms) or "1"
    left = "Surv(y, event)" if family == "cox" else "y"
    options = {"family": family, "significance": None, "time_limit": 60, **FAMILIES[family]}
    return quiet_fit(f"{left} ~ {right}", data, None if terms is None else len(terms), **options)


def in_r(family, data, task):
    """The seconds and any terms that families.R prints; None if there is no R."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        command = ["Rscript", Path(__file__).parent / "peers" / "families.R", path, family, task]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    seconds, *terms = done.stdout.split()
    return float(seconds), terms


def by_abess(family, data):
    """Its subset of each size up to half the candidates; none if it lacks the family."""
    if family not in ABESS or importlib.util.find_spec("abess") is None:
        return []
    import abess

    X = data.filter(like="x")
    y = data.y.cat.codes if data.y.dtype == "category" else data.y
    y = data[["y", "event"]].to_numpy() if family == "cox" else y.to_numpy(float)
    subsets = []
    for size in range(1, X.shape[1] // 2 + 1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = getattr(abess, ABESS[family])(support_size=[size]).fit(X.to_numpy(), y)
        subsets.append(list(X.columns[model.coef_.reshape(X.shape[1], -1).any(axis=1)]))
    return subsets


def against_enumeration(family, p):
    data = planted(family, p)
    search(family, data)
    seconds, model = timed(lambda: search(family, data), within=1)
    row = {"family": family, "status": model.status, "holiform (s)": seconds}
    if (peer := in_r(family, data, "subsets")) is None:
        return row
    return row | {"R, every subset (s)": peer[0] * 2**p, "ratio": peer[0] * 2**p / seconds}


def against_heuristics(family, p, seeds):
    """The peers' subsets are refitted here. Positive differences are in holiform's favour."""
    tables = [planted(family, p, seed) for seed in range(seeds)]
    runs = [timed(lambda data=data: search(family, data)) for data in tables]
    data, best = tables[0], runs[0][1]
    proved = sum(model.status == "optimal" for _, model in runs)
    row = {"family": family, "proved": f"{proved} of {seeds}"}
    row["slowest (s)"] = max(seconds for seconds, _ in runs)
    if family == "tweedie":  # R gives it no likelihood to step by, and abess lacks it
        return row
    row["BIC"] = f"{best.bic:.2f}"

    def behind(subsets):
        return f"{min(search(family, data, terms).bic for terms in subsets) - best.bic:+.2f}"

    if (step := in_r(family, data, "step")) is not None:
        row |= {"stepAIC (s)": step[0], "stepAIC's BIC": behind([step[1]])}
    if subsets := by_abess(family, data):
        row["abess's best BIC"] = behind(subsets)
    return row


def shown(row):
    print(*(f"{name}: {value}" for name, value in row.items()), sep=", ", flush=True)
    return row


def main():
    quick = is_quick(__doc__)
    first_use.allowance.seconds = 0  # time the compiled search, even in a new installation
    families, (few, many, seeds) = (["cox"], (6, 9, 1)) if quick else (FAMILIES, (15, 30, 5))
    rows = [shown(against_enumeration(family, few)) for family in families]
    table(f"{few} candidates on 1,000 rows; R is timed on 40 of its subsets", rows)
    rows = [shown(against_heuristics(family, many, seeds)) for family in families]
    table(f"{many} candidates on 1,000 rows; peers are run on the first table", rows)


if __name__ == "__main__":
    main()
