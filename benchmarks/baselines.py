"""holiform against R's step and glmnet: Chung et al.'s Table 4, Saishu et al.'s Tables 3 and 4."""

import itertools
import warnings

import numpy as np
import pandas as pd

import holiform as hf
from benchmarks import common
from benchmarks.synthetic import CORRELATIONS, NOISE_VARIANCES, saishu_instance
from holiform.errors import MissingDependencyError

CHUNG_METHODS = ("holiform", "best subset", "forward", "step", "glmnet")
SAISHU_METHODS = ("best subset", "step", "glmnet")
RIDGE_PENALTIES = (0, 1, 3, 10, 30)


def compare(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HoliformWarning)
        return hf.compare(*args, progress=False, **options)


def chung_results(cases):
    """One row for each case and method."""
    tables = []
    for case in cases:
        data, options = common.dataset(case["data"], case["drop"]), case["options"]
        table = compare(case["formula"], data, **options)
        t_tests = table.insignificant.map(lambda terms: terms == [])
        residual_test = table.residual_p > options["residuals"]
        tables.append(
            table.assign(
                data=case["data"].removesuffix(".csv"),
                solvable=table.rules_broken["holiform"] == [],
                t_tests=t_tests,
                residual_test=residual_test,
                both=t_tests & residual_test,
                rivals=table.rules_broken.map(lambda broken: "pairing" in (broken or ())),
                off_size=table["size"].fillna(-1) != options["k"],
            )
        )
    return pd.concat(tables).reset_index()


def chung(quick):
    cases = common.cases("validated")
    results = chung_results(cases[:2] if quick else cases)
    panels = (
        ("mean relative explanatory power", results, "relative_power", "mean"),
        (
            "the same, where a valid model exists",
            results[results.solvable],
            "relative_power",
            "mean",
        ),
        ("models that pass the t-tests and the residual test", results, "both", "sum"),
        ("models that pass the t-tests", results, "t_tests", "sum"),
        ("models that pass the residual test", results, "residual_test", "sum"),
        ("models that hold a variable and its logarithm", results, "rivals", "sum"),
        ("models that miss the size asked for", results, "off_size", "sum"),
        ("mean seconds", results, "seconds", "mean"),
    )
    for title, rows, column, statistic in panels:
        parts = [*rows.groupby("data", sort=False), ("all", rows)]
        lines = []
        for name, part in parts:
            values = part.groupby("method")[column].agg(statistic)
            figure = float if statistic == "mean" else int
            counted = {"data": name, "cases": len(part) // len(CHUNG_METHODS)}
            lines.append(counted | {method: figure(values[method]) for method in CHUNG_METHODS})
        common.table(f"Chung et al.'s Table 4: {title}", lines)


def saishu_scores(rho, sigma2, k, seed):
    """For each method: RMSE, accuracy and recall as the paper defines them, and seconds."""
    train, test, truth = saishu_instance(rho, sigma2, seed)
    options = {"family": "poisson", "significance": None}

    def scores(model, seconds):
        means = model.predict(test, type="response")
        return (
            float(np.sqrt(np.mean((test.y - means) ** 2))),
            float(np.mean(np.floor(means) == test.y)),
            len(set(model.terms) & set(truth)) / len(truth),
            seconds,
        )

    # The paper imposes no tests, so its method is the best subset, with a tuned ridge penalty.
    tuning = {"l2": RIDGE_PENALTIES, "criterion": hf.Holdout(0.25)}
    seconds, tuned = common.timed(lambda: common.quiet_fit("y ~ .", train, k, **options, **tuning))
    found = {"holiform, l2 tuned": scores(tuned, seconds)}
    for method, row in compare("y ~ .", train, k, **options).loc[list(SAISHU_METHODS)].iterrows():
        refit = common.quiet_fit(f"y ~ {' + '.join(row.terms)}", train, len(row.terms), **options)
        found[method.replace("best subset", "holiform")] = scores(refit, row.seconds)
    return found


def saishu(quick):
    repetitions = 2 if quick else 10
    settings = list(itertools.product(NOISE_VARIANCES, CORRELATIONS))
    for number, k in ((3, 5),) if quick else ((3, 5), (4, 10)):
        lines = []
        for sigma2, rho in settings[:1] if quick else settings:
            runs = [saishu_scores(rho, sigma2, k, seed) for seed in range(repetitions)]
            for method in runs[0]:
                values = np.array([run[method] for run in runs])
                errors = values.std(axis=0, ddof=1) / np.sqrt(repetitions)
                cells = [f"{m:.3f} ± {e:.3f}" for m, e in zip(values.mean(0), errors, strict=True)]
                figures = zip(("RMSE", "accuracy", "recall", "seconds"), cells, strict=True)
                lines.append({"σ²": sigma2, "ρ": rho, "method": method, **dict(figures)})
        common.table(f"Saishu et al.'s Table {number}: k = {k}, mean ± standard error", lines)


def main():
    quick = common.is_quick(__doc__)
    try:
        saishu(quick)
        chung(quick)
    except MissingDependencyError as error:
        print(f"Skipped: {error}")


if __name__ == "__main__":
    main()
