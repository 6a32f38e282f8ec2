"""The bounds of each family's kernels lie under the reference fits, and close to them."""

import math
from collections import deque

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from holiform.engines.base import Clock
from holiform.engines.native.runtime.messages import Targets, Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.worker import Worker
from holiform.engines.native.tree.screens import EXACT, FAILED, PASSED
from holiform.fitting.subset import estimate
from holiform.problem.goal import Goal
from tests.engines.native.likelihood.cases import KINDS, draw, enumerated, every_kind, pose


def under(worker, plan, cutoff):
    """The finds of the worker's task, with one cutoff for every size."""
    cutoffs, finds = np.full(plan.span, cutoff), []
    targets = Targets(cutoffs, cutoffs, {}, math.inf, {})
    worker.tree.limits.tightens = False
    while worker.busy:
        finds += worker.run(lambda: targets, 0.0, deque())
    return finds


@every_kind
def test_a_leaf_is_rejected_just_when_it_misses_its_cutoff(kind):
    problem = pose(kind, draw(kind, 0), "a + b + c + f", "w", significance=0.05)
    goal = Goal(tuple(range(5)))
    worker = Worker(plan := Plan(problem, goal, 1, Clock()))
    precision = 0.01 if kind.family == "negbin" else 0.0
    for found in enumerated(problem.keeping(), goal):
        worker.begin_leaf(found.subset)
        assert not under(worker, plan, found.objective * (1 - 1e-7) - precision)
        worker.begin_leaf(found.subset)
        (find,) = under(worker, plan, found.objective * (1 + 1e-9))
        assert find.value == pytest.approx(found.objective, 1e-9, precision)
        assert bool(find.verdict & EXACT) == (not precision)
        assert not find.verdict & (PASSED if not problem.valid_trial(found.subset) else FAILED)


@every_kind
def test_the_bounds_without_each_candidate(kind):
    problem = pose(kind, draw(kind, 1, n=400, strength=0.6), "a + b + c + d + e + f + g", "w")
    count = len(problem.groups)
    plan = Plan(problem, Goal((count - 1,)), 1, Clock())
    full = estimate(problem.sample, problem.columns(range(count))).deviance
    rises = np.array(
        [
            estimate(problem.sample, problem.columns(np.delete(range(count), j))).deviance - full
            for j in range(count)
        ]
    )
    worker = Worker(plan)
    worker.start(Task(plan.decisions, count - 1, count - 1))
    under(worker, plan, full + rises.min() / 4)
    nodes, slack = worker.relaxation.nodes, 0.3 * (kind.family == "negbin")
    proved = nodes.without[0][:count] - full
    assert full - 1e-6 - slack <= nodes.base[0] <= full
    assert (proved <= rises).all()
    small = (rises > 0.5) & (rises < 0.02 * full)
    assert small.any()
    assert (proved[small] >= 0.7 * rises[small] - slack).all()


def test_the_bound_covers_a_far_better_theta():
    """These counts have a local optimum at Poisson's limit, and a better one at a small θ."""
    y, g = np.r_[np.full(8, 400), np.zeros(14), 9, 14], np.repeat([0.0, 1.0], [8, 16])
    means = np.where(g == 0, 400, y[8:].mean())

    def deviance(log_theta):
        theta = math.exp(log_theta)
        fitted = stats.nbinom.logpmf(y, theta, theta / (theta + means))
        return 2 * (stats.poisson.logpmf(y, y) - fitted).sum()

    best = optimize.minimize_scalar(deviance, bounds=(-5, 2)).fun
    assert best + 1 < deviance(16) < deviance(8)
    kind = KINDS[5]._replace(extra="")
    plan = Plan(pose(kind, pd.DataFrame({"y": y, "g": g}), "g"), Goal((1,)), 1, Clock())
    worker = Worker(plan)
    leaves = worker.relaxation.leaves
    leaves.newton.rows.power, leaves.recent_columns[0] = 1e9, 0
    leaves.recent[:2] = estimate(plan.problem.sample, np.arange(1)).coef
    worker.begin_leaf((0,))
    (find,) = under(worker, plan, best + 0.1)
    assert leaves.newton.rows.power > 1e9, "the fit was to stay at the local optimum"
    assert best - 0.01 < find.value <= best
