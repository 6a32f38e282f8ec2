"""False alarms, power and coverage after selection: the printed figures and the adjusted ones."""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import holiform as hf
from benchmarks.common import quiet_fit, table
from benchmarks.synthetic import correlated_columns

LEVEL = 0.05
DATA_SETS = 500


class Scenario(NamedTuple):
    family: str
    rows: int
    columns: int
    rho: float
    slope: float
    """Of x1, x4 and x7; every other is zero."""
    k: int | None
    splits: int


SCENARIOS = {
    "pure noise": Scenario("gaussian", 100, 30, 0.0, 0.0, 3, 20),
    "three true terms": Scenario("gaussian", 100, 30, 0.35, 0.6, None, 20),
    "pure noise, BIC": Scenario("gaussian", 100, 30, 0.0, 0.0, None, 20),
    "Poisson, three true terms": Scenario("poisson", 100, 12, 0.0, 0.3, None, 20),
}


def simulate(scenario, seed):
    """The data, the true slopes and the covariance of the columns."""
    generator = np.random.default_rng(seed)
    data, covariance = correlated_columns(generator, scenario.rows, scenario.columns, scenario.rho)
    slopes = pd.Series(0.0, data.columns)
    slopes[["x1", "x4", "x7"]] = scenario.slope
    signal = data @ slopes
    if scenario.family == "poisson":
        y = generator.poisson(np.exp(1 + signal))
    else:
        y = signal + generator.standard_normal(scenario.rows)
    return data.assign(y=y), slopes, pd.DataFrame(covariance, data.columns, data.columns)


def covered_given_rows(model, limits, data, slopes):
    """For each selected term, whether its interval holds its slope in the true mean's own fit."""
    X = np.column_stack([np.ones(len(data)), data[model.terms]])
    target = np.linalg.lstsq(X, data[slopes.index] @ slopes, rcond=None)[0][1:]
    low, high = limits.loc[model.terms, ["lower", "upper"]].to_numpy().T
    return pd.Series((low <= target) & (target <= high), model.terms, bool)


def covered(model, slopes, covariance):
    """For each selected term, whether its interval holds its slope in the population's own fit.

    With normal columns, and an identity or log link, that is the projection of the true slopes.
    """
    terms = list(model.terms)
    target = np.linalg.solve(covariance.loc[terms, terms], covariance.loc[terms] @ slopes)
    low, high = model.conf_int().loc[terms].to_numpy().T
    return pd.Series((low <= target) & (target <= high), terms, bool)


def one_data_set(name, seed):
    scenario = SCENARIOS[name]
    data, slopes, covariance = simulate(scenario, seed)
    options = {"family": scenario.family, "n_jobs": 1, "progress": False, "seed": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HoliformWarning)
        model = hf.fit("y ~ .", data, scenario.k, **options)
        adjusted, split = model.adjusted_pvalues(scenario.splits), model.split_inference()
    methods = {
        "printed": (model.pvalues, model, covered(model, slopes, covariance)),
        "split_inference, Bonferroni": (
            split.pvalues * len(split.terms),
            split,
            covered(split, slopes, covariance),
        ),
        "adjusted_pvalues": (adjusted, None, pd.Series([], dtype=bool)),
    }
    if scenario.family == "gaussian":
        limits = model.selective_inference(1 - LEVEL, time_limit=None)
        hits = covered_given_rows(model, limits, data, slopes)
        methods["selective_inference, Bonferroni"] = limits.pvalue * len(model.terms), model, hits
    rows = []
    for method, (pvalues, fitted, hits) in methods.items():
        found = pvalues.reindex(slopes.index) <= LEVEL
        of_noise = hits[(slopes[hits.index] == 0).to_numpy()]
        rows.append(
            {
                "scenario": name,
                "method": method,
                "valid": float(fitted.status == "optimal") if fitted else np.nan,
                "alarm": found[slopes == 0].any(),
                "power": found[slopes != 0].mean(),
                "covered": hits.sum(),
                "intervals": len(hits),
                "noise covered": of_noise.sum(),
                "noise intervals": len(of_noise),
            }
        )
    return rows


def summarise(results):
    def percent(part, whole):
        return f"{part / whole:.1%}" if whole else None

    for (name, method), runs in results.groupby(["scenario", "method"], sort=False):
        total = runs.sum(numeric_only=True)
        yield {
            "scenario": name,
            "method": method,
            "search found a valid model": percent(total.valid, runs.valid.count()),
            "any false alarm": f"{runs.alarm.mean():.1%} ± {runs.alarm.sem():.1%}",
            "power": percent(total.power, runs.power.count()),
            "coverage": percent(total.covered, total.intervals),
            "coverage, noise terms": percent(total["noise covered"], total["noise intervals"]),
        }


def run(count):
    """A row for each scenario, data set and method."""
    for scenario in SCENARIOS.values():  # compiles once, before the workers would each do so
        quiet_fit("y ~ .", simulate(scenario, 0)[0], family=scenario.family)
    names, seeds = zip(*((name, seed) for name in SCENARIOS for seed in range(count)), strict=True)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(None, context, _one_blas_thread) as pool:
        batches = pool.map(one_data_set, names, seeds, chunksize=5)
        return pd.DataFrame([row for rows in batches for row in rows])


def _one_blas_thread():
    threadpool_limits(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run of a few seconds")
    parser.add_argument("--data-sets", type=int, default=DATA_SETS, help="for each scenario")
    arguments = parser.parse_args()
    count = 1 if arguments.quick else arguments.data_sets
    table("Scenarios", [{"scenario": name} | s._asdict() for name, s in SCENARIOS.items()])
    table(f"{count} data sets each, at level {LEVEL}", list(summarise(run(count))))


if __name__ == "__main__":
    main()
