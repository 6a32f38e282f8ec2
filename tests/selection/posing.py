"""Small problems for the tests of tuning and resampling, and engines that misbehave on cue."""

import inspect
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import holiform as hf
from holiform.engines.base import Budget, Engine
from holiform.engines.native import Native
from holiform.matrix import build_design
from holiform.options import read_options
from holiform.selection.run import select

DEFAULTS = {name: p.default for name, p in inspect.signature(hf.fit).parameters.items()}


def frame(n=60, slopes=(2, -1.5, 0, 0), family="gaussian", seed=0):
    generator = np.random.default_rng(seed)
    X = generator.standard_normal((n, len(slopes)))
    eta = X @ np.array(slopes, float)
    y = {
        "gaussian": lambda: eta + generator.standard_normal(n),
        "poisson": lambda: generator.poisson(np.exp(1 + eta / 4)),
        "binomial": lambda: 1 * (generator.random(n) < 1 / (1 + np.exp(-eta / 1.5))),
        "gamma": lambda: generator.gamma(5, np.exp(eta / 3) / 5),
    }[family.removeprefix("quasi")]()
    return pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(len(slopes))]).assign(y=y)


def pose(formula, data, **given):
    """The design and options of a call to `fit`."""
    given = DEFAULTS | given | {"data": data}
    shape = {name: given[name] for name in ("by", "weights", "env", "pairing")}
    shape["frequencies"] = given.get("frequencies")
    return build_design(formula, data, **shape), read_options(**given)


def tuned(formula, data, **given):
    design, options = pose(formula, data, **given)
    return select(design, options, Budget(options.time_limit, options.n_jobs, options.executor))


def timeless(selection):
    return repr(replace(selection, seconds=0.0, nodes=0))


class Slow(Engine):
    """Needs `seconds` for a proof on fewer than `rows` rows, and notes its threads."""

    def __init__(self, seconds, rows=np.inf):
        self.seconds, self.rows, self.threads, self.running = seconds, rows, set(), []

    def needs(self, problem):
        return self.seconds * (problem.sample.n < self.rows)

    def _solve(self, problem, goal, budget):
        self.threads.add(threading.get_ident())
        self.running.append(None)
        solutions = Native()._solve(problem, goal, Budget(clock=budget.clock))
        end = time.monotonic() + self.needs(problem)
        while time.monotonic() < end and budget.remaining():
            time.sleep(0.002)
        self.running.pop()
        if time.monotonic() >= end:
            return solutions
        return tuple(replace(solution, proved=False, gap=0.25) for solution in solutions)
