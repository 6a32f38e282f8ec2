"""Drive Gurobi until every subset that could enter the pool has been seen.

The model's objective is only a lower bound. So each subset that it puts under the pool's cutoff
is refitted, offered to the pool and cut off, valid or not; Gurobi keeps as incumbents only those
above the cutoff, and prunes with them. The search is proved once its bound passes the cutoff.
That one scheme gives ties, runners-up and charged tests, and makes leaks through the integer
tolerance harmless.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from holiform.engines.base import Budget
from holiform.engines.gurobi import bounds, objectives
from holiform.engines.gurobi.formulation import (
    CoefficientLimits,
    Formulation,
    Shape,
    selected,
    usable,
)
from holiform.engines.gurobi.referee import Referee, Ruling
from holiform.engines.gurobi.session import Session
from holiform.engines.gurobi.start import forward_path
from holiform.engines.pool import Pool
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem
from holiform.support.arrays import Ints, Subset

_MARGIN = 1e-3
"""How far the solver's objective may be off, in its units: a millionth of the null deviance."""
_GRACE = 0.2
"""Seconds for the attempt that is made even when no time is left."""
_REPORT_EVERY = 0.05
_LOOSE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Method:
    lazy: bool
    t_cut: bool
    big_m: str | float | None
    fixed_tangents: tuple[str, int] | None


@dataclass
class Part:
    """The subsets of one shape, and what is known of them."""

    shape: Shape
    pool: Pool
    bound: float
    """No subset that the pool has not been offered has a lower objective."""
    finished: bool = False
    """More time would not help."""
    caveat: str | None = None
    seconds: float = 0.0
    nodes: int = 0


class CutLoop:
    def __init__(
        self, problem: Problem, goal: Goal, budget: Budget, method: Method, session: Session
    ) -> None:
        self._problem, self._goal, self._budget = problem, goal, budget
        self._method, self._session = method, session
        self._loss = _loss(problem, method)
        aliased = bounds.most_aliased(problem, self._loss)
        self._referee = Referee(problem, goal, aliasing=aliased > 0)
        self._pools = [Pool(problem, goal) for _ in range(1 if goal.score else len(goal.sizes))]
        if goal.score is None:
            shapes = list(
                zip((Shape(k, k, None, aliased) for k in goal.sizes), self._pools, strict=True)
            )
        else:
            shapes = [(shape, self._pools[0]) for shape in _by_width(problem, goal.sizes, aliased)]
        self._parts = [Part(shape, pool, self._loss.floor) for shape, pool in shapes]
        self._grace, self._next_report = budget.clock.elapsed() + _GRACE, 0.0

    def run(self) -> tuple[Solution, ...]:
        for part in self._parts:
            if part.shape.most == 0:
                self._offer(())
            if part.shape.most == 0 or not len(self._ranks(part.shape)):
                part.bound, part.finished = math.inf, True
        if not self._method.fixed_tangents:  # there, the approximation's own answer is wanted
            self._start()
        # Parts share the time, and one that ran out is solved again if others left it more.
        for again in (False, True):
            waiting = [part for part in self._parts if not self._done(part)]
            for place, part in enumerate(waiting):
                later = sum(not self._done(other) for other in waiting[place + 1 :])
                budget = self._budget.share(1 / (1 + later))
                worthwhile = not again or budget.remaining(self._found) > part.seconds
                if worthwhile and not self._done(part) and self._seconds(budget, part):
                    self._solve(part, budget)
        if self._method.fixed_tangents and not all(self._pools):
            self._start()
        return tuple(map(self._solution, self._pools))

    def _start(self) -> None:
        loss, most = self._loss, max(self._goal.sizes)
        for subset in forward_path(self._problem, loss.gram, loss.pull, most):
            self._offer(subset)
            if self._found and not self._budget.remaining() and self._goal.score:
                break

    def _offer(self, subset: Subset) -> None:
        width = int(self._problem.widths[list(subset)].sum())
        for part in self._parts:
            shape = part.shape
            if shape.fewest <= len(subset) <= shape.most and shape.width in (None, width):
                found = self._referee.rule(subset, self._cutoff(part)).found
                if found and not (self._method.fixed_tangents and part.finished):
                    part.pool.add(found)

    @property
    def _found(self) -> bool:
        return any(self._pools)

    def _cutoff(self, part: Part) -> float:
        if part.shape.width is None:
            return part.pool.threshold
        return float(part.pool.cutoffs(self._ranks(part.shape)).max())

    def _target(self, part: Part) -> float:
        """The cutoff in the solver's units, with room for its errors twice over."""
        return self._cutoff(part) / self._loss.unit + 2 * _MARGIN

    def _done(self, part: Part) -> bool:
        enough = self._goal.any_will_do and self._found
        return part.finished or enough or part.bound >= self._cutoff(part)

    def _seconds(self, budget: Budget, part: Part) -> float:
        if budget.clock.cancelled.is_set():
            return 0.0
        grace = 0.0 if part.pool else self._grace - budget.clock.elapsed()
        return max(budget.remaining(self._found), grace)

    def _ranks(self, shape: Shape) -> Ints:
        """The ranks that valid subsets of this shape may have."""
        if shape.width is None:
            widths, size = np.sort(self._problem.widths), shape.most
            if size > len(widths):
                return np.arange(0)
            least, most = widths[:size].sum(), widths[::-1][:size].sum()
        else:
            least = most = shape.width
        return np.arange(max(least - shape.aliased, 0), min(most, self._problem.most_columns) + 1)

    @cached_property
    def _guess(self) -> float | None:
        """The big-M that was sampled or given."""
        big_m = self._method.big_m
        if big_m == "sampled":
            return bounds.sampled_bound(self._problem, self._loss, max(self._goal.sizes))
        return big_m if isinstance(big_m, float) else None

    def _limits(self, part: Part) -> tuple[CoefficientLimits, bool]:
        """The limits on β, and whether they are proved to spare every subset that matters."""
        problem, loss, method, shape = self._problem, self._loss, self._method, part.shape
        least = np.zeros(problem.sample.p)
        if method.t_cut and not shape.aliased:
            least = bounds.least_significant(problem, loss, shape.fewest, self._ranks(shape))
        low, high = bounds.proved_range(problem, loss, self._cutoff(part))
        proved = True
        if self._guess is not None:
            proved = method.big_m != "sampled" and self._guess >= np.maximum(high, -low).max()
            high = np.maximum(self._guess, least)  # so that a guess makes no subset infeasible
            low = -high
        elif method.big_m is None:
            low, high = np.full_like(low, -np.inf), np.full_like(high, np.inf)
        else:
            low, high = usable(low), usable(high)
        signs = bounds.required_signs(problem)
        low, high = np.where(signs > 0, 0, low), np.where(signs < 0, 0, high)
        return CoefficientLimits(low, high, least, method.big_m is not None), bool(proved)

    def _solve(self, part: Part, budget: Budget) -> None:
        """One solve with lazy cuts; otherwise solve, cut and solve again."""
        began, (limits, trusted) = budget.clock.elapsed(), self._limits(part)
        part.caveat = self._doubt(trusted)
        gp, grb = self._session.gp, self._session.gp.GRB
        with self._session.model() as model:
            form = Formulation(gp, model, self._problem, self._loss, part.shape, limits)
            form.add([form.forbid(subset) for subset in self._referee.hopeless])
            model.Params.LazyConstraints = int(self._method.lazy)
            answers = 0
            while not self._done(part) and (seconds := self._seconds(budget, part)):
                target = self._target(part)
                model.Params.Cutoff = min(target, grb.INFINITY)
                stopped = self._session.optimize(
                    model, seconds, lambda where: self._watch(where, form, part, budget, trusted)
                )
                part.nodes += int(model.NodeCount)
                status = model.Status
                if status == grb.UNBOUNDED and model.Params.OptimalityTol < _LOOSE_TOLERANCE:
                    # No deviance is negative: it took the rounding in a dependency for a slope.
                    model.Params.OptimalityTol = _LOOSE_TOLERANCE
                    continue
                exhausted = status in (grb.INFEASIBLE, grb.CUTOFF)
                if exhausted or status in (grb.OPTIMAL, grb.TIME_LIMIT, grb.INTERRUPTED):
                    self._raise_bound(part, target if exhausted else model.ObjBound, trusted)
                unseen = not exhausted and model.SolCount and model.ObjVal < self._target(part)
                if unseen:
                    subset = selected(model.getAttr("X", form.z))
                    ruling = self._referee.rule(subset, self._cutoff(part))
                    answers += bool(ruling.found and part.pool.add(ruling.found))
                    form.add(self._cuts(form, ruling))
                if stopped or status == grb.TIME_LIMIT:
                    break
                if self._method.fixed_tangents and answers >= self._goal.nbest:
                    part.finished = True
                elif not unseen or status != grb.OPTIMAL:
                    part.finished = True
                    if not exhausted and (status != grb.OPTIMAL or trusted):
                        part.caveat = part.caveat or _stopped_early(grb, status)
        part.seconds = budget.clock.elapsed() - began

    def _raise_bound(self, part: Part, value: float, trusted: bool) -> None:
        # A guessed big-M distorts objectives, but with no cutoff it leaves out no subset.
        if trusted or (value == math.inf and not part.pool):
            part.bound = max(part.bound, (value - _MARGIN) * self._loss.unit)

    def _watch(
        self, where: int, form: Formulation, part: Part, budget: Budget, trusted: bool
    ) -> bool:
        """Handle one of Gurobi's events, and say whether to stop."""
        model, events = form.model, self._session.gp.GRB.Callback
        if where == events.MIPSOL and self._method.lazy:
            if model.cbGet(events.MIPSOL_OBJ) < self._target(part):
                self._judge(form, part)
        elif where == events.MIP:
            bound = min(model.cbGet(events.MIP_OBJBND), self._target(part))
            if abs(bound) < 1e30:
                self._raise_bound(part, bound, trusted)
            self._report(part.pool)
            if not self._method.fixed_tangents and self._done(part):
                return True
        return not self._seconds(budget, part)

    def _report(self, pool: Pool) -> None:
        budget = self._budget
        if budget.report is not None and (now := budget.clock.elapsed()) >= self._next_report:
            self._next_report, best = now + _REPORT_EVERY, pool.ranked()
            budget.report(best[0].objective if best else math.inf, self._gap(pool))

    def _judge(self, form: Formulation, part: Part) -> None:
        subset = selected(form.model.cbGetSolution(form.z))
        ruling = self._referee.rule(subset, self._cutoff(part))
        if ruling.found:
            if self._method.fixed_tangents:
                return
            part.pool.add(ruling.found)
        for expression, least in self._cuts(form, ruling, form.model.cbGetSolution):
            form.model.cbLazy(expression >= least)

    def _cuts(
        self,
        form: Formulation,
        ruling: Ruling,
        read: objectives.Reader | None = None,
    ) -> list[objectives.Cut]:
        cuts = [form.forbid(ruling.core)]
        if ruling.optimum is not None:
            cuts += self._loss.tighten(*ruling.optimum, read)
        return cuts

    def _doubt(self, proved_limits: bool) -> str | None:
        if self._method.fixed_tangents:
            return 'fixed lines only approximate the likelihood, whereas tangents="lazy" is exact'
        if not proved_limits:
            return 'the big-M is a guess, whereas big_m="proved" is exact'
        return None

    def _gap(self, pool: Pool) -> float:
        if not (found := pool.ranked()):
            return 1.0
        gap, score = 0.0, self._goal.score
        for part in self._parts:
            if part.pool is pool:
                tied = found[0].objective
                if score is not None:
                    tied = float(score.objective(found[0].score, self._ranks(part.shape)).max())
                gap = max(gap, 1 - part.bound / tied if tied > part.bound else 0.0)
        return gap

    def _solution(self, pool: Pool) -> Solution:
        parts = [part for part in self._parts if part.pool is pool]
        solution = Solution(pool.ranked(), True, nodes=sum(part.nodes for part in parts))
        unsettled = [part for part in parts if part.bound < self._cutoff(part)]
        method = self._method
        if (method.fixed_tangents or method.big_m == "sampled") and pool and parts[-1].shape.most:
            caveat = self._doubt(proved_limits=False)
        elif unsettled:
            caveat = next((part.caveat for part in unsettled if part.caveat), None)
        else:
            return solution
        if caveat and not all(map(self._done, parts)):
            caveat += "; the time limit also ended the search"
        lowest: dict[int, float] = {}
        for part in unsettled:
            for size in range(part.shape.fewest, part.shape.most + 1):
                lowest[size] = min(lowest.get(size, math.inf), part.bound)
        gap = self._gap(pool)
        return replace(solution, proved=False, gap=gap, caveat=caveat, bounds=lowest or None)


def _loss(problem: Problem, method: Method) -> objectives.SolverLoss:
    if problem.sample.family.is_gaussian:
        return objectives.LeastSquares(problem.sample)
    if method.fixed_tangents:
        return objectives.FixedTangents(problem.sample, *method.fixed_tangents)
    return objectives.LazyTangents(problem.sample)


def _by_width(problem: Problem, sizes: tuple[int, ...], aliased: int) -> list[Shape]:
    """A score is not linear in the objective, but at each width it is a plain cutoff on it."""
    widths = np.sort(problem.widths[problem.widths > 0])
    narrowest, widest = np.r_[0, widths.cumsum()], np.r_[0, widths[::-1].cumsum()]
    shapes: list[Shape] = []
    for width in range(min(widest[-1], problem.most_columns + aliased) + 1):
        for k in sorted(sizes):
            if k <= len(widths) and narrowest[k] <= width <= widest[k]:
                joins = shapes and (shapes[-1].width, shapes[-1].most) == (width, k - 1)
                shapes.append(Shape(shapes.pop().fewest if joins else k, k, width, aliased))
    return shapes


def _stopped_early(grb: Any, status: int) -> str:
    names = (name for name in dir(grb.Status) if name.isupper())
    name = next((name for name in names if getattr(grb.Status, name) == status), str(status))
    if name == "OPTIMAL":
        return "Gurobi stopped within the gap that its parameters allow"
    return f"Gurobi stopped with the status {name}"
