"""Forward selection in the folds, and searches that start from earlier models."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import holiform as hf
from holiform.engines.base import Budget
from holiform.engines.native import Native
from holiform.engines.plain import Plain
from holiform.fitting.penalty import Penalty, fit_penalised
from holiform.problem.goal import Goal
from holiform.selection.validation import stepwise
from holiform.selection.validation.penalties import with_grids
from holiform.selection.validation.stepwise import Stepwise
from tests.families.tables import CASES, draw
from tests.selection.posing import frame, pose
from tests.selection.validation.test_schedule import Unprovable

PREDICT = {"criterion": hf.CV(3), "l2": "auto", "significance": None, "n_jobs": 1}


def posed(formula, data, **given):
    design, options = pose(formula, data, significance=None, **given)
    return options.problem(design)


def check_path(problem, sizes):
    """Every stage is valid, and has the objective of the reference fit."""
    assert stepwise.applies(problem)
    stages = list(Stepwise(problem).path(problem.penalty, (), sizes))
    for stage in stages:
        trial = problem.valid_trial(stage.subset)
        assert len(stage.columns) == len(trial.fit.columns)
        assert stage.objective == pytest.approx(problem.objective(trial), rel=1e-5)
    return [stage.subset for stage in stages]


@pytest.mark.parametrize("l2", [0.0, 4.0])
def test_each_step_is_the_best_single_addition(l2):
    data = frame(50, (1, -1, 0.5, 0.5, 0, 0)).assign(f=list("abcde") * 10, w=[1, 3] * 25)
    problem = posed("y ~ . - w", data.assign(x7=data.x1 - data.x2), l2=l2, weights="w")
    subsets = check_path(problem, range(9))
    assert list(map(len, subsets)) == list(range(8))  # the last candidate adds no rank
    for before, after in itertools.pairwise(subsets):
        trials = (problem.trial(tuple(sorted({*before, j}))) for j in range(8) if j not in before)
        least = min(problem.objective(trial) for trial in trials if trial)
        assert problem.objective(problem.trial(after)) == pytest.approx(least)
    resumed = Stepwise(problem).path(problem.penalty, subsets[3], range(4, 8))
    assert [stage.subset for stage in resumed][:2] == subsets[4:6]


@pytest.mark.parametrize("case", CASES.values(), ids=list(CASES))
def test_every_loss_is_fitted_as_the_reference_fits_it(case):
    problem = case.problem(list("abcg"), draw(), penalty=Penalty(0.0, 2.0))
    assert len(check_path(problem, (0, 1, 3))) == 3


def test_an_interaction_brings_in_margins_that_do_nothing_alone():
    data = frame(200, (0.3, 0.3, 0.3, 0, 0), "poisson")
    data["y"] = np.random.default_rng(0).poisson(data.y * np.exp(np.tanh(data.x4 * data.x5)))
    problem = posed("y ~ .^2", data, family="poisson")
    (subset,) = check_path(problem, (3,))
    assert [problem.labels.candidates[j] for j in subset] == ["x4", "x5", "x4:x5"]


def test_a_path_keeps_the_rules():
    rules = [hf.Together("x1", "x5"), hf.AtMostOne("x2", "x3"), hf.Requires("x4", "x6")]
    problem = posed("y ~ .", frame(60, (3, 2, 2, 1, 0, 0, 0)), rules=rules, include="x7")
    assert list(map(len, check_path(problem, range(8)))) in ([1, 3, 4, 5, 6], [1, 2, 4, 5, 6])
    assert not stepwise.applies(posed("y ~ .", frame(), rules=[hf.AtLeastOne("x3", "x4")]))
    assert not stepwise.applies(posed("y ~ .", frame(), rules=[hf.MaxVIF(5)]))


def test_a_proved_answer_is_that_of_the_searches_alone(monkeypatch):
    data = frame(90, [1, -1, 0.5] + [0] * 14)
    model = hf.fit("y ~ .", data, time_limit=None, **PREDICT)
    monkeypatch.setattr(stepwise, "applies", lambda _: False)
    searched = hf.fit("y ~ .", data, time_limit=None, **PREDICT)
    assert (model.status, model.terms, model.l2) == ("optimal", searched.terms, searched.l2)
    assert model.tuning.equals(searched.tuning)


def test_folds_spend_no_time_on_proofs_that_are_out_of_reach():
    engine, data = Unprovable(4), frame(300, [1] * 12 + [0] * 6)
    with pytest.warns(hf.TimeLimitWarning):
        model = hf.fit("y ~ .", data, engine=engine, **PREDICT)
    assert (model.status, model.gap) == ("feasible", 1)
    assert set(model.terms) >= {f"x{j}" for j in range(1, 13)}
    assert len(engine.goals) == 4  # one in a fold, and three on all rows


def test_forward_selections_losses_are_charged_for_weak_shrinkage():
    data = frame(40, [3] * 4 + [0.25] * 13, seed=1)
    with pytest.warns(hf.TimeLimitWarning):
        table = hf.fit("y ~ .", data, engine=Unprovable(0), **PREDICT).tuning
    exposure = dict(zip(sorted(set(table.l2)), [1, 0.75, 0.5, 0.25, 0], strict=True))
    charged = table.loss * (1 + table.k * table.l2.map(exposure) / 40)
    assert table.index[table.chosen].item() == charged.idxmin() != table.loss.idxmin()


@pytest.mark.parametrize("name", ["breslow", "negbin", "logit", "multinomial"])
def test_automatic_grids_suit_every_loss(name):
    problem = CASES[name].problem(list("abc"), draw())
    sample, columns = problem.sample, np.arange(3)
    options = with_grids(pose("y ~ .", frame(), l1="auto", **PREDICT)[1], sample)
    slopes = slice(3 * sample.loss.width)

    def size(**penalty):
        return np.linalg.norm(fit_penalised(sample, columns, Penalty(**penalty))[1][slopes])

    assert size(l1=1.1 * max(options.l1) / 0.075) == 0 < size(l1=0.9 * max(options.l1) / 0.075)
    assert 0.3 < size(l2=max(options.l2)) / size() < 0.9


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_starts_change_no_finished_search(family):
    problem = posed("y ~ (x1 + x2 + x3 + x4)^2", frame(80, family=family), family=family, l2=1.0)
    starts = ((), (0,), (2, 3), (4, 5), (0, 1, 4), (7, 8, 9), tuple(range(10)))
    goal = Goal((2, 3, 5), nbest=2)
    started = Native()._solve(problem, replace(goal, starts=starts), Budget())
    for solution, expected in zip(started, Plain()._solve(problem, goal, Budget()), strict=True):
        assert solution.proved
        assert [x.subset for x in solution.found] == [x.subset for x in expected.found]


def test_a_start_is_the_first_model_found():
    problem = posed("y ~ .", frame(80, [1] * 3 + [0] * 9))
    goal = Goal((3,), any_will_do=True, starts=((5, 8, 11),))
    assert Native()._solve(problem, goal, Budget())[0].found[0].subset == (5, 8, 11)
