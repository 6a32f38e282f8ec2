"""Saishu, Kudo and Takano's (2021) studies of sparse Poisson regression, solved exactly."""

import itertools

import numpy as np
import pandas as pd

import holiform as hf
from benchmarks.common import dataset, is_quick, quiet_fit, table, timed
from benchmarks.synthetic import CORRELATIONS, NOISE_VARIANCES, saishu_instance

SIZES = (5, 10)
PAPER = {"family": "poisson", "significance": None}
RIDGES = (0, 1, 10)
BIKE_FACTORS = ("season", "mnth", "hr", "weekday", "weathersit")
BIKE_STUDIES = {"bike_day": (365, 1000), "bike_hour": (500, 100)}
"""Training rows, as in the paper, and the divisor that brings the counts under 10."""


def trial(train, test, k, truth=None, **options):
    seconds, model = timed(lambda: quiet_fit("y ~ .", train, k=k, **PAPER, **options))
    mean = np.asarray(model.predict(test, type="response"))
    scores = {
        "log-likelihood": model.llf,
        "RMSE": np.sqrt(np.mean((test.y - mean) ** 2)),
        "accuracy": np.mean(test.y == np.floor(mean)),
    }
    if truth:
        scores["recall"] = len(set(truth) & set(model.terms)) / len(truth)
    return scores | {"optimal": model.status == "optimal", "seconds": seconds}


def averaged(trials):
    """Means with their standard errors, the count of proofs, and the time that a fit takes."""
    frame = pd.DataFrame(trials)
    optimal, seconds = frame.pop("optimal"), frame.pop("seconds")
    return {name: f"{x.mean():.3f} ± {x.sem():.3f}" for name, x in frame.items()} | {
        "optimal": f"{optimal.sum()} of {len(frame)}",
        "mean s": seconds.mean(),
        "slowest s": seconds.max(),
    }


def synthetic_study(title, settings, repeats, **options):
    rows, every = [], []
    for k, sigma2, rho in settings:
        instances = (saishu_instance(rho, sigma2, seed) for seed in range(repeats))
        trials = [trial(train, test, k, truth, **options) for train, test, truth in instances]
        rows.append({"k": k, "σ²": sigma2, "ρ": rho} | averaged(trials))
        every += trials
    overall = {name: averaged(every)[name] for name in ("optimal", "mean s", "slowest s")}
    table(title, [*rows, {"k": "all"} | overall])


def bike_columns(name):
    """The data with a column for each level but the first."""
    data = dataset(name).rename(columns={"cnt": "y"})
    factors = [column for column in BIKE_FACTORS if column in data]
    return pd.get_dummies(data, columns=factors, drop_first=True, dtype=float)


def bike_study(names, sizes, repeats):
    rows = []
    for name, k in itertools.product(names, sizes):
        count, divisor = BIKE_STUDIES[name]
        data = bike_columns(name)
        data["y"] //= divisor
        shuffled = (data.sample(frac=1, random_state=seed) for seed in range(repeats))
        trials = [trial(order[:count], order[count:], k) for order in shuffled]
        rows.append({"data": name, "p": data.shape[1] - 1, "k": k} | averaged(trials))
    table("Bike rentals: random training rows, tested on the rest", rows)


def whole_bike_day(sizes):
    data, rows = bike_columns("bike_day").drop(columns="workingday"), []
    for k in sizes:
        seconds, model = timed(lambda k=k: quiet_fit("y ~ .", data, k=k, **PAPER), within=2)
        rows.append({"k": k, "deviance": model.deviance, "status": model.status, "s": seconds})
    table("bike_day: all 731 rows, undivided counts", rows)


def main():
    quick = is_quick(__doc__)
    sizes, repeats = (SIZES[:1], 2) if quick else (SIZES, 10)
    settings = list(itertools.product(sizes, NOISE_VARIANCES, CORRELATIONS))[: 1 if quick else None]
    quiet_fit("y ~ .", saishu_instance(0.35, 0.1, 0)[0], k=3, **PAPER)  # compiles, and imports
    synthetic_study("Synthetic counts: n=100, p=30, no penalty", settings, repeats)
    tuned = {"criterion": hf.Holdout(), "l2": RIDGES}
    synthetic_study(f"The same, with l2 from {RIDGES} by holdout", settings, repeats, **tuned)
    whole_bike_day(sizes)
    bike_study(["bike_day"] if quick else BIKE_STUDIES, sizes, repeats)


if __name__ == "__main__":
    main()
