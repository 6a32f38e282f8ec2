"""Whole warm `fit` calls beside the peers, at one thread and at two.

Name studies to run only those. A peer that is absent is skipped with the reason.
"""

import argparse
import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import peers
from benchmarks.common import cases, dataset, quiet_fit, table, timed
from benchmarks.synthetic import correlated_columns, saishu_instance


def last(data, response):
    return pd.concat([data.drop(columns=response), data[response].rename("y")], axis=1)


def ours(data, k, **options):
    """Seconds at one thread and at two, and the model."""
    options = {"significance": None, "time_limit": LIMIT, **options}
    formula, within = options.pop("formula", "y ~ ."), options.pop("within", 1.5)
    one, _ = timed(lambda: quiet_fit(formula, data, k, n_jobs=1, **options), within=within)
    two, model = timed(lambda: quiet_fit(formula, data, k, n_jobs=2, **options), within=within)
    return one, two, model


def deviance(data, terms, **options):
    formula = f"y ~ {' + '.join(f'`{term}`' for term in terms) or 1}"
    return quiet_fit(formula, data, len(terms), significance=None, pairing=False, **options).path


def versus(work, timing, name, run, data, by="deviance", **options):
    """One row: our times, the peer's, and how its optimum compares with ours."""
    one, two, model = timing
    row = {"work": work, "1 thread (s)": one, "2 threads (s)": two, "status": model.status}
    row |= {"peer": name, "peer (s)": run.seconds or run.note}
    if run.seconds:
        more = "> " * (run.note == "stopped")
        row["peer (s)"] = f"{more}{run.seconds:.3g}"
        row |= {f"ratio at {n}": f"{more}{run.seconds / t:,.1f}" for n, t in ((1, one), (2, two))}
        RATIOS[f"{work}: {name}"] = run.seconds / two, bool(more)
    if run.subsets:
        theirs = np.array([deviance(data, terms, **options)[by].iloc[0] for terms in run.subsets])
        excess = theirs / model.path[by].to_numpy() - 1
        worst = excess[np.abs(excess).argmax()]
        row["peer's optimum"] = "same" if abs(worst) < 1e-7 else f"{worst:+.2%}"
    return row


def small():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(32, 11))).add_prefix("x")
    data["x0"] += data.x1 + data.x2
    rows = []
    for work, k in (("32 rows, 10 columns, k=2", 2), ("the same at k=5, with no valid model", 5)):
        seconds, model = timed(lambda k=k: quiet_fit("x0 ~ .", data, k), within=1)
        printed, _ = timed(lambda k=k: str(quiet_fit("x0 ~ .", data, k).summary()), within=1)
        rows.append(
            {"work": work, "status": model.status, "fit (s)": seconds, "with summary (s)": printed}
        )
    table("A small fit", rows)


def real():
    diabetes, communities = dataset("diabetes64"), dataset("communities")
    diabetes, communities = last(diabetes, "y"), last(communities, "ViolentCrimesPerPop")
    rows = []
    for name, data, k, peer in [
        ("diabetes64", diabetes, 8, "leaps"),
        ("diabetes64", diabetes, 10, "lmSubsets"),
        ("communities", communities, 5, "lmSubsets"),
        ("diabetes64", diabetes, None, "lmSelect"),
    ]:
        run = peers.in_r(peer, data, 4 * LIMIT, k or 0)
        work = f"{name}, " + (f"k={k}" if k else "best BIC")
        rows.append(versus(work, ours(data, k), peer, run, data, "deviance" if k else "bic"))
    run = peers.Run(note="gurobipy is not installed")
    if importlib.util.find_spec("gurobipy"):
        options = {"significance": None, "engine": "gurobi", "time_limit": LIMIT / 2}
        seconds, model = timed(lambda: quiet_fit("y ~ .", diabetes, 8, **options))
        run = peers.Run(seconds, [model.terms], note="stopped" * (model.status != "optimal"))
    rows.append(versus("diabetes64, k=8", ours(diabetes, 8), "Gurobi", run, diabetes))
    run = peers.abess(diabetes, 10)
    rows.append(versus("diabetes64, k=10", ours(diabetes, 10), "abess (no proof)", run, diabetes))
    table("Least squares on real data", rows)


def long_searches():
    communities = last(dataset("communities"), "ViolentCrimesPerPop")
    bike = next(case for case in cases("best_subset") if case["data"] == "bike_hour.csv")
    options = {key: value for key, value in bike["options"].items() if key != "k"}
    rows = []
    for work, (one, two, model) in {
        "communities, k=9": ours(communities, 9, within=20),
        "diabetes64, k=16": ours(dataset("diabetes64"), 16, within=15),
        "bike_hour, Poisson, k=5": ours(
            dataset("bike_hour"), 5, formula=bike["formula"], within=25, **options
        ),
    }.items():
        rows.append(
            {"work": work, "status": model.status, "1 thread (s)": one, "2 threads (s)": two}
        )
    listed = [(case, dataset(case["data"], case["drop"])) for case in cases("validated")]

    def settle(n_jobs):
        fits = [quiet_fit(c["formula"], data, n_jobs=n_jobs, **c["options"]) for c, data in listed]
        return sum(
            model.status == c["status"]
            and abs(model.deviance / (c["deviance"] or model.deviance) - 1) < 1e-7
            for model, (c, _) in zip(fits, listed, strict=True)
        )

    quiet_fit(listed[0][0]["formula"], listed[0][1], **listed[0][0]["options"])
    (one, _), (two, right) = timed(lambda: settle(1)), timed(lambda: settle(2))
    row = {"work": "Chung et al.'s 96 cases", "status": f"{right} as the reference"}
    rows.append(row | {"1 thread (s)": one, "2 threads (s)": two})
    table(
        "Longer searches",
        [row | {"gain": row["1 thread (s)"] / row["2 threads (s)"]} for row in rows],
    )


def independent():
    """The design of lmSubsets' own study."""
    rows = []
    for k, peer in ((None, "lmSelect"), ("all", "lmSubsets")):
        for sigma in (1, 5):
            for p in (40, 60, 80, 100):
                rng = np.random.default_rng(p)
                X = rng.normal(size=(1000, p))
                y = X[:, rng.permutation(p)[: p // 2]].sum(axis=1) + sigma * rng.normal(size=1000)
                data = pd.DataFrame(X).add_prefix("x").assign(y=y)
                timing = ours(data, k and range(1, p + 1), time_limit=LIMIT / 2)
                work = f"{'all sizes' if k else 'best BIC'}, p={p}, σ={sigma}"
                run = peers.in_r(peer, data, LIMIT / 2)
                rows.append(versus(work, timing, peer, run, data, "deviance" if k else "bic"))
    table("1,000 rows of independent columns, half of them active", rows)


def likelihood():
    rows = []
    for family in ("poisson", "binomial"):
        for rho, sigma2 in ((0.35, 0.01), (0.7, 0.1), (0.35, 1.0)):
            data = saishu_instance(rho, sigma2, 0, 100 if family == "poisson" else 300)[0]
            if family == "binomial":
                chance = (data.y + 0.25) / (data.y + 1.5)
                data["y"] = np.random.default_rng(0).binomial(1, chance)
            runs = [peers.in_r("BranchGLM", data, LIMIT, 0, family, threads) for threads in (1, 2)]
            run = min(runs, key=lambda run: run.seconds or 0)
            work = f"{family}, n={len(data)}, ρ={rho}, σ²={sigma2}"
            timing = ours(data, None, family=family)
            rows.append(versus(work, timing, "BranchGLM", run, data, "bic", family=family))
    table("Best BIC among 30 columns, against the faster of BranchGLM at one thread and two", rows)


def sparse_truth(n, p, rho, snr, k=10):
    rng = np.random.default_rng(0)
    data, covariance = correlated_columns(rng, n, p, rho)
    slopes = 1.0 * (np.arange(p) % (p // k) == 0)
    noise = np.sqrt(slopes @ covariance @ slopes / snr) * rng.normal(size=n)
    return data.assign(y=data.to_numpy() @ slopes + noise)


def large():
    data = sparse_truth(10_000, 1000, 0.9, 5)
    run = peers.okridge(data, 10, 0, LIMIT)
    table("Many columns", [versus("n=10,000, p=1,000, k=10", ours(data, 10), "OKRidge", run, data)])


def wide():
    rows = []
    for rho, snr in ((0.0, 5), (0.5, 2), (0.9, 5)):
        data = sparse_truth(200, 5000, rho, snr)
        seconds, model = timed(
            lambda data=data: quiet_fit("y ~ .", data, 10, significance=None, time_limit=2)
        )
        run = peers.abess(data, 10)
        theirs = deviance(data, run.subsets[0])["deviance"].iloc[0] if run.subsets else run.note
        row = {"ρ": rho, "SNR": snr, "seconds": seconds, "gap": model.gap, "RSS": model.deviance}
        rows.append(row | {"abess (s)": run.seconds, "abess's RSS": theirs})
    table("n=200, p=5,000, k=10, in two seconds", rows)
    rows, data = [], sparse_truth(200, 5000, 0.5, 5)
    for l2 in (5.0, 50.0):
        run = peers.okridge(data, 10, l2, LIMIT / 2)
        options = {"significance": None, "l2": l2, "time_limit": run.seconds or LIMIT / 2}
        seconds, model = timed(lambda options=options: quiet_fit("y ~ .", data, 10, **options))
        row = {"l2": l2, "seconds": seconds, "status": model.status, "gap": model.gap}
        rows.append(row | {"OKRidge (s)": run.seconds or run.note, "OKRidge's gap": run.gap})
    table("The same with a ridge, given the time that OKRidge took", rows)


def draw(path):
    from matplotlib import pyplot

    ratios = dict(sorted(RATIOS.items(), key=lambda item: item[1]))
    figure, axes = pyplot.subplots(figsize=(8, 1 + 0.24 * len(ratios)), layout="constrained")
    values = [ratio for ratio, _ in ratios.values()]
    bars = axes.barh(
        list(ratios), np.array(values) - 1, left=1, color=["C0" if v > 1 else "C3" for v in values]
    )
    axes.bar_label(
        bars,
        [
            f" {'> ' * more}{ratio:,.{int(ratio < 10) + (ratio < 1)}f} "
            for ratio, more in ratios.values()
        ],
    )
    axes.set(xscale="log", xlabel="the peer's time ÷ holiform's, on two threads")
    axes.set_xlim(min(*values, 1) / 4, 6 * max(values))
    axes.margins(y=0.01)
    figure.savefig(path, dpi=90)


STUDIES = {
    study.__name__: study
    for study in (small, real, long_searches, independent, likelihood, large, wide)
}
RATIOS = {}
LIMIT = 60.0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(STUDIES))
    parser.add_argument("--chart", type=Path, help="draw the ratios into this file")
    arguments = parser.parse_args()
    warm = saishu_instance(0.35, 0.1, 0)[0]
    for family in ("gaussian", "poisson"):
        str(quiet_fit("y ~ .", warm, 2, family=family).summary())
    for name in arguments.studies or STUDIES:
        STUDIES[name]()
    if arguments.chart:
        draw(arguments.chart)


if __name__ == "__main__":
    main()
