"""Options, licences, callbacks, time limits and what users are told."""

import dataclasses
import itertools
import math
import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.engines.base import Budget
from holiform.engines.gurobi import bounds, objectives
from holiform.errors import ArgumentTypeError, EngineError, MissingDependencyError
from holiform.families.family import find_family
from holiform.matrix import build_design
from holiform.problem.goal import Goal
from holiform.problem.pose import build_problem
from tests.support import ROOT, needs_gurobi

D = {"y": [3, 5, 4, 9, 8, 13, 11, 17], "x": range(1, 9), "z": [2, 7, 1, 8, 3, 9, 4, 6]}


def noisy(n, p, signal=0.3):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, p)) + rng.normal(size=(n, 1))).add_prefix("x")
    return data.assign(y=signal * (data.x0 - data.x1 + data.x2) + rng.normal(size=n))


def counts():
    data = noisy(80, 7, signal=1)
    return data.assign(y=np.random.default_rng(1).poisson(np.exp(data.y / 3)))


def fit(data, k, engine="gurobi", **options):
    return hf.fit("y ~ .", data, k, engine=engine, n_jobs=1, **options)


def problem_of(data, **options):
    return build_problem(build_design("y ~ .", data), find_family("gaussian"), **options)


def python(code):
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_it_is_a_frozen_value():
    engine = hf.Gurobi(cuts="iterative", params={"Seed": 3.0}, MIPFocus=1)
    assert pickle.loads(pickle.dumps(engine)) == engine != hf.Gurobi(cuts="iterative")
    assert hash(engine) == hash(hf.Gurobi(cuts="iterative", Seed=3, MIPFocus=1))
    assert engine.params == {"MIPFocus": 1, "Seed": 3}
    with pytest.raises(dataclasses.FrozenInstanceError):
        engine.cuts = "lazy"


def test_its_text_hides_a_licence_secret():
    assert repr(hf.Gurobi(WLSSecret="made-up")) == "Gurobi(WLSSecret='***')"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": "lasy"}, 'Did you mean "lazy"'),
        ({"tangent": "gap"}, 'Did you mean "tangents"'),
        ({"big_m": 0}, "big_m must be"),
        ({"big_m": "guess"}, "big_m"),
        ({"lines": 2.5}, "lines must be a whole"),
        ({"t_cut": "yes"}, "t_cut must be True or False"),
        ({"TimeLimit": 5}, "time_limit="),
        ({"params": {"lazy_constraints": 0}}, "cannot be set"),
        ({"params": {"seed": 1}, "Seed": 2}, "twice"),
        ({"params": [1]}, "must be a dict"),
        ({"Seed": None}, "Seed"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((hf.OptionError, ArgumentTypeError), match=message):
        hf.Gurobi(**options)


def test_without_gurobipy_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(MissingDependencyError, match="pip install gurobipy"):
        fit(D, 1)


@pytest.mark.parametrize(("family", "link"), [("gamma", None), ("binomial", "probit")])
def test_other_families_need_the_native_engine(family, link):
    data = {**D, "y": [0, 0, 1, 0, 1, 1, 0, 1]} if link else D
    with pytest.raises(hf.OptionError, match="needs the native engine"):
        fit(data, 1, family=family, link=link)


def test_least_squares_takes_no_tangents():
    with pytest.raises(hf.OptionError, match="needs no tangents"):
        fit(D, 1, hf.Gurobi(tangents="area"))


@needs_gurobi
class TestLicence:
    @pytest.fixture(autouse=True)
    def restricted(self):
        import gurobipy as gp

        with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
            model.addVars(2001)
            try:
                model.optimize()
            except gp.GurobiError:
                return
        pytest.skip("this licence has no limit on size")

    def test_too_many_variables_for_a_quadratic_objective(self):
        message = r'200 variables.*has 220 variables with a quadratic.*engine="native"'
        with pytest.raises(EngineError, match=message):
            fit(noisy(150, 110), 3)

    def test_too_many_variables_for_a_linear_one(self):
        data = noisy(2100, 3).assign(y=lambda frame: (frame.y > 0).astype(int))
        with pytest.raises(EngineError, match=r'2,000.*has 2,107 variables and.*engine="native"'):
            fit(data, 2, hf.Gurobi(tangents="equal", lines=3), family="binomial")

    def test_exact_likelihoods_do_not_grow_with_the_rows(self):
        data = noisy(2100, 5).assign(y=lambda frame: (frame.y > 0).astype(int))
        options = {"family": "binomial", "l2": 1.0}
        model = fit(data, 2, **options)
        assert (model.status, model.terms) == ("optimal", fit(data, 2, "native", **options).terms)


@needs_gurobi
class TestSolving:
    def test_an_expired_licence(self, monkeypatch):
        import gurobipy as gp

        class Expired(gp.Env):
            def start(self):
                raise gp.GurobiError(gp.GRB.Error.NO_LICENSE, "License expired 2020-01-01")

        monkeypatch.setattr(gp, "Env", Expired)
        with pytest.raises(EngineError, match=r'expired 2020.*200 variables.*engine="native"'):
            fit(D, 1)

    @pytest.mark.parametrize("params", [{"NoSuchThing": 1}, {"MIPFocus": "high"}])
    def test_a_parameter_that_gurobi_refuses(self, params):
        with pytest.raises(hf.OptionError, match=next(iter(params))):
            fit(D, 1, hf.Gurobi(params=params))

    @pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
    def test_an_exception_in_a_callback_stops_the_search(self, kind):
        calls = []

        def check(model):
            calls.append(model.terms)
            if len(calls) == 4:  # the first comes from forward selection, outside the solver
                raise kind
            return False

        with pytest.raises(kind):
            fit(noisy(60, 8), 3, significance=None, rules=[hf.Check(check)])
        assert len(calls) == 4

    def test_checks_and_reports_run_on_the_calling_thread(self):
        threads, reports = [], []

        def check(model):
            threads.append(threading.get_ident())
            return "x0" not in model.terms and "x2" not in model.terms

        def report(best, gap):
            threads.append(threading.get_ident())
            reports.append((best, gap))

        problem = problem_of(noisy(60, 14), rules=[hf.Check(check)])
        (solution,) = hf.Gurobi()._solve(problem, Goal((4,)), Budget(n_jobs=2, report=report))
        assert len(threads) > len(reports) + 1 > 1
        assert set(threads) == {threading.get_ident()}
        assert all(best >= solution.found[0].objective and 0 <= gap <= 1 for best, gap in reports)

    def test_no_slope_leaks_through_a_huge_big_m(self):
        model = fit(D, 1, hf.Gurobi(big_m=1e6))
        assert (model.terms, model.status) == (["x"], "optimal")
        assert model.deviance == pytest.approx(20.333, abs=1e-3)

    def test_time_limit_before_any_solution(self):
        problem = problem_of(noisy(80, 60), rules=[hf.Check(lambda model: False)])
        for cuts in ("lazy", "iterative"):
            (solution,) = hf.Gurobi(cuts=cuts)._solve(problem, Goal((9,)), Budget(limit=0))
            assert (solution.found, solution.proved, solution.gap) == ((), False, 1)
            assert solution.caveat is None
        with pytest.warns(hf.NoValidModelWarning, match="time limit"):
            model = fit(noisy(80, 60), 12, significance=1e-9, time_limit=1e-3)
        assert model.status == "unknown"

    def test_time_limit_leaves_a_true_gap(self):
        data = noisy(100, 50)
        with pytest.warns(hf.TimeLimitWarning):
            model = fit(data, 8, significance=None, time_limit=0.3)
        best = fit(data, 8, "native", significance=None)
        assert model.status == "feasible"
        assert 0 < model.deviance * (1 - model.gap) <= best.deviance <= model.deviance * (1 + 1e-9)

    def test_a_cancelled_clock_ends_the_search(self):
        budget = Budget(report=lambda best, gap: budget.clock.cancelled.set())
        (solution,) = hf.Gurobi()._solve(problem_of(noisy(100, 60)), Goal((12,)), budget)
        assert not solution.proved

    @pytest.mark.parametrize(
        ("engine", "message"),
        [
            (hf.Gurobi(big_m="sampled"), "big-M is a guess"),
            (hf.Gurobi(big_m=0.01), "big-M is a guess"),
            (hf.Gurobi(NodeLimit=2), "NODE_LIMIT"),
        ],
        ids=repr,
    )
    def test_an_unproved_answer_says_why(self, engine, message):
        data = noisy(60, 16)
        with pytest.warns(hf.HoliformWarning, match=message) as caught:
            model = fit(data, 4, engine, significance=None)
        assert model.status == "feasible"
        assert "time" not in str(caught[0].message) + str(model.summary()).lower()
        best = fit(data, 4, "native", significance=None)
        assert 0 < model.deviance * (1 - model.gap) <= best.deviance

    def test_a_loose_mip_gap_is_no_proof(self):
        data = noisy(60, 16, signal=0.1)
        with pytest.warns(hf.HoliformWarning, match="within the gap"):
            assert fit(data, 3, hf.Gurobi(MIPGap=0.9), significance=0.3).status == "feasible"

    @pytest.mark.parametrize("method", ["equal", "area", "gap", "adaptive", "simultaneous"])
    @pytest.mark.parametrize("k", [2, None])
    def test_many_fixed_lines_find_the_best_model_but_never_call_it_optimal(self, method, k):
        options = {"family": "poisson", "l2": 0.5 if k else 0}
        with pytest.warns(hf.HoliformWarning, match="only approximate"):
            model = fit(counts(), k, hf.Gurobi(tangents=method), **options)
        best = fit(counts(), k, "native", **options)
        assert (model.status, model.terms) == ("feasible", best.terms)
        assert model.deviance == pytest.approx(best.deviance)
        assert model.gap < 0.05

    def test_a_separating_term_is_not_missed(self):
        data = noisy(40, 5).assign(y=lambda frame: (frame.x3 - frame.x4 > 0).astype(int))
        with pytest.warns(hf.SeparationWarning):
            model = fit(data, 2, family="binomial", significance=None)
        assert (model.terms, model.status) == (["x3", "x4"], "optimal")

    def test_it_is_silent_and_imports_gurobipy_late(self):
        done = python(
            "import sys, holiform as hf\n"
            "engine = hf.Gurobi()\n"
            "assert 'gurobipy' not in sys.modules\n"
            f"assert hf.fit('y ~ .', {D}, 1, engine=engine).terms == ['x']"
        )
        assert done.stdout + done.stderr == ""

    @pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
    def test_ctrl_c_is_raised(self):
        done = python(
            "import os, signal, holiform as hf\n"
            "from tests.engines.gurobi.test_engine import Budget, Goal, noisy, problem_of\n"
            "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            "reports = []\n"
            "def report(best, gap):\n"
            "    reports.append(best)\n"
            "    if len(reports) == 2:\n"
            "        os.kill(os.getpid(), signal.SIGINT)\n"
            "problem, budget = problem_of(noisy(100, 70)), Budget(20, report=report)\n"
            "try:\n"
            "    hf.Gurobi()._solve(problem, Goal((15, 16)), budget)\n"
            "except KeyboardInterrupt:\n"
            "    print('stopped after', len(reports))"
        )
        assert 2 <= int(done.stdout.split("stopped after")[1]) <= 4


def test_the_proved_bounds_and_the_t_cut_spare_every_valid_fit():
    problem = problem_of(noisy(40, 7, signal=0.6), significance=0.2)
    loss = objectives.LeastSquares(problem.sample)
    ceiling = 0.8 * loss.null
    low, high = bounds.proved_range(problem, loss, ceiling)
    least = bounds.least_significant(problem, loss, 3, np.array([3]))
    assert np.isfinite([low, high]).all() and (least > 0).all()
    passed = caught = 0
    for subset in itertools.combinations(range(7), 3):
        fitted, at = problem.trial(subset).fit, list(subset)
        beta = fitted.coef[:3] / math.sqrt(loss.null)
        if fitted.deviance <= ceiling:
            assert (low[at] <= beta).all() and (beta <= high[at]).all()
        large = (np.abs(beta) >= least[at]).all()
        if problem.valid_trial(subset):
            assert large
            passed += 1
        caught += not large
    assert passed and caught
