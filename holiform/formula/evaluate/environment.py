"""Where the names in a formula get their values: rows of the data, and what `env` gave."""

from __future__ import annotations

import dataclasses
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from holiform.data.columns import Column
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Name, Node, walk
from holiform.support.arrays import Floats, Positions

Mode = Literal["fit", "refit", "predict", "validate"]


@dataclass(frozen=True)
class Outside:
    """What a formula takes from `env`. A function is None if it was saved and not given again.

    `sequential` lists the calls of those functions that are made on all rows at once, each with
    whether its value depends on the order of the rows, as a lag's does. `learned` holds what
    their arguments learned.
    """

    constants: dict[str, list[Any]] = field(default_factory=dict)
    functions: dict[str, Callable[..., Any] | None] = field(default_factory=dict)
    sequential: dict[str, bool] = field(default_factory=dict)
    learned: dict[str, Any] = field(default_factory=dict)

    def used_by(self, trees: Iterable[Node]) -> Outside:
        """Only what these expressions need."""
        nodes = [node for tree in trees for node in walk(tree)]
        names = {node.text for node in nodes if isinstance(node, Name)}
        calls = [node for node in nodes if isinstance(node, Call)]
        functions = {call.function for call in calls}
        spelled = set(map(spell, calls)) if self.sequential else set()
        return Outside(
            {name: x for name, x in self.constants.items() if name in names},
            {name: f for name, f in self.functions.items() if name in functions},
            {call: x for call, x in self.sequential.items() if call in spelled},
            {call: x for call, x in self.learned.items() if call in spelled},
        )

    def is_sequential(self, node: Node) -> bool:
        """Whether this very call depends on the order of the rows."""
        own = isinstance(node, Call) and node.function in self.functions
        return own and self.sequential.get(spell(node), False)

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.functions:
            return Outside, (self.constants,)
        import cloudpickle  # Functions in env are mostly lambdas, which plain pickle refuses.

        functions = cloudpickle.dumps(self.functions)
        return _restore, (self.constants, functions, self.sequential, self.learned)


def _restore(
    constants: dict[str, list[Any]],
    functions: bytes,
    sequential: dict[str, bool],
    learned: dict[str, Any],
) -> Outside:
    return Outside(constants, pickle.loads(functions), sequential, learned)


@dataclass(frozen=True)
class Environment:
    """Some rows of the data, on which variables are evaluated.

    Mode "fit" learns from the rows and "predict" applies what was learned. Modes "refit" and
    "validate" do the same for resamples, which must not fail because of the rows they drew.
    In what is learned, each row counts as many times as its entry in `frequencies`. `computed`
    holds the values of the calls in `outside.sequential`.
    """

    columns: Mapping[str, Column]
    index: pd.Index
    outside: Outside
    mode: Mode
    frequencies: Floats | None = None
    computed: Mapping[str, Column] = field(default_factory=dict)
    known: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By variable, what passes over data on disk have already learned for it."""

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Positions) -> Environment:
        """These rows. A column is gathered only when it is read."""
        return dataclasses.replace(
            self,
            columns=_Gathered(self.columns, rows),
            index=self.index[rows],
            frequencies=None if self.frequencies is None else self.frequencies[rows],
            computed=_Gathered(self.computed, rows),
        )

    def where(self, marked: NDArray[np.bool_]) -> Environment:
        return self if marked.all() else self.take(np.flatnonzero(marked))

    def in_mode(self, mode: Mode) -> Environment:
        return dataclasses.replace(self, mode=mode)

    def inputs(self, node: Node) -> Iterator[Name | Call]:
        """The parts of an expression that make it missing where they are missing.

        These are its columns, except that a sequential call stands for those that it reads: a lag
        has a value in a row where its argument has none.
        """
        if isinstance(node, Name) and node.text in self.columns:
            yield node
        elif isinstance(node, Call):
            if self.outside.is_sequential(node):
                yield node
            else:
                for arg in node.args:
                    yield from self.inputs(arg)

    def gaps(self, *nodes: Node) -> NDArray[np.bool_]:
        """The rows in which any of these expressions is missing."""
        found = np.zeros(len(self), bool)
        for node in nodes:
            for part in self.inputs(node):
                if isinstance(part, Name):
                    found |= self.columns[part.text].missing()
                else:
                    found |= self.computed[spell(part)].missing()
        return found


class _Gathered(Mapping[str, Column]):
    def __init__(self, columns: Mapping[str, Column], rows: Positions) -> None:
        self._columns, self._rows = columns, rows
        self._taken: dict[str, Column] = {}

    def __getitem__(self, name: str) -> Column:
        if name not in self._taken:
            self._taken[name] = self._columns[name].take(self._rows)
        return self._taken[name]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)
