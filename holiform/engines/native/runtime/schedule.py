"""The order in which a search takes its tasks. It decides how soon, never what, is proved."""

from __future__ import annotations

from dataclasses import replace

from holiform.engines.base import Budget
from holiform.engines.native.runtime.cluster import Cluster
from holiform.engines.native.runtime.ledger import Ledger
from holiform.engines.native.runtime.messages import Task
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.threads import Crew
from holiform.engines.native.runtime.watch import Watch
from holiform.engines.native.squares import perspective
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem

_AT_HOME = 0.2
"""Seconds of search before an executor is worth its round trips."""
_TOGETHER = 0.6
"""The share of the time in which sizes are searched with no turns, which is quicker."""
_FIRST_TURN = 0.02
_BEFORE_PERSPECTIVE = 0.5
_MOST_REJECTIONS = 200
_SHORTLIST = 2000


def _of_size(tasks: list[Task], size: int) -> list[Task]:
    return [task._replace(low=size, high=size) for task in tasks if task.low <= size <= task.high]


class Schedule:
    def __init__(self, problem: Problem, goal: Goal, budget: Budget) -> None:
        self._budget, self._goal = budget, goal
        self._plan = plan = Plan(problem, goal, budget.n_jobs, budget.clock)
        self._ledger = Ledger(plan)
        self._watch = Watch(plan, self._ledger, budget)
        self._crew = Crew(plan, self._ledger, budget.n_jobs)
        self._cluster = (
            None if budget.executor is None else Cluster(plan, self._ledger, budget.executor)
        )
        self._seeded = False

    def solve(self) -> tuple[Solution, ...]:
        goal = self._goal
        root = Task(self._plan.decisions, min(goal.sizes), max(goal.sizes))
        if perspective.applies(self._plan):
            left = self._by_turns(self._top_of_tree(root))
        elif goal.score is not None and goal.nbest > 1 and root.low <= 2 < root.high:
            # Until the pool is full there is no cutoff, and a dive could stay deep for ever.
            left = self._run([root._replace(high=2), root._replace(low=3)], self._watch)
        elif goal.score is None and len(goal.sizes) > 1:
            left, together = [root], self._watch.within(_TOGETHER * self._budget.remaining())
            if self._plan.has_shares:  # bounds that know the size are at their best with one size
                left = self._run(left, together.within(_FIRST_TURN))
                left = [task for size in goal.sizes for task in _of_size(left, size)]
            left = self._by_turns(self._run(left, together))
        else:
            left = self._run([root], self._watch)
        return self._ledger.solutions(left)

    def _run(self, tasks: list[Task], watch: Watch) -> list[Task]:
        """Search until done or told to stop, and return what is left."""
        if not self._seeded:
            tasks = self._spread(tasks, watch.until(self._is_flooded))
            if not (tasks and self._is_flooded() and watch.has_time):
                return tasks
            self._seed()
        return self._spread(tasks, watch)

    def _spread(self, tasks: list[Task], watch: Watch) -> list[Task]:
        if self._cluster is None:
            return self._crew.run(tasks, watch)
        return self._cluster.run(self._crew.run(tasks, watch.within(_AT_HOME)), watch)

    def _by_turns(self, tasks: list[Task]) -> list[Task]:
        """Give each size turns of growing length, so that a hard one cannot starve the rest."""
        left = {size: _of_size(tasks, size) for size in self._goal.sizes}

        def waiting() -> list[Task]:
            return [task for listed in left.values() for task in listed]

        seconds = _FIRST_TURN
        while (sizes := [size for size in left if left[size]]) and self._watch.has_time:
            turn = min(seconds, self._budget.remaining() / len(sizes))
            shared = len(sizes) > 1 and turn > _FIRST_TURN / 10  # a shorter turn would do nothing
            for size in sizes:
                if self._watch.has_time:
                    mine, left[size] = left[size], []
                    watch = self._watch.beside(waiting)
                    left[size] = self._run(mine, watch.within(turn) if shared else watch)
            seconds *= 4
        return waiting()

    def _top_of_tree(self, root: Task) -> list[Task]:
        """A short ordinary search, mostly for its incumbents, then the perspective bounds."""
        seconds = min(_BEFORE_PERSPECTIVE, self._budget.remaining() / 3)
        left = self._crew.run([root], self._watch.within(seconds))
        if not (left and self._watch.has_time):
            return left
        watch = self._watch.within(0.8 * self._budget.remaining())
        top = perspective.Perspective(self._plan)
        return top.subdivide(lambda: self._ledger.targets.cutoff, watch)

    def _is_flooded(self) -> bool:
        return self._ledger.rejections > _MOST_REJECTIONS

    def _seed(self) -> None:
        """Try the best subsets first, when conditions with no screen keep rejecting finds.

        Depth first, the search could spend all its time on one bad branch's leaves.
        """
        self._seeded = True
        plan, ledger, budget = self._plan, self._ledger, self._budget
        if plan.screened == plan.problem.conditions or plan.charged:
            return
        screened = replace(plan.problem, conditions=plan.screened)
        goal = replace(self._goal, nbest=max(_SHORTLIST // len(ledger.pools), 1), any_will_do=False)
        for solution in Schedule(screened, goal, replace(budget.share(0.2), report=None)).solve():
            for found in solution.found:
                if budget.remaining(ledger.has_found):
                    ledger.consider(found)
