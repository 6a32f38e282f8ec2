"""Turn variables into columns of numbers, and remember how."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holiform.data import moments
from holiform.data.columns import LOGICAL_LEVELS, Column, as_factor
from holiform.data.tables import row_chunks
from holiform.errors import DataError, DataWarning, warn
from holiform.formula.evaluate.bases import contrast_matrix
from holiform.formula.evaluate.environment import Environment
from holiform.formula.evaluate.expressions import evaluate
from holiform.formula.forms import Form
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Constant, Name, Node
from holiform.formula.variables import Variable
from holiform.support import memory
from holiform.support.arrays import Floats
from holiform.support.spelling import listing, spell_name, spell_number

MISSING = "(missing)"
"""The level of a factor's missing values, and the suffix of a number's indicator column."""

CODES = -1
"""As a factor's column: each row's position among the levels."""
_LOGARITHMS = ("log", "log2", "log10")
_MOST_ORDERED_LEVELS = 95


class Encoder(NamedTuple):
    """A variable together with all that was learned about it from the rows of a fit.

    `width` is the number of columns of a numeric variable. `floor` is set for an automatic
    logarithm or a form of `fp`: the least value of its column, and its shift.

    `filler` is set if missing values are filled in: each column's mean, or a position in `levels`.
    If the fit saw any, it has an `indicator`: one more column than `width`, or the last level.
    The labels of a `bracketed` variable read `g[b]`, because `gb` is also another's.
    A form of two powers is a `sum` of two terms in a formula, and its node binds their columns.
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
    filler: tuple[float, ...] = ()
    indicator: bool = False
    bracketed: bool = False
    sum: bool = False

    def size(self, full: bool) -> int:
        """How many columns it has. A factor that is `full` has one for every level."""
        return len(self.levels) - (not full) if self.levels else self.width + self.indicator

    @property
    def summands(self) -> list[Encoder]:
        """An encoder for each term that it is written as. The last has any indicator."""
        if not self.sum:
            return [self]
        assert isinstance(self.node, Call)
        return [
            self._replace(
                name=spell(node),
                node=node,
                width=1,
                filler=self.filler[j : j + 1],
                indicator=self.indicator and j == self.width - 1,
                sum=False,
            )
            for j, node in enumerate(self.node.args)
        ]

    def label(self, full: bool, j: int) -> str:
        suffix = self.suffix(full, j)
        if self.sum:
            place = min(j, self.width - 1)
            return self.summands[place].label(full, j - place)
        return f"{self.name}[{suffix}]" if self.bracketed and suffix else self.name + suffix

    def suffix(self, full: bool, j: int) -> str:
        """What R appends to the variable's name for one of its columns."""
        if not self.levels:
            return MISSING if j == self.width else "" if self.width == 1 else str(j + 1)
        if full or not self.contrast:
            return self.levels[j + (not full)]
        if self.contrast == "contr.poly":
            return (".L", ".Q", ".C")[j] if j < 3 else f"^{j + 1}"
        return str(j + 1)

    def column(self, values: NDArray[Any], full: bool, j: int) -> NDArray[Any]:
        if not self.levels:
            return values if values.ndim == 1 else values[:, j]
        if j == CODES:
            return values
        if full or not self.contrast:
            return values == j + (not full)
        return contrast_matrix(self.contrast, len(self.levels))[:, j][values]

    def apply(self, rows: Environment) -> NDArray[Any]:
        """Values for new rows: numbers, or positions in `levels`.

        Only a variable with a `filler` may be missing in them.
        """
        if self.floor is not None and rows.mode == "validate":
            (least, shift), source = self.floor, self.sources[0]
            x = rows.columns[source].values
            clamped = Column("numeric", np.where(x + shift <= 0, least, x))
            rows = dataclasses.replace(rows, columns={source: clamped})
        values, undefined = self.encode(rows)
        if not undefined.any():
            return values
        if rows.mode == "validate":
            return np.where(undefined, 0, values)  # One such row must not void a fold.
        where = _where(self.sources, rows, undefined)
        if self.levels:
            raise DataError(
                f"{self.name} has a level that the fit never saw {where}. "
                f"Its levels are {listing([repr(level) for level in self.levels])}."
            )
        warn(f"{self.name} is not defined {where}, so the prediction is NaN.", DataWarning)
        return np.where(undefined, np.nan, values)

    def encode(self, rows: Environment) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The values, and which of them are undefined: not finite, or of an unknown level."""
        gaps = rows.gaps(self.node) if self.filler else np.zeros(len(rows), bool)
        if gaps.all():
            values = np.empty(0, int) if self.levels else np.empty((0, self.width))
        else:
            value = evaluate(self.node, rows.where(~gaps), self.learned)
            seen = self.levels[: len(self.levels) - self.indicator]
            values = as_factor(value).recoded(seen).values if seen else value.values
        values = self.filled(values, gaps)
        return values, values < 0 if self.levels else ~np.isfinite(values)

    def filled(self, present: NDArray[Any], gaps: NDArray[np.bool_]) -> NDArray[Any]:
        """The values of all rows, given those of the rows without a gap."""
        if not self.indicator and not gaps.any():
            return present if self.levels else np.asarray(present, float)
        if self.levels:
            codes = np.full(len(gaps), int(self.filler[0]))
            codes[~gaps] = present
            return codes
        values = np.empty((len(gaps), self.width + self.indicator), order="F")
        values[gaps, : self.width] = self.filler
        values[~gaps, : self.width] = present.reshape(-1, self.width)
        if self.indicator:
            values[:, -1] = gaps
        return values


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
        if len(own) == 1:  # which spares a factor of thousands of levels the joins
            return [own[0].label(self.full[0], j) for (j,) in self.parts]
        return [":".join(map(Encoder.label, own, self.full, part)) for part in self.parts]


def whole_block(
    variables: tuple[int, ...], full: tuple[bool, ...], encoders: Mapping[int, Encoder]
) -> Block:
    """All columns of a term, the first variable changing fastest."""
    if len(variables) == 1 and encoders[variables[0]].size(full[0]) == 1:
        return Block(variables, full, ((0,),))
    ranges = [range(encoders[i].size(f)) for i, f in zip(variables, full, strict=True)]
    return Block(variables, full, tuple([x[::-1] for x in itertools.product(*ranges[::-1])]))


def learn(
    variable: Variable, rows: Environment, fill: bool = False
) -> tuple[Encoder, NDArray[Any]]:
    """A variable's encoder, and its values as `Encoder.apply` would give them.

    With `fill` it may be missing in some rows, and learns from the others.
    """
    if not fill:
        return _learn(variable, rows)
    gaps = rows.gaps(variable.node)
    if gaps.all():
        raise DataError(f"{variable.name} is missing in every row that has a response.")
    present = rows.where(~gaps)
    encoder, values = _learn(variable, present)
    if encoder.kind == "logical" and gaps.any() and values.min() == values.max():
        encoder, values = encoder._replace(levels=(encoder.levels[values[0]],)), 0 * values
    encoder = _with_filler(encoder, values, present.frequencies, bool(gaps.any()))
    return encoder, encoder.filled(values, gaps)


def _with_filler(
    encoder: Encoder, values: NDArray[Any], frequencies: Floats | None, indicator: bool
) -> Encoder:
    if not encoder.levels:
        # Rounding must not move the mean of a constant off it.
        mean = moments.mean(np.asarray(values, float), frequencies)
        mean = np.clip(mean, values.min(axis=0), values.max(axis=0))
        return encoder._replace(filler=tuple(np.atleast_1d(mean).tolist()), indicator=indicator)
    if not indicator:
        return encoder._replace(filler=(int(np.bincount(values, frequencies).argmax()),))
    level = MISSING
    while level in encoder.levels:
        level = f"({level})"
    # The new level has no place in an order.
    contrast = "" if encoder.contrast == "contr.poly" else encoder.contrast
    levels, filler = (*encoder.levels, level), (len(encoder.levels),)
    return encoder._replace(levels=levels, contrast=contrast, filler=filler, indicator=True)


def _learn(variable: Variable, rows: Environment) -> tuple[Encoder, NDArray[Any]]:
    name, node, floor = variable.name, variable.node, None
    if (form := variable.form) is not None:
        if form.estimated:
            least = _least(form, rows)
            name, node = form.written(_shift(least))
            floor = (least, _shift(least)) if isinstance(form.base, Name) else None
    elif isinstance(node, Call) and variable.automatic and _is_plain_logarithm(node, rows):
        least = float(rows.columns[variable.sources[0]].values.min())
        floor = least, _shift(least)
        if least <= 0:
            node = Call(node.function, (Call("+", (node.args[0], Constant(floor[1]))),))
            name = spell(node)
    learned = dict(rows.known.get(variable.name, {}))
    value = evaluate(node, rows, learned)
    if isinstance(node, Call):
        _check_defined(variable, value, rows)
    if value.kind in ("numeric", "date"):
        width = value.values.shape[1] if value.values.ndim == 2 else 1
        encoder = Encoder(name, node, variable.sources, value.kind, learned, width, floor=floor)
        return encoder._replace(sum=form is not None and len(form.powers) > 1), value.values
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


def assemble(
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


def _is_plain_logarithm(node: Call, rows: Environment) -> bool:
    return (
        node.function in _LOGARITHMS
        and node.function not in rows.outside.functions
        and len(node.args) == 1
        and isinstance(node.args[0], Name)
    )


def _least(form: Form, rows: Environment) -> float:
    base = evaluate(form.base, rows, {})
    if base.kind != "numeric" or base.values.ndim > 1 or not np.isfinite(base.values).all():
        raise DataError(f"{form.term} needs one column of finite numbers.")
    return float(base.values.min())


def _shift(least: float) -> float:
    """|least| + 1, rounded to the digits that the term's name shows."""
    if least > 0:
        return 0.0
    shift = float(spell_number(1 - least))
    return shift if least + shift > 0 else float(spell_number(-least * (1 + 1e-14)))


def _check_defined(variable: Variable, value: Column, rows: Environment) -> None:
    undefined = value.missing() if value.coded else ~np.isfinite(value.values)
    if undefined.any():
        node, remedy = variable.node, "Change the formula, or leave such rows out."
        if isinstance(node, Call) and _is_plain_logarithm(node, rows):
            remedy = (
                f"Add a shift, as in {node.function}({spell(node.args[0])} + 1), "
                f"or let {node.function}(.) choose one."
            )
        where = _where(variable.sources, rows, undefined)
        lack = "level" if value.coded else "finite value"
        raise DataError(f"{variable.name} has no {lack} {where}. {remedy}")


def _where(sources: Sequence[str], rows: Environment, marked: NDArray[np.bool_]) -> str:
    row = int(np.nonzero(marked)[0][0])
    values = [f"{spell_name(name)} is {rows.columns[name].shown(row)}" for name in sources]
    return f"where {listing(values, 4)} (row {rows.index[row]})"
