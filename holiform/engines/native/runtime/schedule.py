"""The order in which a search takes its tasks. It decides how soon, never what, is proved."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from holiform.engines.base import Budget
from holiform.engines.native.perspective.relaxations import Relaxation, relaxation_for
from holiform.engines.native.perspective.search import Perspective
from holiform.engines.native.runtime.cluster import Cluster
from holiform.engines.native.runtime.ledger import Ledger
from holiform.engines.native.runtime.messages import Find, Task
from holiform.engines.native.runtime.pace import Job, Pace
from holiform.engines.native.runtime.plan import Plan
from holiform.engines.native.runtime.threads import Crew
from holiform.engines.native.runtime.watch import Watch
from holiform.engines.native.tree.screens import UNSURE
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem

_AT_HOME = 0.2
"""Seconds of search before an executor is worth its round trips."""
_TOGETHER = 0.6
"""The share of the time in which sizes are searched with no turns, which is quicker."""
_FIRST_TURN = 0.02
_BEFORE_PERSPECTIVE = 0.5
_FIRST_ROUND = 1.0
"""Seconds, or an eighth of the time if that is less, before a search asks how far it has to go."""
_LONGEST_ROUND = 2.0
_OVERTIME = 0.02
"""Seconds past the limit in which finds are still confirmed."""
_MOST_REJECTIONS = 200
_SHORTLIST = 2000


def _of_size(tasks: list[Task], size: int) -> list[Task]:
    return [task._replace(low=size, high=size) for task in tasks if task.low <= size <= task.high]


class Schedule:
    def __init__(self, problem: Problem, goal: Goal, budget: Budget) -> None:
        self._budget, self._goal = budget, goal
        self._plan = plan = Plan(problem, goal, budget.n_jobs, budget.clock)
        self._ledger = Ledger(plan, lambda: budget.clock.elapsed() > budget.limit + _OVERTIME)
        reaches_further = bool(goal.starts) and max(map(len, goal.starts)) < plan.levels
        self._pace = Pace(
            budget, plan.root.bounded, goal.score is None, reaches_further, plan.root.step_seconds
        )
        self._watch = Watch(plan, self._ledger, self._pace, budget)
        self._crew = Crew(plan, self._ledger, self._pace, budget.n_jobs)
        self._cluster = (
            None if budget.executor is None else Cluster(plan, self._ledger, budget.executor)
        )
        self._seeded = False

    def solve(self) -> tuple[Solution, ...]:
        goal = self._goal
        root = Task(self._plan.decisions, min(goal.sizes), max(goal.sizes))
        self._judge_starts()
        if goal.any_will_do and self._ledger.has_found:
            return self._ledger.solutions([root])
        if (relaxation := relaxation_for(self._plan)) is not None:
            left = self._by_turns(self._top_of_tree(root, relaxation))
        elif goal.score is not None:
            # Until the pool is full there is no cutoff, and a dive could stay deep for ever.
            shallow = goal.nbest > 1 and root.low <= 2 < root.high
            tasks = [root._replace(high=2), root._replace(low=3)] if shallow else [root]
            left = self._in_rounds(tasks, self._whole_or_ladder, self._watch)
        elif len(goal.sizes) > 1:
            left = self._by_turns(self._sizes_together(root))
        else:
            left = self._in_rounds([root], self._whole, self._watch)
        smallest = tuple(sorted(self._plan.problem.forced))
        if left and not self._ledger.has_found and len(smallest) in goal.sizes:
            self._ledger.enter([Find(0.0, smallest, 0, UNSURE)])
        return self._ledger.solutions(left, self._pace.gave_up)

    def _judge_starts(self) -> None:
        """The tree covers these subsets too, so any that time leaves unjudged can be forgotten."""
        starts = (start for start in self._goal.starts if len(start) in self._goal.sizes)
        if tasks := [Task(self._plan.requiring(x), len(x), len(x)) for x in starts if x]:
            self._crew.run(tasks, self._watch)

    def _in_rounds(
        self,
        tasks: list[Task],
        step: Callable[[list[Task], Watch, float], list[Task]],
        watch: Watch,
    ) -> list[Task]:
        """Search plainly at first, and then in steps between which the outlook is renewed."""
        seconds = min(_FIRST_ROUND, self._budget.remaining() / 8, self._budget.quiet / 3)
        seconds = max(seconds, min(self._pace.least_round, self._budget.remaining() / 2))
        longest = max(_LONGEST_ROUND, seconds)
        if self._cluster is not None:  # the end of a step loses the work that is in flight
            seconds, longest = min(10 * seconds, self._budget.remaining() / 3), 10 * longest
        tasks = self._run(tasks, watch.within(seconds))
        while tasks and not watch.should_stop(tasks.copy):
            self._crew.survey(tasks)
            seconds = min(1.5 * seconds + _FIRST_TURN / 10, longest)
            tasks = self._ledger.open_tasks(step(tasks, watch.within(seconds), seconds))
        return tasks

    def _whole(self, tasks: list[Task], watch: Watch, seconds: float) -> list[Task]:
        return self._run(tasks, watch)

    def _whole_or_ladder(self, tasks: list[Task], watch: Watch, seconds: float) -> list[Task]:
        """One tree for all sizes is the quickest proof, but has nothing to show until it ends."""
        pace = self._pace
        if not pace.is_far:
            tasks = self._ladder(tasks, watch.within(pace.doubt * seconds))
            tasks = self._run(tasks, watch.until(lambda: pace.is_far))
        return self._ladder(tasks, watch)

    def _ladder(self, tasks: list[Task], watch: Watch) -> list[Task]:
        """Settle the sizes one at a time, from the smallest up."""
        while (tasks := self._ledger.open_tasks(tasks)) and not watch.should_stop(tasks.copy):
            size = min(task.low for task in tasks)
            larger = [t._replace(low=max(t.low, size + 1)) for t in tasks if t.high > size]
            before = self._pace.spent[Job.TREE]
            tasks = self._run(_of_size(tasks, size), watch.beside(larger.copy)) + larger
            best = self._ledger.targets.incumbents.get(None, ())
            self._pace.note_rung(size, self._pace.spent[Job.TREE] - before, len(best))
        return tasks

    def _sizes_together(self, root: Task) -> list[Task]:
        """All sizes in one tree, for as long as it may finish them."""
        left, watch = [root], self._watch.within(_TOGETHER * self._budget.remaining())
        if self._plan.root.has_shares:  # bounds that know the size are best with one size
            left = self._run(left, watch.within(_FIRST_TURN))
            left = [task for size in self._goal.sizes for task in _of_size(left, size)]
        return self._in_rounds(left, self._whole, watch.until(lambda: self._pace.is_far))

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
        # Local search and the survey run at home, so stay for as long as they are owed time.
        clock, pace, ledger = self._budget.clock, self._pace, self._ledger
        leave = clock.elapsed() + _AT_HOME
        home = watch.until(lambda: clock.elapsed() > leave and pace.next_job() is Job.TREE)
        tasks = self._crew.run(tasks, home)
        began, known, nodes = clock.elapsed(), ledger.targets.incumbents, ledger.nodes
        tasks = self._cluster.run(tasks, watch)
        if ledger.nodes > nodes:
            gained = ledger.targets.incumbents != known
            pace.note_absence(clock.elapsed() - began, self._cluster.capacity, gained)
        return tasks

    def _by_turns(self, tasks: list[Task]) -> list[Task]:
        """Give each size turns of growing length, so that a hard one cannot starve the rest."""
        left = {size: _of_size(tasks, size) for size in self._goal.sizes}

        def waiting() -> list[Task]:
            return [task for listed in left.values() for task in listed]

        seconds, surveyed = _FIRST_TURN, None
        longest = _LONGEST_ROUND if self._cluster is None else math.inf
        while (sizes := [size for size in left if left[size]]) and self._watch.has_time:
            # Stop early only if even the smallest size is out of reach.
            self._crew.survey(left[sizes[0]], anew=surveyed != sizes[0])
            surveyed = sizes[0]
            turn = min(seconds, self._budget.remaining() / len(sizes))
            shared = len(sizes) > 1 and turn > _FIRST_TURN / 10  # a shorter turn would do nothing
            for size in sizes:
                if self._watch.has_time:
                    mine, left[size] = left[size], []
                    watch = self._watch.beside(waiting)
                    left[size] = self._run(mine, watch.within(turn) if shared else watch)
            seconds = min(4 * seconds, longest)
        return waiting()

    def _top_of_tree(self, root: Task, relaxation: type[Relaxation]) -> list[Task]:
        """A short ordinary search, mostly for its incumbents, then the perspective bounds."""
        seconds = min(_BEFORE_PERSPECTIVE, self._budget.remaining() / 3)
        left = self._crew.run([root], self._watch.within(seconds))
        if not (left and self._watch.has_time):
            return left
        watch = self._watch.within(0.8 * self._budget.remaining())
        return Perspective(self._plan, relaxation(self._plan), self._ledger, watch).subdivide()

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
