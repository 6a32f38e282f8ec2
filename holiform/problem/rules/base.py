"""What every rule is: something that turns itself into clauses and conditions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from holiform.errors import OptionError
from holiform.fitting.sample import Sample
from holiform.problem.clauses import Clause
from holiform.problem.conditions import (
    Condition,
)
from holiform.problem.trial import Labels
from holiform.support.arrays import Subset

Demand = Clause | Condition


@dataclass(frozen=True)
class RuleContext:
    """What a rule may know of the problem that it joins."""

    sample: Sample
    groups: tuple[Subset, ...]
    lookup: Callable[[str], Subset]
    """The candidates that a name stands for: a term's codings, or with by="column" its columns."""
    by_column: bool
    seed: int
    labels: Labels
    known_columns: Collection[str]
    """The names of the columns, with any that a fold of the rows lacks."""

    def require_one_form(self, found: Subset, name: str, title: str) -> None:
        if self.labels.forms and len({self.labels.forms[j] for j in found}) > 1:
            raise OptionError(
                f"{title} names {name}, whose form fp() chooses, and a coefficient means something "
                "else in each form. Write the form that you mean as a term of its own."
            )


class Rule(ABC):
    """Base of the objects passed as `rules=[...]`."""

    @abstractmethod
    def _demands(self, context: RuleContext) -> Iterable[Demand]: ...

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)
