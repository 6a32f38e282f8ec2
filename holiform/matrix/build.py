"""From a formula and data to a design."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holiform.data.columns import has_more_values_than
from holiform.data.tables import Table
from holiform.errors import ArgumentTypeError, DataError, DataWarning, OptionError, literal, warn
from holiform.formula.evaluate.environment import Environment
from holiform.formula.evaluate.own_functions import with_own_calls
from holiform.formula.language.dialect import formula_text
from holiform.formula.language.syntax import Name
from holiform.formula.terms import Expansion, Term, expand
from holiform.formula.variables import Namespace, Variable
from holiform.matrix import usable_data, usable_rows
from holiform.matrix.blueprint import Blueprint, keep_sources
from holiform.matrix.design import Design, informative_rows
from holiform.matrix.encoders import Encoder, check_contrast, learn
from holiform.matrix.left_side import as_response, is_pair, learn_response
from holiform.matrix.offer import offer_candidates
from holiform.matrix.recipe import PYTHON_HELPERS
from holiform.matrix.usable_terms import warn_of_hopeless_terms
from holiform.matrix.views import build_matrix
from holiform.support.arguments import one_of
from holiform.support.arrays import Floats, Positions


class Shape(NamedTuple):
    """The arguments that shape a design, checked. Of weights and frequencies, any column's name."""

    formula: str
    by: str
    weights: str | None
    frequencies: str | None
    fill: bool
    pairing: bool

    @classmethod
    def of(
        cls, formula: Any, by: Any, weights: Any, frequencies: Any, missing: Any, pairing: Any
    ) -> Shape:
        if not isinstance(by, str) or by not in ("term", "column"):
            raise OptionError(f'by must be "term" or "column", not {literal(by)}.')
        if not isinstance(pairing, (bool, np.bool_)):
            raise ArgumentTypeError(
                f"pairing must be {literal(True)} or {literal(False)}, not {literal(pairing)}."
            )
        fill = one_of(missing, "missing", ("drop", "fill")) == "fill"
        weights, frequencies = (x if isinstance(x, str) else None for x in (weights, frequencies))
        return cls(formula_text(formula), by, weights, frequencies, fill, bool(pairing))


class Material(NamedTuple):
    """The variables and the rows that a design is made of."""

    parsed: Expansion
    variables: dict[int, Variable]
    table: Table
    all_rows: Environment
    rows: Environment
    """Those that are kept, which lie at `positions` in the table and have the weights `prior`."""
    positions: Positions
    prior: Floats | None
    losses: usable_rows.Losses


def build_design(
    formula: Any,
    data: Any,
    *,
    by: str = "term",
    weights: Any = None,
    frequencies: Any = None,
    missing: str = "drop",
    env: Mapping[str, Any] | None = None,
    pairing: bool = True,
    aside: Sequence[str] = (),
    owned: bool = False,
) -> Design:
    """Read a formula against data: the response, the candidates and their columns.

    The dot leaves out the columns set `aside`. If the data are `owned`, so that nobody will change
    them, a long design shares their memory.
    """
    shape = Shape.of(formula, by, weights, frequencies, missing, pairing)
    table = Table(data)
    parsed, names = read_formula(shape, table, env, aside)
    prior = usable_rows.read_weights(weights, table)
    counts = usable_rows.read_frequencies(frequencies, table)
    variables, rows = _read_variables(parsed, names, prior, counts, shape.fill)
    marked, losses = usable_rows.mark_rows(
        parsed, variables.values(), table, rows, prior, shape.fill
    )
    losses.check()
    positions = np.flatnonzero(marked)
    prior = None if prior is None else prior[positions]
    used = informative_rows(len(positions), prior)
    kept = rows.where(marked)
    usable_data.warn_of_stray_rows(parsed.response, table, kept.where(used), positions[used])
    material = Material(parsed, variables, table, rows, kept, positions, prior, losses)
    design = lay_out(shape, material, shared=owned and not env)
    warn_of_hopeless_terms(design)
    return design


def read_formula(
    shape: Shape, table: Table, env: Mapping[str, Any] | None, aside: Sequence[str]
) -> tuple[Expansion, Namespace]:
    if not table.n:
        raise DataError("data has no rows.")
    names = Namespace(table, env)
    hidden = [*aside, shape.frequencies] if shape.frequencies is not None else aside
    return expand(shape.formula, names, hidden, by_column=shape.by == "column"), names


def lay_out(shape: Shape, material: Material, shared: bool = False) -> Design:
    """Learn the encoders, and build the candidates and their columns."""
    parsed, variables, table, all_rows, rows, positions, prior, losses = material
    fill, outside = shape.fill, rows.outside
    # Levels, knots, shifts and fills are learned from the rows that weigh in the fit.
    used = informative_rows(len(rows), prior)
    left, y = learn_response(parsed.response, rows.where(used))
    if is_pair(left, outside) and (trials := y.sum(axis=1) != 0).any():
        y, used[used] = y[trials], trials
    offsets, exposures = _offsets(parsed.offsets, rows.where(used))
    strata, stratum = learn(parsed.strata, rows.where(used)) if parsed.strata else (None, None)
    fixed = [left, *offsets, *([strata] if strata else [])]
    whole = bool(used.sum() == table.n)
    encoders, values = _learn_all(variables, rows.where(used), parsed.intercept, whole, fill)
    terms, variables = _surviving(parsed.terms, {i: variables[i] for i in encoders})
    encoders = {i: encoders[i] for i in variables}
    if not used.all():
        fitting = used | encodable(rows, ~used, [*fixed, *encoders.values()])
        positions, rows = positions[fitting], rows.where(fitting)
        prior, replay = None if prior is None else prior[fitting], rows.in_mode("validate")
        y, exposures = left.apply(replay), [offset.apply(replay) for offset in offsets]
        stratum = strata.apply(replay) if strata else None
        values = {i: encoder.apply(replay) for i, encoder in encoders.items()}

    offer = offer_candidates(
        terms,
        variables,
        encoders,
        parsed.removed,
        outside,
        parsed.intercept,
        shape.by,
        shape.pairing,
        len(rows),
    )
    blueprint = Blueprint(
        variables={i: variables[i] for i in offer.encoders},
        encoders=offer.encoders,
        blocks=offer.blocks,
        offsets=offsets,
        outside=outside,
        sources=keep_sources(rows.columns, offer.blocks, encoders),
        missing=_count_missing(all_rows, [*fixed, *encoders.values()]) if fill or not whole else {},
        response=left,
        computed=dict(rows.computed) or None,
        storage={name: x.storage for name, x in all_rows.columns.items() if x.storage},
        masked=tuple(name for name in PYTHON_HELPERS if name in table),
        strata=strata,
    )
    return Design(
        formula=shape.formula,
        by=shape.by,
        response=as_response(left, y, outside),
        matrix=build_matrix(offer.blocks, encoders, values, len(rows), shared),
        columns=offer.labels,
        candidates=offer.candidates,
        intercept=parsed.intercept,
        weights=prior,
        weights_name=shape.weights,
        offset=np.sum([x.reshape(-1) for x in exposures], axis=0, dtype=float) if offsets else None,
        rows=positions,
        index=rows.index.copy(deep=True),
        n_missing=losses.n_missing,
        layout=blueprint,
        frequencies=rows.frequencies,
        frequencies_name=shape.frequencies,
        missing="fill" if fill else "drop",
        n_fillable=losses.n_fillable,
        strata=None if stratum is None else stratum.astype(np.int64),
    )


def usable_variables(
    parsed: Expansion, table: Table, fill: bool, counts: Floats | None
) -> dict[int, Variable]:
    """The predictors whose columns can be used."""
    variables = {i: parsed.variables[i] for i in sorted(set().union(*parsed.terms))}
    table.prefetch(name for variable in variables.values() for name in variable.sources)
    table.check_split(parsed.response.sources)
    usable_data.check_text(parsed.response, table, strict=True)
    variables = usable_data.screen_columns(variables, table, parsed.intercept, fill, counts)
    return _surviving(parsed.terms, variables)[1]


def _read_variables(
    parsed: Expansion, names: Namespace, prior: Floats | None, counts: Floats | None, fill: bool
) -> tuple[dict[int, Variable], Environment]:
    """The usable predictors, and all rows of the data that the formula reads."""
    table = names.table
    variables = usable_variables(parsed, table, fill, counts)
    fixed = parsed.fixed
    used = [parsed.response, *variables.values(), *fixed[1:]]
    columns = {name: table[name] for variable in used for name in variable.sources}
    rows = Environment(columns, table.index, names.outside, "fit", counts)
    if not names.outside.functions:
        return variables, rows
    table.gaps(list(columns))  # No function is handed an infinite value.
    likely = ~rows.gaps(*(variable.node for variable in (fixed if fill else used)))
    likely &= informative_rows(table.n, prior, counts)
    learning = np.where(likely | ~likely.any(), 1.0 if counts is None else counts, 0.0)
    rows = dataclasses.replace(rows, frequencies=learning)
    for variable in fixed:
        rows = with_own_calls(variable.node, rows)
    for i, variable in list(variables.items()):
        try:
            rows = with_own_calls(variable.node, rows)
        except DataError as error:
            _leave_out(variables.pop(i), error)
    return _surviving(parsed.terms, variables)[1], dataclasses.replace(rows, frequencies=counts)


def _leave_out(variable: Variable, error: DataError) -> None:
    """Pass over a variable that a dot brought in. One that the user named is an error."""
    if not variable.automatic:
        raise error
    warn(f"The dot leaves out {variable.name}. {error}", DataWarning)


def encodable(
    rows: Environment, marked: NDArray[np.bool_], encoders: Sequence[Encoder]
) -> NDArray[np.bool_]:
    """Those of the marked rows in which every variable has a known level or a finite value."""
    found, asked = marked.copy(), rows.where(marked).in_mode("validate")
    for encoder in encoders:
        found[marked] &= ~encoder.encode(asked)[1].reshape(len(asked), -1).any(axis=1)
    return found


def _surviving(
    terms: Sequence[Term], variables: Mapping[int, Variable]
) -> tuple[list[Term], dict[int, Variable]]:
    """The terms whose variables are all kept, and the variables that those terms use."""
    usable = set(variables)
    kept = [term for term in terms if usable.issuperset(term)]
    used = set().union(*kept)
    return kept, {i: variable for i, variable in variables.items() if i in used}


def _count_missing(rows: Environment, encoders: list[Encoder]) -> dict[str, int]:
    return {e.name: int(np.count_nonzero(rows.gaps(e.node))) for e in encoders}


def _offsets(
    variables: Sequence[Variable], rows: Environment
) -> tuple[list[Encoder], list[NDArray[Any]]]:
    learned = [learn(variable, rows) for variable in variables]
    for encoder, _ in learned:
        if encoder.width != 1:
            for name in encoder.sources:
                usable_data.check_text(
                    Variable(name, Name(name), (name,)), rows.columns, strict=True
                )
            raise DataError(f"{encoder.name} must be one column of numbers.")
    return [encoder for encoder, _ in learned], [values for _, values in learned]


def _learn_all(
    variables: Mapping[int, Variable], rows: Environment, intercept: bool, whole: bool, fill: bool
) -> tuple[dict[int, Encoder], dict[int, NDArray[Any]]]:
    """Encode each variable. One that came from a dot is left out if the rows do not suit it."""
    encoders, values, troubles = {}, {}, {}
    typed = {variable.name for variable in variables.values()}
    for i, variable in variables.items():
        if variable.automatic and not whole:
            source = rows.columns[variable.sources[0]]
            if not isinstance(variable.node, Name) and not has_more_values_than(source, 2):
                continue
            if trouble := usable_data.constancy(source, intercept, fill):
                troubles[variable.name] = f"{trouble} in the rows used"
                continue
        try:
            encoder, value = learn(variable, rows, fill)
        except DataError as error:
            _leave_out(variable, error)
            continue
        if encoder.name != variable.name and encoder.name in typed:
            continue  # The user has typed out this very shift.
        if len(encoder.levels) == 1:
            raise DataError(
                f"{variable.name} has the one level {encoder.levels[0]!r} in the rows used, so "
                "it cannot explain anything. Leave it out of the formula."
            )
        check_contrast(encoder)
        encoders[i], values[i] = encoder, value
    usable_data.report_left_out(troubles)
    return encoders, values
