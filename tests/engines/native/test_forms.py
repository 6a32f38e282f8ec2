"""The search among fractional polynomials, against plain enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import holiform as hf
from holiform.criteria.information import Criterion
from holiform.engines.base import Budget
from holiform.engines.native import Native
from holiform.engines.native.forms.slots import Slots
from holiform.engines.native.forms.spans import Spans
from holiform.engines.native.forms.squares import SquaresBounds
from holiform.engines.pool import Pool, evaluate
from holiform.families.family import find_family
from holiform.fitting.penalty import Penalty
from holiform.matrix import build_design
from holiform.problem.goal import Goal
from holiform.problem.pose import build_problem

POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)
FORMS = [(), *((p,) for p in POWERS), *itertools.combinations_with_replacement(POWERS, 2)]


def draw(seed, n=120, noise=1.0):
    generator = np.random.default_rng(seed)
    shared = generator.normal(size=(n, 1)) * generator.choice([0.0, 0.5, 1.5])
    a, b, c = np.exp(0.5 * (generator.normal(size=(n, 3)) + shared)).T
    data = pd.DataFrame({"a": a, "b": b - 1, "c": c, "u": generator.normal(size=n)})
    data["g"], data["w"] = generator.choice(list("pqr"), n), generator.uniform(0.5, 2, n)
    shapes = [np.sin(2 * np.log(a)), np.log(b), c, data["u"], data["g"] == "q"]
    data["eta"] = sum(x * generator.choice([0, 0.4, 1.2]) / np.std(x) for x in shapes)
    data["y"] = data["eta"] + noise * generator.normal(size=n)
    return data


def columns(x, form):
    x = x - x.min() + 1 if x.min() <= 0 else x
    made = [x**p if p else np.log(x) for p in form]
    return [*made[:1], made[0] * np.log(x)] if len(set(form)) < len(form) else made


def by_hand(data, names, level):
    """The BIC of each choice of forms in which every variable passes its F test."""
    y, n = data["y"].to_numpy(), len(data)
    made = {(x, form): columns(data[x].to_numpy(), form) for x in names for form in FORMS}
    squares = {}
    for forms in itertools.product(FORMS, repeat=len(names)):
        own = (column for key in zip(names, forms, strict=True) for column in made[key])
        X = np.column_stack([np.ones(n), *own, y])
        squares[forms] = np.linalg.qr(X, mode="r")[-1, -1] ** 2
    scores = []
    for forms, rss in squares.items():
        left = n - 1 - sum(map(len, forms))
        gains = [
            (squares[(*forms[:j], (), *forms[j + 1 :])] / rss - 1, len(form))
            for j, form in enumerate(forms)
            if form
        ]
        if all(stats.f.sf(gain * left / df, df, left) <= level for gain, df in gains):
            df = 2 + sum(1 if form == (1,) else 2 * len(form) for form in forms)
            scores.append(n * (np.log(2 * np.pi * rss / n) + 1) + df * np.log(n))
    return np.sort(scores)


@pytest.mark.parametrize(("seed", "noise"), [(0, 1.0), (1, 0.3), (4, 2.0)])
def test_the_best_and_the_near_best_are_those_of_all_2025_choices(seed, noise):
    data = draw(seed, noise=noise)
    scores = by_hand(data, ["a", "b"], 0.05)
    model = hf.fit("y ~ fp(a) + fp(b)", data, nbest=5, n_jobs=1)
    assert model.status == "optimal"
    np.testing.assert_allclose(model.runners_up["criterion"], scores[:5], rtol=1e-9)
    near = model.near_best(8)
    np.testing.assert_allclose(near.models["criterion"], scores[scores <= scores[0] + 8], rtol=1e-9)
    assert set(near.importance.index) == {"fp(a)", "fp(b)"}


def posed(formula, data, family="gaussian", design=None, **options):
    built = build_design(formula, data, **(design or {}))
    return build_problem(built, find_family(family), **options)


def subsets(problem):
    choices = [[(), *((j,) for j in own)] for own in Slots(problem).members]
    return [tuple(sorted(sum(choice, ()))) for choice in itertools.product(*choices)]


def check(problem, nbest=3, criterion="bic"):
    """By the criterion, and at each size."""
    slots = Slots(problem)
    sizes = tuple(range(not problem.sample.loss.centred, len(slots) + 1))
    least = Spans(problem, slots).least_columns()
    by_score = Goal(sizes, nbest, Criterion(criterion, problem.sample))
    overall, by_size = Pool(problem, by_score), {k: Pool(problem, Goal((k,), nbest)) for k in sizes}
    for subset in subsets(problem):
        if len(subset) in sizes and (found := evaluate(problem, by_score, subset)):
            assert least[slots.option[list(subset)]].sum() <= found.columns
            overall.add(found)
            by_size[len(subset)].add(type(found)(subset, found.columns, *[found.objective] * 2))
    solutions = (*Native()._solve(problem, by_score, Budget()),)
    solutions += Native()._solve(problem, Goal(sizes, nbest), Budget())
    assert overall
    for solution, pool in zip(solutions, [overall, *by_size.values()], strict=True):
        assert solution.proved
        assert [x.subset for x in solution.found] == [x.subset for x in pool.ranked()]


FEW = "fp(a, powers = c(-1, 0, 1)) + fp(b, powers = c(1, 2))"
CASES = {
    "others": (f"y ~ {FEW} + fp(c, df = 2, powers = 0:1) + u + g", {}),
    "rivals and margins": (f"y ~ {FEW} + sqrt(a) + b*g", {}),
    "dependent columns": (f"y ~ {FEW} + c + I(a + c) + I(2*c)", {"design": {"pairing": False}}),
    "aliased levels": (f"y ~ {FEW} + g + ifelse(g == 'q', 'q', ifelse(u > 0, 'r', 's'))", {}),
    "no intercept": (f"y ~ 0 + {FEW} + g", {"design": {"weights": "w"}}),
    "ridge": (f"y ~ {FEW} + c + g", {"penalty": Penalty(0, 5), "design": {"weights": "w"}}),
    "forced": (f"y ~ {FEW} + c + u", {"include": ["a", "u"]}),
    "rules": (
        f"y ~ {FEW} + c + u",
        {"rules": [hf.Requires("fp(a)", "u"), hf.AtMostOne("b", "c"), hf.MaxVIF(2)]},
    ),
    "together": (f"y ~ {FEW} + c + u", {"rules": [hf.Together("a", "b"), hf.AtLeastOne("a", "c")]}),
}


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_least_squares_matches_enumeration(seed, case):
    formula, options = CASES[case]
    problem = posed(formula, draw(seed), significance=0.2, **options)
    check(problem, criterion=("bic", "aic", "aicc", "cp", "adjr2", "ebic")[seed % 6])


def test_a_proof_also_gives_the_best_model_without_the_tests():
    problem = posed(f"I(y > median(y)) ~ {FEW} + u", draw(1), "binomial", significance=1e-6)
    goal = Goal(tuple(range(4)), 1, Criterion("aic", problem.sample))
    tested, untested = (
        Native()._solve(x, goal, Budget())[0] for x in (problem, problem.untested())
    )
    assert tested.found[0].subset != untested.found[0].subset == tested.unchecked


def test_fewer_rows_than_the_forms_span():
    check(posed("y ~ fp(a) + fp(c, df = 2)", draw(2, n=12, noise=0.2)), criterion="aicc")


def test_filled_gaps_in_the_same_rows():
    data = draw(3)
    data.loc[::9, ["a", "b"]] = np.nan
    check(posed(f"y ~ {FEW} + u", data, design={"missing": "fill"}))


@pytest.mark.parametrize(
    ("family", "left"),
    [
        ("cox", "Surv(exp(-y), u < 1)"),
        ("ordinal", "ordered((y > median(y)) + (y > quantile(y, 0.8)))"),
        ("binomial", "I(y > median(y))"),
        ("poisson", "floor(exp(pmin(y, 6)/3))"),
    ],
)
def test_likelihoods_match_enumeration(family, left):
    check(posed(f"{left} ~ {FEW} + g", draw(1), family, significance=0.2))


@pytest.mark.parametrize(
    ("origin", "noise", "n"), [(0, 1.0, 120), (0, 1e-5, 120), (2000, 1e-3, 120), (0, 0.5, 40)]
)
def test_no_bound_exceeds_a_sum_of_squares_below_it(origin, noise, n):
    """Far from the origin, the two columns of a form agree to three digits and more."""
    generator, data = np.random.default_rng(0), draw(5, n)
    data["a"] += origin
    data["y"] = np.log(data["a"]) * (1 + origin) + 1 / data["c"] + noise * generator.normal(size=n)
    problem = posed("y ~ fp(a) + fp(b) + fp(c) + g", data)
    slots, ratios = Slots(problem), []
    bounds = SquaresBounds(problem.sample, slots, Spans(problem, slots))
    (best,) = Native()._solve(problem, Goal((3,)), Budget())[0].found
    for _ in range(40):
        opened = generator.permutation(4)[:3].tolist()
        box = slots.around(best.subset, opened) & (generator.random(len(slots.slot)) < 0.9)
        box |= slots.around(best.subset)
        if (slots.counts(box)[opened] < 2).any():
            continue
        scan, leaf = bounds.scan(box, opened), slots.around(best.subset)
        places = [np.flatnonzero(leaf[options])[0] for options in scan.options]
        for level in generator.permutation(3)[: generator.integers(2)]:
            leaf[scan.options[level]] = False
            places[level] = generator.integers(len(scan.options[level]))
            leaf[scan.options[level][places[level]]] = True
        deviance = problem.trial(slots.subset(leaf)).fit.deviance
        floors = [scan.floors(np.array([places[:d]], int))[0][0, places[d]] for d in range(3)]
        assert max(*floors, bounds.probe(box, None, 0)[leaf].max()) <= deviance
        ratios.append(floors[-1] / deviance)
    assert np.median(ratios) > 0.9


def test_a_time_limit_leaves_a_valid_model_and_a_true_bound():
    data = draw(0)
    best = hf.fit("y ~ fp(a) + fp(b) + fp(c) + u + g", data, significance=None)
    with pytest.warns(hf.TimeLimitWarning):
        cut = best.update(time_limit=1e-3)
    assert cut.status == "feasible"
    assert cut.bound <= best.bound <= cut.path["criterion"].iloc[0] + 1e-9
