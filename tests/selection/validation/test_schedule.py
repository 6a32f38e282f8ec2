"""Automatic penalties, the ladder of sizes, and where the folds' time goes."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import holiform as hf
from holiform.engines.base import Budget, Engine
from holiform.engines.native import Native
from tests.selection.posing import frame


class Unprovable(Engine):
    """Finds the best models at once, and proves none above a size. It notes what it is asked."""

    def __init__(self, above, gives_up=False, finds=True):
        self.above, self.gives_up, self.finds, self.goals = above, gives_up, finds, []

    def _solve(self, problem, goal, budget):
        self.goals.append(goal.sizes)
        solutions = Native()._solve(problem, goal, Budget(clock=budget.clock))
        hard = {"proved": False, "gap": 0.5, "gave_up": self.gives_up}
        hard |= {} if self.finds else {"found": ()}
        return tuple(
            replace(solution, **hard) if size > self.above else solution
            for size, solution in zip(goal.sizes, solutions, strict=True)
        )


@pytest.mark.filterwarnings("ignore::holiform.OverdispersionWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_automatic_grids_follow_the_data(family):
    data = frame(80, (2, -1), family).assign(w=1 + np.arange(80) % 3, x1=lambda d: 1e3 * d.x1)
    options = {"family": family, "weights": "w", "significance": None}
    model = hf.fit("y ~ .", data, 2, criterion=hf.Holdout(), l1="auto", l2="auto", **options)
    information = data.w.sum() if family == "gaussian" else data.w @ data.y
    shares = np.array([0, 0.0003, 0.003, 0.03, 0.3])
    assert model.tuning.l2.unique() == pytest.approx(shares * information / 2, rel=0.05)
    largest = model.tuning.l1.max() / 0.075
    for factor, empty in ((0.9, False), (1.1, True)):
        shrunk = hf.fit("y ~ .", data, 2, l1=factor * largest, **options).penalized_params
        assert (shrunk[1:] == 0).all() == empty


def test_auto_chooses_as_its_grid_does_and_survives_a_pickle():
    data, options = frame(30, [0.3] * 4), {"criterion": hf.CV(3), "significance": None}
    model = hf.fit("y ~ .", data, l2="auto", **options)
    listed = hf.fit("y ~ .", data, l2=model.tuning.l2.unique(), **options)
    assert model.tuning.equals(listed.tuning)
    assert 'l2="auto"' in repr(model)
    assert pickle.loads(pickle.dumps(model)).update().tuning.equals(model.tuning)
    with pytest.raises(hf.OptionError, match="CV"):
        hf.fit("y ~ .", data, l2="auto")


def test_a_better_size_beyond_a_plateau_is_found():
    """Six columns cancel each other but for a trace, which explains y only once all are in."""
    data = frame(200, [0] * 17)
    parts = data.iloc[:, 4:10].to_numpy(copy=True)
    data.iloc[:, 4:10] = parts - 0.999 * parts.mean(axis=1, keepdims=True)
    data["y"] += 3 * data.iloc[:, :4].sum(axis=1) + parts.sum(axis=1)
    model = hf.fit("y ~ .", data, criterion=hf.CV(3), significance=None, engine=Unprovable(17))
    loss = model.tuning.set_index("k").loss
    assert loss[4] < min(loss[5], loss[6], loss[7])
    assert set(model.terms) >= {f"x{j}" for j in range(1, 11)}
    assert model.status == "optimal"
    assert list(loss.index) == list(range(len(model.terms) + 4))


def test_unproved_rungs_that_do_not_help_leave_the_proof_whole():
    engine, data = Unprovable(7), frame(300, [3] * 2 + [0] * 16)
    model = hf.fit("y ~ .", data, criterion=hf.CV(3), significance=None, engine=engine)
    assert (model.terms, model.status) == (["x1", "x2"], "optimal")
    assert max(map(max, engine.goals)) == 8


def test_a_search_that_gave_up_is_not_repeated():
    engine, data = Unprovable(4, gives_up=True), frame(300, [1] * 12 + [0] * 6)
    with pytest.warns(hf.TimeLimitWarning, match="Give a time_limit"):
        model = hf.fit("y ~ .", data, criterion=hf.CV(3), significance=None, engine=engine)
    assert len(model.terms) >= 12
    assert model.status == "feasible"
    assert list(model.tuning.k[:12]) == [*range(9), 10, 12, 14]
    assert engine.goals.count((10, 12, 14, 16)) == 3


def test_a_size_at_which_no_model_was_found_predicts_as_a_smaller_one():
    engine, data = Unprovable(4, finds=False), frame(300, [1] * 12 + [0] * 6)
    with pytest.warns(hf.TimeLimitWarning):
        model = hf.fit("y ~ .", data, criterion=hf.CV(3), significance=None, engine=engine)
    assert (len(model.terms), model.status) == (4, "feasible")
    assert model.tuning.loss[4:].nunique() == 1
