"""From a formula and data on disk to a design, in a fixed number of passes."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from holiform.data import doubts
from holiform.data.columns import Column
from holiform.errors import FormulaError, HoliformWarning
from holiform.families.family import Family
from holiform.families.response import check_response
from holiform.formula.evaluate.environment import Environment
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Dot, Name, is_call, parse, walk
from holiform.formula.terms import Expansion
from holiform.formula.variables import Namespace, Variable
from holiform.matrix import Design, Response, as_matrix, usable_data, usable_rows
from holiform.matrix.build import Material, Shape, lay_out, read_formula, usable_variables
from holiform.matrix.usable_rows import Losses
from holiform.matrix.usable_terms import warn_of_hopeless_terms
from holiform.streaming.compressed import Compressor
from holiform.streaming.examples import Chooser
from holiform.streaming.learning import check_learned, learn_in_passes, learning_calls, with_fillers
from holiform.streaming.limits import NeedsRows
from holiform.streaming.on_disk import DiskDesign, OnDisk
from holiform.streaming.passes import Job, Passes
from holiform.streaming.reader import Batch, Coder, Reader
from holiform.streaming.sketches import Ranks, Runs
from holiform.streaming.source import Source
from holiform.streaming.survey import MOST_LEVELS, Survey
from holiform.support.spelling import spell_name

_WIDEST_TERM = 1000
"""A row costs the square of the columns here, whereas in memory a large factor is absorbed."""
_FEW_DEGREES = 6
"""With no more rows than columns and so many, a summary may list every residual."""


def build_on_disk(
    shape: Shape, passes: Passes, family: Family, env: Mapping[str, Any] | None
) -> Design:
    """The design that `build_design` would give, with example rows in place of all."""
    survey = Survey(passes, _mentioned(shape, passes.lazy.names), shape.frequencies)
    parsed, names = read_formula(shape, survey, env, ())
    for option, name in (("weights", shape.weights), ("frequencies", shape.frequencies)):
        if name is not None and name not in survey:
            usable_rows.read_weights(name, survey, option)
    variables = _usable(shape, parsed, survey)
    every = [*parsed.fixed, *variables.values()]
    reader = _reader(shape, parsed, every, survey, names)
    _refuse(parsed, every, reader, family)
    passes.witness = next((name for name, x in reader.types.items() if not x.coded), None)

    # Examples come first, since a function's options may be computed from the columns.
    losses, examples = _examples(
        passes, reader, parsed, variables, Chooser(every, {}, shape.fill, family)
    )
    losses.check()
    (known,) = learn_in_passes(passes, reader, every, examples.rows)
    if any(_may_hide_levels(variable, known) for variable in every):
        chooser = Chooser(every, known, shape.fill, family)
        examples = _examples(passes, reader, parsed, variables, chooser)[1]
    _warn_of_codes(passes, reader, examples)

    rows = replace(examples.rows, mode="fit", known=known)
    positions = rows.index.to_numpy()
    design = lay_out(
        shape, Material(parsed, variables, survey, rows, rows, positions, examples.prior, losses)
    )
    layout = design.layout
    for candidate in (x for x in design.candidates if len(x.columns) > _WIDEST_TERM):
        raise NeedsRows(f"{candidate.name}, with its {len(candidate.columns):,} columns,")
    for i, encoder in layout.encoders.items():
        check_learned(encoder, known, layout.variables[i], rows)
    for encoder, variable in zip(Coder.of(layout).every, parsed.fixed, strict=False):
        check_learned(encoder, known, variable, rows)
    with warnings.catch_warnings():  # `fit` warns, but a fault should not wait for the passes
        warnings.simplefilter("ignore", HoliformWarning)
        check_response(design, family)
    filled: dict[str, int] = {}
    if shape.fill and layout.encoders:
        (encoders,), filled = with_fillers(passes, reader, [layout.encoders])
        layout = replace(layout, encoders=encoders)

    coder = Coder.of(layout)
    compressor = Compressor.of(coder, family, examples, survey.n)
    job = reader.job("factorising", coder.names, compressor.scan, compressor.merge, coder.width)
    source = Source(passes, reader, coder, passes.essential(job), examples)
    if (nobs := source.compressed.factor.nobs) <= coder.width + _FEW_DEGREES:
        raise NeedsRows(f"A fit of {coder.width:,} columns on {nobs:,} rows")
    _warn_of_hopeless_terms(design, source)
    parts: dict[str, Any] = {field.name: getattr(design, field.name) for field in fields(design)}
    parts.update(layout=layout, disk=OnDisk(source, family, design.intercept, filled))
    return DiskDesign(**parts)


def _mentioned(shape: Shape, columns: Sequence[str]) -> list[str]:
    """The columns that the formula may read. Others can cause no error, and cost no time."""
    try:
        nodes = list(walk(parse(shape.formula)))
    except FormulaError:
        return []  # `read_formula` raises it
    words = {getattr(node, "text", getattr(node, "value", None)) for node in nodes}
    unknown = any(isinstance(node, Name) and node.text not in columns for node in nodes)
    if any(isinstance(node, Dot) for node in nodes) or (unknown and shape.by == "column"):
        return list(columns)
    return [name for name in columns if name in {*words, shape.weights, shape.frequencies}]


def _usable(shape: Shape, parsed: Expansion, survey: Survey) -> dict[int, Variable]:
    crowded = {name for name, seen in survey.seen.items() if seen.is_crowded}
    used = {i: parsed.variables[i] for i in set().union(*parsed.terms)}
    for variable in (*parsed.fixed, *used.values()):
        for name in () if variable.automatic else crowded.intersection(variable.sources):
            raise NeedsRows(f"{spell_name(name)}, with more than {MOST_LEVELS:,} different values,")
    gone = {i: x for i, x in used.items() if not crowded.isdisjoint(x.sources)}
    why = f"has more than {MOST_LEVELS:,} different values, like an ID or a name"
    usable_data.report_left_out({x.name: why for _, x in sorted(gone.items())})
    parsed = replace(parsed, terms=[term for term in parsed.terms if gone.keys().isdisjoint(term)])
    return usable_variables(parsed, survey, shape.fill, np.ones(1) if shape.frequencies else None)


def _reader(
    shape: Shape, parsed: Expansion, every: Sequence[Variable], survey: Survey, names: Namespace
) -> Reader:
    weights = list(filter(None, (shape.weights, shape.frequencies)))
    read = [*(name for variable in every for name in variable.sources), *weights]
    needed = [name for x in (parsed.fixed if shape.fill else every) for name in x.sources]
    types = {name: Column(*survey[name]).take(np.empty(0, np.intp)) for name in read}
    gapped = tuple(dict.fromkeys(x for x in (*needed, *weights) if survey.seen[x].missing))
    node = parsed.response.node
    is_pair = isinstance(node, Call) and is_call(node, "cbind") and len(node.args) == 2
    pair = (node, parsed.response.sources) if is_pair else None
    return Reader(shape, names.outside, types, gapped, pair)


def _refuse(parsed: Expansion, every: Sequence[Variable], reader: Reader, family: Family) -> None:
    outside = reader.outside
    rows = Environment(reader.types, pd.RangeIndex(0), outside, "fit")
    for variable in every:
        for call in (node for node in walk(variable.node) if isinstance(node, Call)):
            if call.function in outside.functions:
                if not isinstance(outside.functions[call.function], np.ufunc):
                    raise NeedsRows(f"The function {call.function} from env")
            elif is_call(call, "cr", "cc"):
                raise NeedsRows(spell(call))
        special = variable.form or (variable is parsed.response and reader.pair)
        for call in learning_calls(variable.node, rows) if special else ():
            raise NeedsRows(f"{spell(call)} inside {variable.name}")
        if variable.form and not family.is_gaussian:
            raise NeedsRows(f"fp() with the {family.name} family")


@dataclass(frozen=True)
class _Finder:
    """Counts the rows that are dropped, and chooses examples among the others."""

    reader: Reader
    parsed: Expansion
    predictors: Sequence[Variable]
    chooser: Chooser

    def scan(self, frame: Any, start: int) -> tuple[Losses, Batch]:
        table, rows, prior = self.reader.open(frame, start)
        fill = self.reader.shape.fill
        losses = usable_rows.mark_rows(self.parsed, self.predictors, table, rows, prior, fill)[1]
        return losses, self.chooser.choose(self.reader.batch(table, rows, prior).counted())

    def merge(self, a: tuple[Losses, Batch], b: tuple[Losses, Batch]) -> tuple[Losses, Batch]:
        return a[0].merged(b[0]), self.chooser.merge(a[1], b[1])


def _examples(
    passes: Passes,
    reader: Reader,
    parsed: Expansion,
    variables: Mapping[int, Variable],
    chooser: Chooser,
) -> tuple[Losses, Batch]:
    finder = _Finder(reader, parsed, list(variables.values()), chooser)
    return passes.essential(
        Job("finding the levels", list(reader.types), finder.scan, finder.merge)
    )


def _may_hide_levels(variable: Variable, known: Mapping[str, Mapping[str, Any]]) -> bool:
    """Whether it computes anything from what it has learned, as I(x > mean(x)) does."""
    return bool(set(known.get(variable.name, ())) - {spell(variable.node)})


def _warn_of_codes(passes: Passes, reader: Reader, examples: Batch) -> None:
    """An extreme that may be a code for missing takes a pass, to count it and see the rest."""
    sketches = {}
    for name, column in examples.rows.columns.items():
        if column.kind == "numeric" and len(values := column.values[~column.missing()]):
            least, most = float(values.min()), float(values.max())
            if doubts.may_hold_code(least, most):
                sketches[name] = Ranks(
                    np.array([np.nextafter(least, np.inf), most]), np.empty((0, 2))
                )
    if sketches:
        scan, merge = (functools.partial(f, sketches) for f in (_ranges, _merge_ranges))
        found = passes.essential(reader.job("checking the extremes", sketches, scan, merge))
        for name, runs in found.items():
            values, counts = sketches[name].stand_in(runs)
            doubts.warn_of_missing_code(name, Column("numeric", values), counts)


def _ranges(sketches: Mapping[str, Ranks], batch: Batch) -> dict[str, Runs]:
    columns = batch.counted().rows.columns
    present = {name: columns[name].values[~columns[name].missing()] for name in sketches}
    return {name: sketches[name].scan(x.astype(float), None) for name, x in present.items()}


def _merge_ranges(
    sketches: Mapping[str, Ranks], first: dict[str, Runs], second: dict[str, Runs]
) -> dict[str, Runs]:
    return {name: sketch.merge(first[name], second[name]) for name, sketch in sketches.items()}


def _warn_of_hopeless_terms(design: Design, source: Source) -> None:
    """Ranks are those of the stand-in rows, and not of the examples."""
    X, observed = source.compressed.factor.stand_in(False)
    bare: dict[str, Any] = {"weights": None, "offset": None, "frequencies": None}
    response = Response("", observed.y, "numeric")
    warn_of_hopeless_terms(replace(design, matrix=as_matrix(X), response=response, **bare))
