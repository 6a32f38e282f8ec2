"""Held-out deviance and number of coefficients on public tables, beside R's cv.glmnet.

Name tables to run only those.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.genmod import families

import holiform as hf
from benchmarks.common import quiet_fit, table
from benchmarks.real_tables import FURTHER, listed_cases, read
from holiform.matrix import build_design

FAMILIES = {
    "gaussian": families.Gaussian(),
    "binomial": families.Binomial(),
    "poisson": families.Poisson(),
}
TRAINING_SHARE = 0.7


def split(data, seed):
    """Training and test rows. A test row with a level that the others lack is left out."""
    order = np.random.default_rng(seed).permutation(len(data))
    cut = round(TRAINING_SHARE * len(data))
    training, test = data.iloc[order[:cut]], data.iloc[order[cut:]]
    for name in data.select_dtypes(exclude="number"):
        if data[name].nunique() < len(data) / 10:
            test = test[test[name].isin(training[name])]
    return training, test


def lasso(case, training, test):
    """The test responses, the lasso's means for them, and its number of slopes."""
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        design = build_design(case["formula"], pd.concat([training, test]))
        frame = pd.DataFrame(np.column_stack([design.X, design.response.values]))
        paths = Path(folder, "training.csv"), Path(folder, "test.csv")
        frame[: len(training)].to_csv(paths[0], index=False)
        frame[len(training) :].to_csv(paths[1], index=False)
        command = ["Rscript", Path(__file__).with_name("peers") / "lasso.R", *paths, case["family"]]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    slopes, *means = printed.split()
    return design.response.values[len(training) :], np.array(means, float), int(slopes)


def compare(case, seed, time_limit):
    training, test = split(read(case), seed)
    y, means, slopes = lasso(case, training, test)
    options = {"family": case["family"], "time_limit": time_limit}
    quiet_fit(case["formula"], training, 1, significance=None, **options)  # load the search
    model = quiet_fit(
        case["formula"], training, criterion=hf.CV(5), l2="auto", significance=None, **options
    )
    family, own = FAMILIES[case["family"]], len(model.params) - 1
    return {
        "table": case["item"],
        "terms": len(model.terms),
        "l2": model.l2,
        "slopes": own,
        "lasso's slopes": slopes,
        "ratio of slopes": own / max(slopes, 1),
        "ratio of deviances": family.deviance(y, model.predict(test).to_numpy())
        / family.deviance(y, means),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--further", action="store_true", help="ten other tables")
    parser.add_argument("--seed", type=int, default=0, help="of the 70/30 split")
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--quick", action="store_true", help="a smoke run of a few seconds")
    given = parser.parse_args()
    if given.quick:
        given.tables, given.time_limit = ["Carseats"], 1
    if shutil.which("Rscript") is None:
        print("Skipped: R is not installed.")
        sys.exit(0)
    cases = listed_cases()
    if given.tables:
        cases = [case for case in cases if case["item"] in given.tables]
    else:
        cases = cases[-len(FURTHER) :] if given.further else cases[: -len(FURTHER)]
    rows = []
    for case in cases:
        rows.append(compare(case, given.seed, given.time_limit))
        print(rows[-1], file=sys.stderr, flush=True)
    medians = pd.DataFrame(rows).filter(like="ratio").median()
    table("Against the lasso at lambda.min", [*rows, {"table": "median", **medians}])


if __name__ == "__main__":
    main()
