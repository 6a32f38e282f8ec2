import numpy as np
import pytest
from scipy import integrate, stats

from holiform.inference.line import STEP, probes, stretches
from holiform.inference.truncated import Truncated, log_mass

INF = np.inf


@pytest.mark.parametrize("df", [1, 4, 30, 1e4, 1e9, INF])
def test_with_no_truncation_it_is_students_t(df):
    law, usual = Truncated([[-INF, INF]], df), stats.norm() if df == INF else stats.t(df)
    assert law.interval(0.9) == pytest.approx(usual.interval(0.9), rel=1e-6)
    for t in (0.0, 1.5, -6.0, 25.0):
        assert law.pvalue(t) == pytest.approx(2 * usual.sf(abs(t)), rel=1e-5, abs=0)


@pytest.mark.parametrize(("lower", "upper"), [(-0.3, 2), (-1e-4, INF), (-INF, 0.01), (-50, 50)])
def test_limits_leave_their_share_in_each_tail_however_far_away(lower, upper):
    low, high = Truncated([[lower, upper]]).interval(0.95)
    assert stats.truncnorm.sf(-low, lower - low, upper - low) == pytest.approx(0.025, rel=1e-3)
    assert stats.truncnorm.cdf(-high, lower - high, upper - high) == pytest.approx(0.025, rel=1e-3)


def test_several_stretches_match_integration():
    pieces = [[-INF, -4.5], [-0.5, 0.2], [1, 3]]

    def mass(parts):
        return sum(integrate.quad(stats.norm(-2.5).pdf, a, b)[0] for a, b in parts)

    above = mass([[0, 0.2], [1, 3]]) / mass(pieces)
    assert Truncated(pieces).pvalue(-2.5) == pytest.approx(2 * above)


def test_masses_keep_their_digits():
    found = log_mass(np.array([100.0, -101.0, 1.0]), np.array([INF, -100.0, 1 + 2**-40]))
    expected = [stats.norm.logsf(100)] * 2 + [stats.norm.logpdf(1) - 40 * np.log(2)]
    assert found == pytest.approx(expected, rel=1e-10)


def test_a_stretch_too_short_to_say_anything_gives_endless_limits():
    assert Truncated([[-1e-9, 1e-9]]).interval(0.95) == (-INF, INF)


@pytest.mark.parametrize("null", [0.0, -3.3, 17.0, -1e6, 1e15])
def test_probes_are_dense_at_both_centres_and_few(null):
    points = np.array(probes(null))
    assert len(points) < 700
    for centre in (0, null) if abs(null) < 1e9 else (0,):
        assert np.diff(points[abs(points - centre) <= 2]).max() <= STEP * (1 + 1e-9)
    assert points[0] <= min(null, 0) - 40 < max(null, 0) + 40 <= points[-1]


def test_stretches_are_found_with_most_digits_near_the_estimate():
    pieces = np.array([[-INF, -6.1], [-1e-3, 0.6], [0.9, 7.0]])
    found = stretches(lambda x: ((pieces[:, 0] < x) & (x < pieces[:, 1])).any(), -3.0)
    assert found == pytest.approx(pieces, rel=2e-3)
