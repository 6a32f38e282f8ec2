"""From a formula and data to a design."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holiform.data.columns import Column, has_more_values_than
from holiform.data.tables import Table
from holiform.errors import ArgumentTypeError, DataError, DataWarning, OptionError, warn
from holiform.formula.evaluate.expressions import Scope
from holiform.formula.language.dialect import formula_text
from holiform.formula.language.syntax import Name, is_call
from holiform.formula.terms import Term, expand, too_large
from holiform.formula.variables import Namespace, Variable
from holiform.matrix import usable_data
from holiform.matrix.candidates import Candidate, Response
from holiform.matrix.codings import (
    Coding,
    all_codings,
    find_margins,
    find_rivals,
    full_model_codings,
)
from holiform.matrix.design import Design, Layout, keep_sources
from holiform.matrix.encoders import (
    Block,
    Encoder,
    check_contrast,
    fill,
    learn,
    reserve,
    whole_block,
)
from holiform.matrix.usable_terms import warn_of_hopeless_terms
from holiform.matrix.views import borrow
from holiform.support.arrays import Floats
from holiform.support.spelling import listing

MAX_COLUMNS = 1_000_000


def build_design(
    formula: Any,
    data: Any,
    *,
    by: str = "term",
    weights: Any = None,
    env: Mapping[str, Any] | None = None,
    pairing: bool = True,
    owned: bool = False,
) -> Design:
    """Read a formula against data: the response, the candidates and their columns.

    If the data are `owned`, so that nobody will change them, a long design shares their memory.
    """
    if not isinstance(by, str) or by not in ("term", "column"):
        raise OptionError(f'by must be "term" or "column", not {by!r}.')
    if not isinstance(pairing, (bool, np.bool_)):
        raise ArgumentTypeError(f"pairing must be True or False, not {pairing!r}.")
    text, table = formula_text(formula), Table(data)
    if not table.n:
        raise DataError("data has no rows.")
    names = Namespace(table, env)
    parsed = expand(text, names)
    variables = {i: parsed.variables[i] for i in sorted(set().union(*parsed.terms))}
    table.prefetch(name for variable in variables.values() for name in variable.sources)
    usable_data.check_text(parsed.response, table)
    variables = usable_data.screen_columns(variables, table, parsed.intercept)
    terms, variables = _surviving(parsed.terms, variables)

    used = [parsed.response, *variables.values(), *parsed.offsets]
    sources = list(dict.fromkeys(name for variable in used for name in variable.sources))
    prior = usable_data.read_weights(weights, table)
    rows = usable_data.complete_rows(sources, table, prior)
    if prior is not None and not (prior := prior[rows]).any():
        raise DataError("All weights are zero, so there is nothing to fit.")
    whole = len(rows) == table.n
    columns = {name: table[name] if whole else table[name].take(rows) for name in sources}
    scope = Scope(columns, table.index if whole else table.index[rows], names.outside, "fit")

    response = _response(parsed.response, scope)
    offsets, offset = _offsets(parsed.offsets, scope)
    encoders, values = _learn_all(variables, scope, parsed.intercept, whole)
    terms, variables = _surviving(terms, {i: variables[i] for i in encoders})
    blocks, candidates, labels = _candidates(
        terms, variables, encoders, parsed.intercept, by, bool(pairing), len(rows)
    )
    X = (borrow if owned and not env else fill)(blocks, encoders, values, len(rows))
    layout = Layout(
        variables=variables,
        encoders={i: encoders[i] for i in variables},
        blocks=blocks,
        offsets=offsets,
        outside=names.outside,
        sources=keep_sources(columns, blocks, encoders),
        missing={}
        if whole
        else _count_missing(table, parsed.response, [*encoders.values(), *offsets]),
    )
    design = Design(
        formula=text,
        by=by,
        response=response,
        X=X,
        columns=labels,
        candidates=candidates,
        intercept=parsed.intercept,
        weights=prior,
        weights_name=weights if isinstance(weights, str) else None,
        offset=offset,
        rows=rows,
        index=scope.index.copy(deep=True),
        n_missing=table.n - len(rows),
        layout=layout,
    )
    warn_of_hopeless_terms(design)
    return design


def _surviving(
    terms: Sequence[Term], variables: Mapping[int, Variable]
) -> tuple[list[Term], dict[int, Variable]]:
    """The terms whose variables are all kept, and the variables that those terms use."""
    usable = set(variables)
    kept = [term for term in terms if usable.issuperset(term)]
    used = set().union(*kept)
    return kept, {i: variable for i, variable in variables.items() if i in used}


def _count_missing(table: Table, response: Variable, others: list[Encoder]) -> dict[str, int]:
    """For each variable, the rows of the data that lack a column which it reads."""
    counts = {}
    variables: list[Variable | Encoder] = [response, *others]
    for variable in variables:
        gaps = [table[name].missing() for name in variable.sources]
        counts[variable.name] = int(np.count_nonzero(np.logical_or.reduce(gaps)))
    return counts


def _response(variable: Variable, scope: Scope) -> Response:
    encoder, values = learn(variable, scope)
    if encoder.width > 2 or (encoder.width == 2 and not is_call(variable.node, "cbind")):
        raise DataError(
            f"The response {variable.name} has {encoder.width} columns. It must be one, or "
            "cbind(successes, failures)."
        )
    values = np.array(values, float)
    if encoder.width == 2:
        return Response(variable.name, values, "pair")
    if encoder.kind in ("factor", "ordered"):
        return Response(variable.name, values, "factor", encoder.levels)
    kind: Any = encoder.kind
    return Response(variable.name, values.reshape(-1), kind)


def _offsets(variables: Sequence[Variable], scope: Scope) -> tuple[list[Encoder], Floats | None]:
    encoders, total = [], np.zeros(len(scope.index) if variables else 0)
    for variable in variables:
        encoder, values = learn(variable, scope)
        if encoder.width != 1:
            for name in variable.sources:
                usable_data.check_text(Variable(name, Name(name), (name,)), scope.columns)
            raise DataError(f"{variable.name} must be one column of numbers.")
        encoders.append(encoder)
        total += values.reshape(-1)
    return encoders, total if variables else None


def _learn_all(
    variables: Mapping[int, Variable], scope: Scope, intercept: bool, whole: bool
) -> tuple[dict[int, Encoder], dict[int, NDArray[Any]]]:
    """Encode each variable. One that came from a dot is left out if the rows do not suit it."""
    encoders, values, troubles = {}, {}, {}
    typed = {variable.name for variable in variables.values()}
    for i, variable in variables.items():
        plain = isinstance(variable.node, Name)
        if variable.automatic and not whole:
            source: Column = scope.columns[variable.sources[0]]
            if not plain and not has_more_values_than(source, 2):
                continue
            if (intercept or source.kind != "numeric") and not has_more_values_than(source, 1):
                troubles[variable.name] = "is constant in the rows that have nothing missing"
                continue
        try:
            encoder, value = learn(variable, scope)
        except DataError as error:
            if not variable.automatic:
                raise
            warn(f"The dot leaves out {variable.name}. {error}", DataWarning)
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


def _candidates(
    terms: list[Term],
    variables: Mapping[int, Variable],
    encoders: Mapping[int, Encoder],
    intercept: bool,
    by: str,
    pairing: bool,
    n: int,
) -> tuple[list[Block], tuple[Candidate, ...], tuple[str, ...]]:
    factors = {i for i in variables if encoders[i].levels}
    if by == "term":
        margins = find_margins(terms)
        codings = all_codings(terms, margins, factors, intercept)
    else:
        margins = [[]] * len(terms)
        codings = full_model_codings(terms, factors, intercept)
    _check_width(terms, codings, encoders, n)
    blocks = [whole_block(terms[coding.term], coding.full, encoders) for coding in codings]
    labels = tuple([label for block in blocks for label in block.labels(encoders)])
    rivals = find_rivals(terms, variables) if pairing else [[]] * len(terms)

    units: list[tuple[str, tuple[int, ...], Coding]] = []
    start = 0
    for coding, block in zip(codings, blocks, strict=True):
        own = range(start, start := start + len(block.parts))
        if by == "term":
            units.append((block.name(encoders), tuple(own), coding))
        else:
            units += [(labels[j], (j,), coding) for j in own]
    of_term: list[list[int]] = [[] for _ in terms]
    excludes: dict[int, set[int]] = defaultdict(set)
    for c, (_, _, coding) in enumerate(units):
        siblings = of_term[coding.term] if by == "term" else ()
        for other in (*coding.excludes, *siblings):
            excludes[c].add(other)
            excludes[other].add(c)
        of_term[coding.term].append(c)
    if by == "column" and len(set(labels)) < len(labels):
        twins = [label for label, count in Counter(labels).items() if count > 1]
        warn(
            f"Different terms give columns of the same name: {listing(twins)}. "
            "Rename a column of the data to tell them apart.",
            DataWarning,
        )
    rivals_of = [tuple([c for u in x for c in of_term[u]]) if x else () for x in rivals]
    margins_of = [tuple([c for u in x for c in of_term[u]]) if x else () for x in margins]
    candidates = [
        Candidate(
            name,
            own_columns,
            rivals_of[coding.term],
            margins_of[coding.term],
            coding.needs,
            tuple(sorted(excludes[c])) if c in excludes else (),
        )
        for c, (name, own_columns, coding) in enumerate(units)
    ]
    return blocks, tuple(candidates), labels


def _check_width(
    terms: list[Term], codings: list[Coding], encoders: Mapping[int, Encoder], n: int
) -> None:
    """Count the columns before any is named: crossed factors multiply."""
    width = 0
    for coding in codings:
        size = 1
        for i, full in zip(terms[coding.term], coding.full, strict=True):
            size *= encoders[i].size(full)
        width += size
    if width > max(MAX_COLUMNS, len(terms)):
        raise too_large(f"more than the limit of {MAX_COLUMNS:,} columns")
    reserve(n, width)
