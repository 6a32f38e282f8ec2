"""Turn variables into columns of numbers, and remember how."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holiform.data.columns import LOGICAL_LEVELS, Column, as_factor
from holiform.data.tables import row_chunks
from holiform.errors import DataError, DataWarning, warn
from holiform.formula.evaluate.bases import contrast_matrix
from holiform.formula.evaluate.expressions import Scope, evaluate
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Constant, Name, Node
from holiform.formula.variables import Variable
from holiform.support import memory
from holiform.support.arrays import Floats
from holiform.support.spelling import listing, spell_name, spell_number

_LOGARITHMS = ("log", "log2", "log10")
_MOST_ORDERED_LEVELS = 95


class Encoder(NamedTuple):
    """A variable together with all that was learned about it from the rows of a fit.

    `width` is the number of columns of a numeric variable. `floor` is set for an automatic
    logarithm: the least value of its column, and its shift.
    """

    name: str
    node: Node
    sources: tuple[str, ...]
    kind: str
    learned: dict[str, Any]
    width: int = 1
    levels: tuple[str, ...] = ()
    contrast: str = ""
    floor: tuple[float, float] | None = None

    def size(self, full: bool) -> int:
        """How many columns it has. A factor that is `full` has one for every level."""
        return len(self.levels) - (not full) if self.levels else self.width

    def label(self, full: bool, j: int) -> str:
        if not self.levels:
            return self.name if self.width == 1 else f"{self.name}{j + 1}"
        if full or not self.contrast:
            return self.name + self.levels[j + (not full)]
        if self.contrast == "contr.poly":
            return self.name + ((".L", ".Q", ".C")[j] if j < 3 else f"^{j + 1}")
        return f"{self.name}{j + 1}"

    def column(self, values: NDArray[Any], full: bool, j: int) -> NDArray[Any]:
        if not self.levels:
            return values if values.ndim == 1 else values[:, j]
        if full or not self.contrast:
            return values == j + (not full)
        return contrast_matrix(self.contrast, len(self.levels))[:, j][values]

    def apply(self, scope: Scope) -> NDArray[Any]:
        """Values for new rows that have nothing missing: numbers, or positions in `levels`."""
        if self.floor is not None and scope.mode == "validate":
            (least, shift), source = self.floor, self.sources[0]
            x = scope.columns[source].values
            clamped = Column("numeric", np.where(x + shift > 0, x, least))
            scope = Scope({source: clamped}, scope.index, scope.outside, scope.mode)
        value = evaluate(self.node, scope, self.learned)
        if self.levels:
            return self._positions(as_factor(value), scope)
        values = np.asarray(value.values, float)
        undefined = ~np.isfinite(values)
        if undefined.any():
            if scope.mode == "validate":
                return np.where(undefined, 0.0, values)  # One such row must not void a fold.
            where = _where(self.sources, scope, undefined)
            warn(f"{self.name} is not defined {where}, so the prediction is NaN.", DataWarning)
            return np.where(undefined, np.nan, values)
        return values

    def _positions(self, factor: Column, scope: Scope) -> NDArray[Any]:
        codes = factor.recoded(self.levels).values
        if scope.mode == "predict" and (unseen := codes < 0).any():
            raise DataError(
                f"{self.name} has a level that the fit never saw "
                f"{_where(self.sources, scope, unseen)}. "
                f"Its levels are {listing([repr(level) for level in self.levels])}."
            )
        return np.maximum(codes, 0)


class Block(NamedTuple):
    """The columns of one term under one coding.

    Each of `parts` is a column: the product of one column from each variable.
    """

    variables: tuple[int, ...]
    full: tuple[bool, ...]
    parts: tuple[tuple[int, ...], ...]

    def name(self, encoders: Mapping[int, Encoder]) -> str:
        return ":".join([encoders[i].name for i in self.variables])

    def labels(self, encoders: Mapping[int, Encoder]) -> list[str]:
        own = [encoders[i] for i in self.variables]
        return [":".join(map(Encoder.label, own, self.full, part)) for part in self.parts]


def whole_block(
    variables: tuple[int, ...], full: tuple[bool, ...], encoders: Mapping[int, Encoder]
) -> Block:
    """All columns of a term, the first variable changing fastest."""
    if len(variables) == 1 and encoders[variables[0]].width == 1:
        return Block(variables, full, ((0,),))
    ranges = [range(encoders[i].size(f)) for i, f in zip(variables, full, strict=True)]
    return Block(variables, full, tuple([x[::-1] for x in itertools.product(*ranges[::-1])]))


def learn(variable: Variable, scope: Scope) -> tuple[Encoder, NDArray[Any]]:
    """A variable's encoder, and its values as `Encoder.apply` would give them."""
    name, node, floor = variable.name, variable.node, None
    if isinstance(node, Call) and variable.automatic and _is_plain_logarithm(node, scope):
        least = float(scope.columns[variable.sources[0]].values.min())
        floor = least, _shift(least)
        if least <= 0:
            node = Call(node.function, (Call("+", (node.args[0], Constant(floor[1]))),))
            name = spell(node)
    learned: dict[str, Any] = {}
    value = evaluate(node, scope, learned)
    if isinstance(node, Call):
        _check_defined(variable, value, scope)
    if value.kind in ("numeric", "date"):
        width = value.values.shape[1] if value.values.ndim == 2 else 1
        encoder = Encoder(name, node, variable.sources, value.kind, learned, width, floor=floor)
        return encoder, value.values
    factor = as_factor(value)
    levels = LOGICAL_LEVELS if value.kind == "logical" else factor.used_levels()
    contrast = factor.contrast or ("contr.poly" if factor.kind == "ordered" else "")
    contrast = "" if contrast == "contr.treatment" else contrast
    kind = "logical" if value.kind == "logical" else factor.kind
    encoder = Encoder(name, node, variable.sources, kind, learned, 0, levels, contrast)
    return encoder, factor.recoded(levels).values


def check_contrast(encoder: Encoder) -> None:
    if encoder.contrast == "contr.poly" and len(encoder.levels) > _MOST_ORDERED_LEVELS:
        raise DataError(
            f"{encoder.name} is ordered with {len(encoder.levels)} levels, and polynomial "
            f"contrasts are accurate for at most {_MOST_ORDERED_LEVELS}. Use "
            f"as.numeric({encoder.name}), or make it unordered."
        )


def reserve(n: int, width: float) -> None:
    memory.require(
        8.0 * n * width,
        f"A model matrix of {n:,} rows and {width:,.0f} columns",
        "Use fewer rows, terms or factor levels.",
    )


def fill(
    blocks: Sequence[Block],
    encoders: Mapping[int, Encoder],
    values: Mapping[int, NDArray[Any]],
    n: int,
    intercept: bool = False,
) -> Floats:
    """The columns of all blocks, written straight into one new Fortran-ordered matrix."""
    width = intercept + sum(len(block.parts) for block in blocks)
    reserve(n, width)
    matrix = np.empty((n, width), order="F")
    matrix[:, : int(intercept)] = 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in row_chunks(list(values.values()), n):
            columns = iter(matrix[rows, int(intercept) :].T)
            for variables, full, parts in blocks:
                first = variables[0]
                for part, out in zip(parts, columns, strict=False):
                    out[:] = encoders[first].column(values[first][rows], full[0], part[0])
                    for k in range(1, len(part)):
                        i = variables[k]
                        out *= encoders[i].column(values[i][rows], full[k], part[k])
    return matrix


def _is_plain_logarithm(node: Call, scope: Scope) -> bool:
    return (
        node.function in _LOGARITHMS
        and node.function not in scope.outside.functions
        and len(node.args) == 1
        and isinstance(node.args[0], Name)
    )


def _shift(least: float) -> float:
    """|least| + 1, rounded to the digits that the term's name shows."""
    if least > 0:
        return 0.0
    shift = float(spell_number(1 - least))
    return shift if least + shift > 0 else float(spell_number(-least * (1 + 1e-14)))


def _check_defined(variable: Variable, value: Column, scope: Scope) -> None:
    undefined = value.missing() if value.coded else ~np.isfinite(value.values)
    if undefined.any():
        node, remedy = variable.node, "Change the formula, or leave such rows out."
        if isinstance(node, Call) and _is_plain_logarithm(node, scope):
            remedy = (
                f"Add a shift, as in {node.function}({spell(node.args[0])} + 1), "
                f"or let {node.function}(.) choose one."
            )
        where = _where(variable.sources, scope, undefined)
        lack = "level" if value.coded else "finite value"
        raise DataError(f"{variable.name} has no {lack} {where}. {remedy}")


def _where(sources: Sequence[str], scope: Scope, marked: NDArray[np.bool_]) -> str:
    row = int(np.nonzero(marked)[0][0])
    values = [f"{spell_name(name)} is {scope.columns[name].shown(row)}" for name in sources]
    return f"where {listing(values, 4)} (row {scope.index[row]})"
