"""Turn the insides of a `Fit` that release 0.1.0 pickled into a document of version 1.

Both ends are frozen, so this module restates what that release did and shares no code with today's
designs. Such a pickle holds either the parts of a loaded file, or a design with the selection that
was made on it and no estimates.
"""

from __future__ import annotations

import json
import pickle
from collections import namedtuple
from collections.abc import Iterator, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from holiform.api import Fit
from holiform.pickling.state import fit_from
from holiform.results.call import call_text
from holiform.results.refit import Selected, refit
from holiform.results.storage.fields import written
from holiform.support.spelling import spell_name

Json = dict[str, Any]
_Block = namedtuple("_Block", "variables full parts")
_Encoder = namedtuple("_Encoder", "name node sources kind learned width levels contrast floor")
_SCORES = ("status", "gap", "deviance", "objective", "aic", "bic", "criterion")


class StandIn:
    """An old object with no behaviour: its attributes, and the `items` that it was made from."""

    items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> StandIn:
        self = super().__new__(cls)
        self.items = items
        return self


def convert(source: Any) -> Fit:
    return _searched(source) if hasattr(source, "selection") else _loaded(source)


def _loaded(source: Any) -> Fit:
    recipe, rows = source.recipe, source.rows
    constants, *pickled = recipe.outside.items
    functions = pickle.loads(pickled[0]) if pickled else {}
    encoders, offsets = _encoders(recipe.encoders), [_Encoder(*x.items) for x in recipe.offsets]
    blocks = [_Block(*block.items) for block in recipe.blocks]
    described = _recipe(encoders, blocks, offsets, recipe.kinds, constants, functions)
    document = _document(source.record, source.estimates, described, rows)
    given = {name: f for name, f in functions.items() if f is not None}
    return fit_from(document, None, given, rows and rows.index)


def _searched(source: Any) -> Fit:
    design, selection, layout = source.design, source.selection, source.design.layout
    model = _Model(design, selection.best.subset or ())
    rows, width = _rows(design, model.positions), len(model.names)
    constants, *pickled = layout.outside.items
    kinds = {k: "numeric" if isinstance(x, int) else x.items[0] for k, x in layout.sources.items()}
    functions = pickle.loads(pickled[0]) if pickled else {}
    recipe = _recipe(model.encoders, model.blocks, model.offsets, kinds, constants, functions)
    # Any readable estimates will do until the rows have been fitted, below.
    unfitted = SimpleNamespace(
        **dict.fromkeys(("dispersion", "deviance", "null_deviance", "llf", "aic", "bic"), 1.0),
        family=source.options.family, names=model.names, intercept=design.intercept,
        centre=np.zeros(width), coef=np.zeros(width), root=np.eye(width),
        nobs=len(rows.y) if rows.weights is None else int(np.count_nonzero(rows.weights)),
        spread=SimpleNamespace(values=[0] * 5, labels=[], weighted=False),
        iterations=0, restarted=False,
    )  # fmt: skip
    arguments = dict(source.call.arguments)
    if arguments["time_limit"] == 60:  # the default, which that release did not tell from a choice
        del arguments["time_limit"]
    document = _document(_record(source, model), unfitted, recipe, rows)
    parts: Any = fit_from(document, arguments, {}, design.index)._source

    numbered = design.index.dtype.kind == "i" and np.array_equal(design.index, design.rows)
    labels = pd.Index(design.rows + 1) if numbered else design.index
    family, deviance = parts.estimates.family, selection.best.deviance
    estimates = refit(Selected(parts.rows, family, model.names, design.intercept, deviance, labels))
    record = replace(parts.record, call=call_text(parts.call, parts.options))
    return Fit(replace(parts, record=record, estimates=estimates))


class _Model:
    """A subset of an old design's candidates, named and ordered as R would for its formula."""

    def __init__(self, design: Any, subset: Sequence[int]) -> None:
        self.encoders = _encoders(design.layout.encoders)
        self.offsets = [_Encoder(*offset.items) for offset in design.layout.offsets]
        whole = [_Block(*block.items) for block in design.layout.blocks]
        origins = [(block, part) for block in whole for part in block.parts]
        self.blocks: list[_Block] = []
        self.positions: list[int] = []
        mentioned: dict[int, int] = {}
        for columns in filter(None, (design.candidates[c].columns for c in sorted(subset))):
            block = origins[columns[0]][0]
            order = list(range(len(block.variables)))
            if design.by == "term":  # an interaction's variables come as they are first mentioned
                ranks = [mentioned.setdefault(i, len(mentioned)) for i in block.variables]
                order.sort(key=ranks.__getitem__)
            parts = {j: [origins[j][1][k] for k in order] for j in columns}
            own = sorted(columns, key=lambda j: parts[j][::-1])
            variables, full = ([x[k] for k in order] for x in block[:2])
            self.blocks.append(_Block(variables, full, [parts[j] for j in own]))
            self.positions += own

        labels = [self._label(block, part) for block in self.blocks for part in block.parts]
        self.names = ("(Intercept)",) * design.intercept + tuple(labels)
        self.terms = [":".join(self.encoders[i].name for i in x.variables) for x in self.blocks]
        right = self.terms
        if design.by == "column":
            right = [
                x if x == term else spell_name(x) for x, term in zip(labels, right, strict=True)
            ]
            self.terms = labels
        right = ["0"] * (not design.intercept) + right or ["1"]
        right += [offset.name for offset in self.offsets]
        self.formula = f"{design.response.name} ~ {' + '.join(right)}"

    def _label(self, block: _Block, part: Sequence[int]) -> str:
        labels = []
        for i, full, j in zip(block.variables, block.full, part, strict=True):
            encoder, suffix = self.encoders[i], str(j + 1)
            if not encoder.levels:
                suffix *= encoder.width > 1
            elif full or not encoder.contrast:
                suffix = encoder.levels[j + (not full)]
            elif encoder.contrast == "contr.poly":
                suffix = (".L", ".Q", ".C")[j] if j < 3 else f"^{j + 1}"
            labels.append(encoder.name + suffix)
        return ":".join(labels)


def _encoders(old: dict[int, Any]) -> dict[int, _Encoder]:
    return {i: _Encoder(*encoder.items) for i, encoder in old.items()}


def _rows(design: Any, positions: list[int]) -> SimpleNamespace:
    y, weights, trials = design.response.values, design.weights, None
    if y.ndim == 2:
        trials = y.sum(axis=1)
        y = np.divide(y[:, 0], trials, out=np.zeros_like(trials), where=trials > 0)
        weights = trials if weights is None else trials * weights
    X = np.c_[np.ones((len(y), int(design.intercept))), design.X[:, positions]]
    return SimpleNamespace(X=X, y=y, weights=weights, offset=design.offset, trials=trials)


def _record(source: Any, model: _Model) -> SimpleNamespace:
    design, selection, sizes = source.design, source.selection, source.options.sizes

    def entry(choice: Any) -> SimpleNamespace | None:
        if choice is None:
            return None
        terms = None if choice.subset is None else _Model(design, choice.subset).terms
        return SimpleNamespace(**vars(choice), k=choice.size, terms=terms)

    if (penalised := selection.penalised) is not None:  # they are in the design's order
        first = int(design.intercept)
        columns = [j for c in sorted(selection.best.subset) for j in design.candidates[c].columns]
        slopes = dict(zip(columns, penalised[first:], strict=True))
        penalised = [*penalised[:first], *(slopes[j] for j in model.positions)]
    assign = [t for t, block in enumerate(model.blocks) for _ in block.parts]
    changes = {
        "call": "",
        "formula": model.formula,
        "response": design.response.name,
        "terms": model.terms,
        "assign": [-1] * design.intercept + assign,
        "by": design.by,
        "n_missing": design.n_missing,
        "weighted": design.weights is not None,
        "compared_sizes": sizes is None or len(sizes) > 1,
        "verdicts": selection.verdicts + source.verdicts,
        "penalised": penalised,
        "held_out": source.held_out,
        **{x: entry(getattr(selection, x)) for x in ("best", "unchecked", "largest_valid")},
        **{x: list(map(entry, getattr(selection, x))) for x in ("path", "runners_up")},
    }
    return SimpleNamespace(**vars(selection) | changes)


def _recipe(
    encoders: dict[int, _Encoder],
    blocks: list[_Block],
    offsets: list[_Encoder],
    kinds: dict[str, str],
    constants: Json,
    functions: Json,
) -> Json:
    def described(encoder: _Encoder) -> Json:
        same = _pick(encoder, "width", "levels", "contrast", "learned")
        return {"expression": encoder.name, "type": encoder.kind, **same}

    def words(node: Any) -> Iterator[str]:
        yield getattr(node, "text", None) or getattr(node, "function", "")
        for argument in getattr(node, "args", ()):
            yield from words(argument)

    order = list(dict.fromkeys(i for block in blocks for i in block.variables))
    used = [encoders[i] for i in order]
    named = {word for encoder in used + offsets for word in words(encoder.node)}
    return {
        "columns": {name: kinds[name] for encoder in used + offsets for name in encoder.sources},
        "variables": list(map(described, used)),
        "terms": [x._asdict() | {"variables": list(map(order.index, x.variables))} for x in blocks],
        "offsets": list(map(described, offsets)),
        "constants": {name: values for name, values in constants.items() if name in named},
        "functions": sorted(named.intersection(functions)),
    }


def _document(record: Any, estimates: Any, recipe: Json, rows: Any) -> Json:
    def entry(old: Any) -> Json | None:
        return old and _pick(old, "k", "terms", *_SCORES)

    checks = ("check", "term", "statistic", "pvalue", "limit", "imposed", "passed")
    document = {
        "format": "holiform",
        "version": 1,
        "checksum": None,
        "model": {
            **_pick(record, "formula", "response", "terms", "weighted"),
            **_pick(estimates.family, "link", family="name"),
            "recipe": {"intercept": estimates.intercept, **recipe},
        },
        "coefficients": {
            **_pick(estimates, "names", "centre", centred_estimates="coef", covariance_root="root"),
            **_pick(record, term="assign", penalized="penalised"),
        },
        "statistics": {
            **_pick(estimates, "nobs", "deviance", "null_deviance", "dispersion", "aic", "bic"),
            **_pick(estimates, "iterations", "restarted", log_likelihood="llf"),
            **_pick(record, "separated", missing_rows="n_missing"),
            "residuals": estimates.spread
            and _pick(estimates.spread, "values", "labels", "weighted"),
        },
        "selection": {
            **_pick(record, "call", "by", "candidates", "criterion", "compared_sizes"),
            **_pick(record, "held_out", "caveat", "l1", "l2"),
            **{x: entry(getattr(record, x)) for x in ("best", "unchecked", "largest_valid")},
            **{x: list(map(entry, getattr(record, x))) for x in ("path", "runners_up")},
            "checks": [_pick(verdict, *checks) for verdict in record.verdicts],
            "tuning": [_pick(x, "k", "l1", "l2", "loss", "standard_error") for x in record.tuning],
        },
        "rows": rows
        and {
            "index": [{"name": None, "type": "integer", "values": np.arange(len(rows.y))}],
            "columns": rows.X.T,
            **_pick(rows, "weights", "offset", "trials", response="y"),
        },
    }
    text = json.dumps(document, default=lambda value: value.tolist())
    return dict(json.loads(text, parse_constant=lambda word: written(float(word))))


def _pick(old: Any, *names: str, **renamed: str) -> Json:
    return {key: getattr(old, name) for key, name in ({x: x for x in names} | renamed).items()}
