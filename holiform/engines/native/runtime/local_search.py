"""Good subsets for searches too long to finish, whatever the loss.

Annealing proposes subsets on a quadratic model of the loss, and the tree's own relaxation fits and
screens them. It only offers finds, so it can change how soon a search ends, and never what a
finished one says.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

import numpy as np

from holiform.engines.native.annealing.annealer import Annealer, Proposal
from holiform.engines.native.root import Quadratic
from holiform.engines.native.runtime.messages import Find, Targets, Task
from holiform.engines.native.runtime.neighbourhood import Neighbourhood
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.worker import Worker
from holiform.engines.native.tree.encoding import has_screen, most_inflation
from holiform.engines.native.tree.screens import FAILED
from holiform.engines.native.tree.state import Layout
from holiform.support.arrays import Subset

_FAILING = 8.0
"""What a failed test adds to a fitted subset's energy, in units of χ²."""
_STALE = 25
"""Expansions without a gain after which a chain starts again."""
_SUBTREE_SLICES = 10
_MOST_REMEMBERED = 50_000
Steps = Generator[None, None, None]


@dataclass
class _Chain:
    """Where the walk toward one pool stands."""

    home: Subset = ()
    runs: int = 0
    stale: int = 0
    lowest: float = math.inf
    checks_bind: bool = False
    """Whether some subset would have been proposed of late, had it passed the checks."""


def _by_coefficient(layout: Layout, each: int) -> Layout:
    fields = {name: getattr(layout, name) for name in Layout.fields}
    widened = {name: each * fields[name] for name in ("width", "least_rank", "most_columns")}
    return Layout(**fields | widened)


class LocalSearch:
    def __init__(self, plan: Plan, targets: Callable[[], Targets], seed: int) -> None:
        self._plan, self._targets, problem = plan, targets, plan.problem
        self._random = np.random.default_rng(seed)
        self.worker, self._near = Worker(plan), Neighbourhood(plan)
        limits, screens = self.worker.tree.limits, self.worker.screens
        self._each = each = problem.sample.loss.width
        """Annealing counts coefficients, of which a column has so many."""
        wanted = np.pad(limits.wanted, (0, (each - 1) * len(limits.wanted)))
        layout = _by_coefficient(plan.layout, each)
        self._annealer = Annealer(layout, screens, wanted, each * self._near.room, seed)
        limits.wanted[:] = 1
        self._state, sample = self._annealer.state, problem.sample
        self._state.df = 0 if sample.family.fixed_dispersion else sample.nobs - sample.intercept
        self._state.most_inflation = most_inflation(problem) if each == 1 else math.inf
        skewed = problem.penalty.l1 or (problem.penalty.l2 and problem.conditions)
        skewed = skewed or bool(problem.restrictions)
        self._exact = plan.root.is_quadratic and not skewed
        """Whether annealing's objectives and tests are the true ones."""
        self._blind = bool(skewed or plan.charged) or not all(map(has_screen, problem.conditions))
        """Whether there are checks that annealing cannot see."""
        self._fitted: dict[Subset, Find | None] = {}
        self._errors = np.zeros((2, plan.layout.count))
        """What the quadratic tends to miss when a candidate leaves, and when it enters."""
        self._starts: dict[int | None, Subset]
        self._starts = {len(x): x for x in plan.goal.starts if 0 < len(x) <= plan.levels}
        self._loaded: Subset | None = None
        self._finds: list[Find] = []
        self._keys: Sequence[int | None] = ()
        self._chains: dict[int | None, _Chain] = {}
        self._polishing, self._owed = False, 0.0
        self._steps = self._forever()

    def run(self, keys: Sequence[int | None], seconds: float) -> list[Find]:
        """Work for a while on these pools: sizes, or None for that of a goal with a score."""
        self._keys, now = keys, time.perf_counter()
        until = now + seconds
        while now <= until and not self.worker.tree.stop:
            next(self._steps)
            before, now = now, time.perf_counter()
            self._owed += before - now if self._polishing else now - before
        finds, self._finds = self._finds, []
        return finds

    def _forever(self) -> Steps:
        while True:
            for key in self._keys:
                chain = self._chains.setdefault(key, _Chain())
                self._polishing = self._blind and self._owed > 0
                if self._polishing:
                    yield from self._polish(key, chain)
                else:
                    self._aim(key)
                    yield from (self._anneal if self._exact else self._expand)(key, chain)
            yield

    def _aim(self, key: int | None) -> None:
        """Price the columns so that a subset at the cutoff has an energy of zero."""
        plan, state, targets = self._plan, self._state, self._targets()
        null, score = plan.problem.sample.null_fit[0], plan.goal.score
        if score is None:
            assert key is not None
            cutoffs = np.array(min(targets.cutoff[key], null / plan.scale))
        else:
            threshold = targets.threshold if targets.threshold < math.inf else score.value(null, 0)
            cutoffs = score.objective(threshold, np.arange(plan.most_columns + 1)) / plan.scale
        with np.errstate(divide="ignore"):
            misfit = state.df * np.log(np.maximum(cutoffs, 0)) if state.df else cutoffs
        by_columns = np.broadcast_to(-misfit, plan.most_columns + 1)
        state.prices[: self._each * len(by_columns)] = by_columns.repeat(self._each)
        sizes = plan.goal.sizes if key is None else (key,)
        state.low, state.high = min(sizes), max(sizes)

    def _incumbent(self, key: int | None) -> Subset:
        """The best subset of a pool, or now and then that of a size next to it."""
        incumbents = self._targets().incumbents
        if key is not None:
            incumbents = self._starts | incumbents
        if key is not None and (key not in incumbents or self._random.random() < 0.3):
            nearest = sorted(incumbents, key=lambda size: abs((size or 0) - (key or 0)))[:3]
            key = nearest[self._random.integers(len(nearest))] if nearest else key
        return incumbents.get(key, ())

    def _kicked(self, subset: Subset, most: int) -> Subset:
        """Less some members and those that need them."""
        count = self._random.integers(1, max(most, 1) + 1)
        gone = set(self._random.permutation(subset)[:count].tolist()) - self._near.forced
        structure, kept = self._plan.problem.structure, tuple(j for j in subset if j not in gone)
        while loose := {c.given[-1] for c in structure.broken(kept) if c.given} - self._near.forced:
            kept = tuple(j for j in kept if j not in loose)
        return kept

    def _load(self, start: Subset, kept: Subset) -> Generator[None, None, bool]:
        """Give annealing the loss near a subset; False if that cannot be done."""
        plan, near, candidates = self._plan, self._near, self._near.everything
        if self._loaded == start or (self._loaded is not None and plan.root.is_quadratic):
            return True
        if not plan.root.is_quadratic and (yield from self._fit(start)) is None:
            return False
        relaxation = self.worker.relaxation
        if not near.is_whole:
            slopes = plan.root.slopes(relaxation, plan.problem.columns(start))
            if (around := near.around(start, kept, slopes, self._random)) is None:
                return False
            candidates = around
        columns = plan.problem.columns(tuple(candidates.tolist()))
        matrix, rhs = plan.root.quadratic(relaxation, columns)
        columns = columns.repeat(self._each)
        model = Quadratic(matrix + np.diag(plan.root.ridge[columns]), rhs)
        self._annealer.load(candidates, near.forced, model, plan.root.lasso[columns])
        self._loaded = start if near.is_whole else None
        return True

    def _run(
        self, chain: _Chain, start: Subset, anchor: float, longest: float, most: int
    ) -> Generator[None, None, list[Proposal]]:
        """One run, of a random length up to `longest` moves for each candidate on offer."""
        state, draw = self._state, self._random.random
        state.heat = 0.08 * 10 ** draw()
        state.severity = (0.0, 0.5, 3.0)[int(3 * draw())] * chain.checks_bind
        steps = int(state.walk.offered_count * 10 * max(longest / 10, 1) ** draw())
        members = sorted({*start, *self._near.forced})
        proposals = yield from self._annealer.run(members, anchor, steps, most)
        chain.checks_bind = state.failures > 0 or (chain.checks_bind and draw() < 0.9)
        return proposals

    def _anneal(self, key: int | None, chain: _Chain) -> Steps:
        """Where the quadratic is the loss, one run is a whole search. Runs grow ever longer."""
        state, best, whole = self._state, self._incumbent(key), self._near.is_whole
        start = best if self._random.random() < 0.5 else chain.home
        if self._random.random() < 0.5 or not whole:
            start = self._kicked(start, len(start) if whole else len(start) // 2)
        chain.home, chain.runs = (), chain.runs + 1
        if not (yield from self._load(start, best)):
            return
        known = key in self._targets().incumbents
        state.bar, state.lenience = (1e-6, 1e9) if known else (math.inf, 100.0)
        longest = min(40 * chain.runs, 20_000 if whole else 200)
        most = 32 if self._blind else self._plan.goal.nbest + 2
        for proposal in (yield from self._run(chain, start, math.nan, longest, most)):
            yield from self._fit(proposal.subset)
        chain.home = self._annealer.subset

    def _expand(self, key: int | None, chain: _Chain) -> Steps:
        """Elsewhere, fit what a short run proposes, and move to the best unless it is much worse.

        What the quadratic mispredicted is charged to the candidates that moved, so that a rare
        level with a large score statistic does not take every place on the next list.
        """
        state, draw, best = self._state, self._random.random, self._incumbent(key)
        if chain.stale > _STALE or not chain.runs:
            chain.home = self._kicked(best, len(best)) if chain.runs and draw() < 0.8 else best
            chain.stale, chain.lowest = 0, math.inf
        home, chain.runs = chain.home, chain.runs + 1
        loaded = yield from self._load(home, best)
        fit = self._fitted[home] if home in self._fitted else (yield from self._fit(home))
        if fit is None or not loaded:
            yield from self._grow(chain)
            return
        inside = np.zeros(self._plan.layout.count, bool)
        inside[list(home)] = True
        wariness = (0.0, 0.5, 2.0)[int(3 * draw())]
        bias = np.where(inside, -self._errors[0] - wariness, self._errors[1] + wariness)
        state.bias[: len(bias)], state.bar, state.lenience = bias, math.inf, 2.0
        chain.checks_bind = bool(self._plan.problem.conditions)
        best, lowest = home, math.inf
        for proposal in (yield from self._run(chain, home, fit.value, 150, 6)):
            if proposal.subset not in self._fitted:
                self._learn(inside, proposal, (yield from self._fit(proposal.subset)))
            if (energy := self._energy(self._fitted.get(proposal.subset))) < lowest:
                best, lowest = proposal.subset, energy
        if lowest < self._energy(fit) + 2 * self._random.exponential():
            chain.home = best
        chain.stale = 0 if lowest < chain.lowest - 1e-6 else chain.stale + 1
        chain.lowest = min(chain.lowest, lowest)

    def _energy(self, fit: Find | None) -> float:
        state = self._state
        if fit is None or not state.low <= len(fit.subset) <= state.high:
            return math.inf
        failing = _FAILING * bool(fit.verdict & FAILED)
        return self._misfit(fit.value) + state.prices[self._each * fit.columns] + failing

    def _misfit(self, objective: float) -> float:
        return self._state.df * math.log(max(objective, 1e-300)) if self._state.df else objective

    def _learn(self, inside: np.ndarray, proposal: Proposal, fit: Find | None) -> None:
        after = np.zeros_like(inside)
        after[list(proposal.subset)] = True
        if len(moved := np.flatnonzero(after != inside)) and fit is not None:
            places = after[moved].astype(int), moved
            missed = self._misfit(fit.value) - self._misfit(proposal.objective)
            missed -= self._errors[places].sum()
            self._errors[places] += min(max(0.5 * missed / len(moved), -10), 10)

    def _fit(self, subset: Subset) -> Generator[None, None, Find | None]:
        """Fit and screen a subset, and offer it if it could matter."""
        self.worker.begin_leaf(subset)
        finds: list[Find] = []
        while self.worker.busy and not finds:
            finds = self.worker.run_freely()
            if self.worker.tree.stop:  # the fit may have been cut short
                yield
                self.worker.begin_leaf(subset)
                finds = []
        if len(self._fitted) > _MOST_REMEMBERED:
            self._fitted.clear()
        fit = self._fitted[subset] = finds[0] if finds else None
        self._offer(finds)
        yield
        return fit

    def _offer(self, finds: list[Find]) -> None:
        targets, goal = self._targets(), self._plan.goal
        for find in finds:
            limits = targets.loose if find.verdict & FAILED else targets.cutoff
            index = len(find.subset) if goal.score is None else find.columns
            if len(find.subset) in goal.sizes and find.value <= limits[index]:
                self._finds.append(find)

    def _grow(self, chain: _Chain) -> Steps:
        """Find a chain some home that has a fit, for the rules may not allow the empty one."""
        levels = self._plan.levels
        finds = yield from self._subtree((), min(1, levels), levels, freely=True)
        chain.home, chain.stale = min(finds).subset if finds else (), 0

    def _polish(self, key: int | None, chain: _Chain) -> Steps:
        """Search exactly among the subsets that keep most of a good one, under every check."""
        base = (self._incumbent(key) if self._random.random() < 0.8 else ()) or chain.home
        kept = self._kicked(base, self.worker.relaxation.reach + 1)
        high = min(len(base) + 1, self._plan.levels) if key is None else key
        yield from self._subtree(kept, len(kept) if key is None else key, high)

    def _subtree(
        self, kept: Subset, low: int, high: int, freely: bool = False
    ) -> Generator[None, None, list[Find]]:
        worker, finds = self.worker, list[Find]()
        worker.start(Task(self._plan.requiring(kept), low, high))
        for _ in range(_SUBTREE_SLICES):
            if worker.busy and not (freely and finds):
                finds = worker.run_freely() if freely else worker.run(self._targets, 0.0, deque())
                self._offer(finds)
                yield
        return finds
