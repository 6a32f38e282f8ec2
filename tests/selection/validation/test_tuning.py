import contextlib
import itertools
from dataclasses import replace

import numpy as np
import pytest
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

import holiform as hf
from holiform.criteria.splits import CV, Holdout, draw_split
from holiform.engines.base import Budget
from holiform.selection.run import select
from holiform.selection.select import select_by_criterion
from tests.oracle import random_case
from tests.selection.posing import Slow, frame, pose, timeless, tuned
from tests.support import needs_gurobi

FAMILIES = {
    "gaussian": families.Gaussian(),
    "poisson": families.Poisson(),
    "binomial": families.Binomial(),
    "gamma": families.Gamma(families.links.Log()),
}


def parts(data, splitter, **options):
    design, options = pose("y ~ 1", data, **options)
    split = draw_split(splitter, design, options.family, options.seed)
    return [[data.iloc[rows] for rows in split.parts(f)] for f in range(len(split.held_out))]


def matrix(rows, names):
    return np.column_stack([np.ones(len(rows)), rows[list(names)]])


def losses(selection):
    return {setting.k: setting.loss for setting in selection.tuning}


def test_an_information_criterion_is_plain_selection():
    design, options = pose("y ~ .", frame())
    assert timeless(select(design, options, Budget())) == timeless(
        select_by_criterion(design, options, Budget())
    )


@pytest.mark.parametrize("splitter", [CV(3), Holdout(0.3)])
@pytest.mark.parametrize("name", FAMILIES)
def test_losses_match_enumeration_in_each_fold(name, splitter):
    family, names = FAMILIES[name], ["x1", "x2", "x3"]
    data = frame(70, (1.5, -1, 0), name).assign(w=np.arange(70) % 3, o=np.linspace(-0.2, 0.2, 70))
    options = {"family": name, "weights": "w", "seed": 4}
    found = tuned(
        "y ~ x1 + x2 + x3 + offset(o)", data, criterion=splitter, significance=None, **options
    )

    def deviances(train, test, k):
        fits = {
            s: GLM(train.y, matrix(train, s), family, train.o, var_weights=train.w).fit(tol=1e-13)
            for s in itertools.combinations(names, k)
        }
        best = min(fits, key=lambda subset: fits[subset].deviance)
        mean = fits[best].predict(matrix(test, best), offset=test.o.to_numpy())
        return family.resid_dev(test.y.to_numpy(), mean, test.w.to_numpy()) ** 2

    assert [setting.k for setting in found.tuning] == [0, 1, 2, 3]
    for setting in found.tuning:
        folds = parts(data, splitter, **options)
        rows = np.concatenate([deviances(train, test, setting.k) for train, test in folds])
        assert setting.loss == pytest.approx(rows.mean(), rel=1e-5)
        assert setting.standard_error == pytest.approx(rows.std(ddof=1) / len(rows) ** 0.5, 1e-4)
    assert found.best.size == min(losses(found), key=losses(found).get)
    assert [row.criterion for row in found.path] == list(losses(found).values())
    assert found.best.status == "optimal"


def test_penalties_are_judged_by_their_own_coefficients_on_the_folds_own_scale():
    elastic_net = pytest.importorskip("sklearn.linear_model").ElasticNet
    data, names = frame(24, (0.6, -0.4, 0.3)), ["x1", "x2", "x3"]
    grid = {"l1": [0.1, 2, 9], "l2": [0, 4]}
    found = tuned("y ~ .", data, k=3, criterion=CV(4), significance=None, **grid)
    assert [(s.l1, s.l2) for s in found.tuning] == list(itertools.product(*grid.values()))
    for setting in found.tuning:
        errors = []
        for train, test in parts(data, CV(4)):
            total, scale = setting.l1 + 2 * setting.l2, train[names].std()
            net = elastic_net(total / len(train), l1_ratio=setting.l1 / total, tol=1e-12)
            net.fit(train[names] / scale, train.y)
            errors += list(test.y - net.predict(test[names] / scale))
        assert setting.loss == pytest.approx(np.mean(np.square(errors)))
    best = min(found.tuning, key=lambda setting: setting.loss)
    direct = tuned("y ~ .", data, k=3, l1=best.l1, l2=best.l2, significance=None)
    assert (found.l1, found.l2, found.penalised) == (best.l1, best.l2, direct.penalised)


def test_a_fold_does_what_fit_does_on_its_rows():
    def largest_valid(case, rows):
        for k in (3, 2, 1):
            with contextlib.suppress(hf.OptionError):
                if (model := replace(case, data=rows).fit(k)).status == "optimal":
                    return model
        return None

    compared = 0
    for seed in range(16):
        case = random_case(seed, rules=True, penalty=seed % 2)
        folds = [(largest_valid(case, train), test) for train, test in parts(case.data, CV(3))]
        if all(model for model, _ in folds) and case.enumerate(3):
            errors = [test.get("w", 1) * (test.y - m.predict(test)) ** 2 for m, test in folds]
            loss = case.fit(3, criterion=CV(3)).tuning.loss.item()
            assert loss == pytest.approx(np.concatenate(errors).mean()), seed
            compared += 1
    assert compared >= 6


@needs_gurobi
def test_gurobi_tunes_to_the_same_answer():
    options = {"k": [1, 2, 3], "criterion": CV(3), "l2": [0, 2], "n_jobs": 2}
    native, gurobi = (hf.fit("y ~ .", frame(), engine=e, **options) for e in ("native", "gurobi"))
    assert (gurobi.terms, gurobi.status) == (native.terms, "optimal")
    assert list(gurobi.tuning.loss) == pytest.approx(list(native.tuning.loss))


def test_the_path_holds_the_best_of_each_size_on_all_rows():
    data, options = frame(), {"k": [1, 2, 3, 9], "significance": None, "nbest": 2}
    found, plain = tuned("y ~ .", data, criterion=CV(), **options), tuned("y ~ .", data, **options)
    assert [(r.subset, r.status) for r in found.path] == [(r.subset, r.status) for r in plain.path]
    assert found.criterion == "5-fold CV"
    assert [row.size for row in found.runners_up] == [found.best.size] * 2
    assert np.isnan(found.runners_up[1].criterion)


def test_selecting_inside_the_folds_sees_through_noise():
    data = frame(40, [0] * 40)
    found = losses(tuned("y ~ .", data, k=[0, 3], criterion=CV(), significance=None))
    assert found[3] > found[0]


def test_a_basis_is_learned_from_training_rows_only():
    data = frame(40, (1, 0))
    ((train, test),) = parts(data, Holdout())
    data.loc[test.index, "x1"] *= 3
    found = tuned("y ~ ns(x1, 3)", data, k=1, criterion=Holdout(), significance=None)
    alone = hf.fit("y ~ ns(x1, 3)", train, k=1, significance=None)
    errors = test.y - alone.predict(data.loc[test.index])
    assert found.best.criterion == pytest.approx(np.mean(errors**2))


@pytest.mark.parametrize("by", ["term", "column"])
@pytest.mark.parametrize(
    "options", [{}, {"include": "rare"}, {"rules": [hf.Requires("rare", "x1")]}], ids=str
)
def test_levels_missing_from_a_fold(by, options):
    data = frame(40, (3, 0)).assign(g=["a"] + ["b", "c"] * 19 + ["d"], rare=["u"] + ["v"] * 39)
    found = tuned("y ~ x1 + g + rare", data, by=by, criterion=CV(4), significance=None, **options)
    assert 0 in found.best.subset
    assert found.best.criterion < 0.3 * data.y.var()


def test_a_fold_without_a_valid_model_falls_back_to_a_smaller_size():
    data = frame(40, (2, 0, 0))
    only_on_all_rows = hf.Check(lambda model: len(model.terms) < 2 or model.nobs == 40)
    options = {"criterion": CV(), "significance": None, "rules": [only_on_all_rows]}
    found = tuned("y ~ .", data, **options)
    assert losses(found)[3] == losses(found)[2] == losses(found)[1] < losses(found)[0]
    assert found.best.size == 1
    assert losses(tuned("y ~ .", data, k=3, **options)) == {3: losses(found)[3]}


def test_a_size_without_a_valid_model_on_all_rows_cannot_win():
    only_in_folds = hf.Check(lambda model: len(model.terms) < 2 or model.nobs < 60)
    found = tuned("y ~ .", frame(), k=[1, 2], criterion=CV(), rules=[only_in_folds])
    assert (found.best.size, found.best.status) == (1, "optimal")
    assert [row.status for row in found.path] == ["optimal", "infeasible"]
    assert list(losses(found)) == [1]


def test_no_valid_size_gives_the_closest_model():
    found = tuned("y ~ .", frame(), k=[3, 4], criterion=CV(), significance=1e-4)
    assert (found.best.status, found.best.size) == ("infeasible", 3)
    assert found.largest_valid.subset == (0, 1)


def test_rules_that_cannot_hold_are_named():
    with pytest.raises(hf.OptionError, match="MaxVIF"):
        tuned("y ~ .", frame(), k=[2, 3], criterion=CV(), rules=[hf.MaxVIF(1)])


def test_many_candidates_stop_three_sizes_past_the_best():
    data, options = frame(150, [1] * 6 + [0] * 14), {"criterion": CV(3), "significance": None}
    found = tuned("y ~ .", data, **options)
    assert set(found.best.subset) >= set(range(6))
    assert [row.size for row in found.path] == list(range(found.best.size + 4))
    listed = tuned("y ~ .", data, k=range(found.best.size + 4), **options)
    assert losses(found) == pytest.approx(losses(listed))


def test_the_stop_waits_for_terms_that_enter_together():
    data, five = frame(150, [1] * 5 + [0] * 12), [f"x{j}" for j in range(1, 6)]
    for options in ({"rules": [hf.Together(five)]}, {"include": five}):
        found = tuned("y ~ .", data, criterion=CV(3), significance=None, **options)
        assert set(found.best.subset) >= set(range(5))
        assert np.isfinite(found.best.criterion)


def test_a_quasi_family_with_more_columns_than_rows():
    data = frame(20, [3] + [0] * 24, "poisson")
    found = tuned("y ~ .", data, k=[1, 2], family="quasipoisson", criterion=CV(4))
    assert 0 in found.best.subset


def test_a_fold_with_one_class():
    data = frame(20, (1, 0)).assign(y=[1] + [0] * 19)
    found = tuned("y ~ .", data, family="binomial", criterion=CV(4))
    assert found.best.subset == ()


def test_a_fold_cut_short_spoils_the_proof():
    found = tuned("y ~ .", frame(), criterion=CV(3), engine=Slow(60, rows=60), time_limit=1)
    assert found.best.status == "feasible"
    assert found.best.gap >= 0.25
    assert {0, 1} <= set(found.best.subset)


def test_no_time_at_all_still_gives_a_model():
    grid = {"l2": np.linspace(0, 1, 50), "significance": None}
    found = tuned("y ~ .", frame(), k=[1, 2], criterion=CV(60), time_limit=1e-9, **grid)
    assert (found.best.status, found.best.gap) == ("feasible", 1.0)
    assert len(found.tuning) <= 2


def test_a_hard_fold_gets_the_time_that_easy_ones_left():
    class FirstFoldIsHard(Slow):
        def needs(self, problem):
            return self.seconds * (problem.sample.n == 57)

    engine = FirstFoldIsHard(0.4)
    found = tuned("y ~ .", frame(59), k=2, criterion=CV(58), engine=engine, time_limit=20, n_jobs=1)
    assert found.best.status == "optimal"
