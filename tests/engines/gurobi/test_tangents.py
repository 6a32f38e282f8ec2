"""Each way to choose tangent lines is the best by its own measure."""

import numpy as np
import pytest
from scipy import optimize

from holiform.engines.gurobi.tangents import METHODS, Curve
from holiform.families.family import find_family

FINE = np.linspace(-5, 5, 4001)


@pytest.fixture(params=["poisson", "binomial"])
def curve(request):
    predictors = np.random.default_rng(0).normal(0.5, 0.8, 1500).clip(-5, 5)
    return Curve(find_family(request.param), -5.0, 5.0, predictors)


def gaps(curve, points, where):
    """Written out from the paper's (6), (11) and (12)."""
    u, t = where[:, None], points
    if curve.family.name == "poisson":
        return np.exp(where) - np.maximum((np.exp(t) * (1 + u - t)).max(axis=1), 0)
    lines = np.logaddexp(0, t) + (u - t) / (1 + np.exp(-t))
    return np.logaddexp(0, where) - np.maximum(lines.max(axis=1), np.maximum(where, 0))


def area(curve, points):
    return gaps(curve, points, FINE).mean()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 30])
def test_points_are_distinct_and_their_lines_lie_below(curve, method, count):
    points = METHODS[method](curve, count)
    assert len(points) == count
    assert (np.diff(points) > 0).all() and points[0] >= -5 and points[-1] <= 5
    assert curve.gap(points, FINE) == pytest.approx(gaps(curve, points, FINE), abs=1e-10)
    assert curve.gap(points, FINE).min() > -1e-10


def test_simultaneous_matches_a_general_optimiser_and_beats_the_rest(curve):
    areas = {name: area(curve, method(curve, 6)) for name, method in METHODS.items()}
    general = optimize.minimize(lambda points: area(curve, points), np.linspace(-3, 4, 6))
    assert areas["simultaneous"] <= general.fun * 1.001
    assert min(areas, key=areas.get) == "simultaneous"


@pytest.mark.parametrize("method", ["area", "adaptive"])
def test_each_greedy_point_is_the_best_next_one(curve, method):
    def measure(points):
        if method == "area":
            return area(curve, points)
        return np.sum(gaps(curve, points, curve.predictors) ** 2)

    before, after = METHODS[method](curve, 3), METHODS[method](curve, 4)
    assert set(before) < set(after)
    assert measure(after) <= 1.01 * min(measure(np.append(before, t)) for t in FINE[::20])


def test_gap_greedy_adds_the_point_of_widest_gap(curve):
    before, after = METHODS["gap"](curve, 3), METHODS["gap"](curve, 4)
    (widest,) = gaps(curve, before, np.setdiff1d(after, before))
    assert widest == pytest.approx(gaps(curve, before, FINE).max(), rel=0.02)
