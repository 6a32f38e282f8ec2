"""The papers' methods on Gurobi, on one thread, at sizes that its free licence allows."""

import importlib.util
import math

from benchmarks.common import cases, dataset, is_quick, quiet_fit, table, timed
from benchmarks.synthetic import saishu_instance
from holiform import Closest, Gurobi
from holiform.engines.base import Budget
from holiform.engines.gurobi.objectives import FixedTangents
from holiform.engines.gurobi.tangents import METHODS
from holiform.engines.native import Native
from holiform.families.family import find_family
from holiform.matrix import build_design
from holiform.problem.conditions import Kind
from holiform.problem.goal import Goal
from holiform.problem.pose import build_problem
from holiform.selection import closest
from holiform.selection.standings import Search

# Cases in which the best-fitting subset fails a t-test, so that cuts are needed.
CUT_CASES = [
    ("hprice3.csv", 7),
    ("carseats.csv", 8),
    ("winequality.csv", 8),
    ("bodyfat.csv", 3),
]


def data_of(case):
    return dataset(case["data"], case["drop"])


def name_of(case):
    return {"data": case["data"].removesuffix(".csv"), "k": case["options"]["k"]}


def problem_of(case, residuals):
    design = build_design(case["formula"], data_of(case), by="column")
    return build_problem(design, find_family("gaussian"), significance=0.05, residuals=residuals)


def solve(engine, problem, k, limit):
    seconds, (solution,) = timed(lambda: engine._solve(problem, Goal((k,)), Budget(limit)))
    return seconds, solution


def against_native(quick):
    """Whole calls on Chung et al.'s cases, with the t-tests and the residual tests."""
    chosen = [c for c in cases("validated") if c["options"]["k"] <= 4 and c["candidates"] <= 26]
    for case in chosen[:1] if quick else chosen:
        data, row, agree = data_of(case), name_of(case), True
        for engine in ("native", "gurobi"):

            def run(case=case, data=data, engine=engine):
                options = {"engine": engine, "n_jobs": 1, "time_limit": 120, **case["options"]}
                return quiet_fit(case["formula"], data, **options)

            row[f"{engine} s"], model = timed(run, within=0.5)
            known = case["deviance"] or model.deviance
            agree &= model.status == case["status"]
            agree &= math.isclose(model.deviance, known, rel_tol=1e-7)
        yield row | {"ratio": row["gurobi s"] / row["native s"], "both match the reference": agree}


def cuts(quick):
    """Their Experiments 2 and 3: the t-tests alone."""
    engines = {
        "lazy": Gurobi(),
        "lazy with (8g)": Gurobi(t_cut=True),
        "iterative": Gurobi(cuts="iterative"),
    }
    known = {(case["data"], case["options"]["k"]): case for case in cases("validated")}
    for key in CUT_CASES[:1] if quick else CUT_CASES:
        problem, row = problem_of(known[key], residuals=None), name_of(known[key])
        expected = [found.subset for found in solve(Native(), problem, key[1], 60)[1].found]
        for name, engine in engines.items():
            seconds, solution = solve(engine, problem, key[1], 1 if quick else 6)
            assert not solution.proved or [found.subset for found in solution.found] == expected
            row[f"{name}: s"] = seconds if solution.proved else f"over {seconds:.0f}"
            row[f"{name}: nodes"] = solution.nodes
        yield row


def tangent_lines(quick):
    """Saishu et al.'s Table 1 on one instance: n = 100, p = 30, ρ = 0.35, σ² = 0.1, k = 5."""
    design = build_design("y ~ .", saishu_instance(0.35, 0.1, seed=0, test_rows=1)[0])
    problem = build_problem(design, find_family("poisson"))
    k, limit = (1, 1) if quick else (5, 8)

    def outcome(engine, limit):
        seconds, solution = solve(engine, problem, k, limit)
        likelihood = float(problem.sample.loss.log_likelihood(solution.found[0].objective))
        shown = seconds if seconds < limit else f"over {limit}"
        return {"solve s": shown, "log-likelihood": f"{likelihood:.2f}", "gap": solution.gap}

    for name, method in METHODS.items():
        curve = FixedTangents(problem.sample, name, 1).curve
        seconds, _ = timed(lambda method=method, curve=curve: method(curve, 30))
        engine = Gurobi(tangents=name, lines=10)
        yield {"method": name, "s to choose 30 lines": seconds, **outcome(engine, limit)}
    yield {"method": "lazy (exact)", **outcome(Gurobi(), 4 * limit)}
    solve(Native(), problem, 1, limit)  # compiles
    yield {"method": "native engine (exact)", **outcome(Native(), limit)}


def closest_against_penalty(quick):
    """Their Experiment 4. The engine only supplies the subsets, so the faster one is used."""
    chosen = [c for c in cases("validated") if c["status"] == "infeasible"]
    for case in chosen[:1] if quick else chosen:
        problem, sizes = problem_of(case, residuals=0.01), (case["options"]["k"],)
        engine, budget = Native(), Budget(20)
        quality = closest.Quality(problem, Closest(), problem.trial(()).fit.deviance)
        smaller = Search(problem, engine, "bic").largest_valid(sizes[0], budget)
        seed = smaller.subset if smaller else None
        found = closest.closest_model(problem, sizes, quality, seed, engine, budget)
        pool, _ = closest.contenders(problem, (Kind.FIRM,), sizes, seed, engine, budget)
        standings = [closest.shortfall(problem, item, quality) for item in [found, *pool]]
        penalty = min(standings, key=lambda standing: standing.quality)
        row, best_fit = name_of(case), min(item.objective for item in pool)
        for name, standing in (("procedure", standings[0]), ("penalty", penalty)):
            row[f"{name}: insignificant"] = standing.insignificant
            row[f"{name}: their mean p"] = standing.mean_pvalue
            row[f"{name}: RSS / least"] = standing.found.objective / best_fit
        yield row


def main():
    quick = is_quick(__doc__)
    if importlib.util.find_spec("gurobipy") is None:
        print("Skipped: gurobipy is not installed (pip install gurobipy).")
        return
    table("Tangent lines; the solves use 10", list(tangent_lines(quick)))
    quiet_fit("mpg ~ .", dataset("autompg"), 2, residuals=0.01)  # compiles
    table("Gurobi against the native engine", list(against_native(quick)))
    table("Lazy against iterative cuts, with and without (8g)", list(cuts(quick)))
    table("The closest model against a plain penalty", list(closest_against_penalty(quick)))


if __name__ == "__main__":
    main()
