"""Describe a model so that R can fit it again, as a real lm, glm, coxph or the like."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from holiform.api import Fit
from holiform.families.family import Family
from holiform.matrix import Design, Model
from holiform.problem.trial import CandidateModel
from holiform.rbridge import absorbed, wire
from holiform.results.sources import Searched
from holiform.results.text import wording
from holiform.results.text.summary import loss_name
from holiform.selection.phrases import separation
from holiform.support.arrays import Ints
from holiform.support.spelling import spell_name

_TABLES = ("path", "runners_up", "diagnostics", "tuning")
_CLASSES = {"cox": "coxph", "negbin": "negbin", "ordinal": "polr", "multinomial": "multinom"}


def describe_fit(fit: Fit) -> dict[str, Any]:
    source = fit._source
    assert isinstance(source, Searched)
    design, record, family = source.design, source.record, source.options.family
    model = design.model(source.selection.best.subset or (), rows=False)
    every = np.arange(len(design.matrix))
    described = _describe(design, absorbed.shortened(model, source.estimates), family, every)
    described |= _to_match(fit, source, model, described["class"])
    tables = {name: getattr(fit, name) for name in _TABLES}
    facts = ("status", "gap", "proved_size", "bound", "l1", "l2")
    separated = record.separated and separation(record.verdicts)
    return {
        "model": described,
        "facts": {name: getattr(fit, name) for name in facts} | {"criterion": record.criterion},
        "terms": fit.terms,
        "tables": {k: None if x is None else wire.pack_frame(x) for k, x in tables.items()},
        "status": " ".join([wording.status(record), *wording.way_out(record)]),
        "checks": [list(line) for line in wording.checks(record)],
        "cost": wording.cost(record, loss_name(family)),
        "change": wording.change(record),
        "modelled": wording.modelled(record),
        "binding": list(source.estimates.binding),
        "notes": [" ".join(wording.binding(source.estimates))] if source.estimates.binding else [],
        "hints": [note for note in (*record.hints, wording.powers(record), separated) if note],
    }


def describe_candidate(candidate: CandidateModel, design: Design, family: Family) -> dict[str, Any]:
    """A model that a `Check` is asked about, which in a fold has only some of the rows."""
    model = design.model(own[0] for own in design.selected(candidate.terms))
    positions = design.index.get_indexer(candidate.fittedvalues.index)
    return _describe(design, model, family, positions)


def _describe(design: Design, model: Model, family: Family, positions: Ints) -> dict[str, Any]:
    recipe = model.recipe.r_terms()
    terms: list[dict[str, Any]] = [{"name": name} for name in model.terms]
    if design.by == "column":
        for term, column in zip(terms, recipe["columns"], strict=True):
            if column["name"] != column["term"]:
                term["parts"] = column["parts"]
    sources = {name: design.source(name) for name in design.layout.sources}
    return {
        "response": design.response.name,
        "terms": terms,
        "by": design.by,
        "offsets": recipe["offsets"],
        "fills": _fills(recipe["columns"]),
        "intercept": design.intercept,
        "strata": recipe.get("strata", []),
        **_fitter(family),
        "rows": wire.pack_numbers(design.rows[positions] + 1),
        "factors": [
            wire.pack_factor(name, column.take(positions))
            for name, column in sources.items()
            if column.kind == "text" and f"as.numeric({spell_name(name)})" not in model.formula
        ],
    }


def _fills(columns: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """For each variable that is filled, whether it has an indicator, and a factor's levels."""
    parts = {part["variable"]: part for column in columns for part in column["parts"]}
    return [
        {
            "variable": name,
            "indicator": bool(part["fill"]["indicator"]),
            "levels": part["levels"],
            "level": part["fill"]["values"][0] if part["levels"] else None,
        }
        for name, part in parts.items()
        if part["fill"]
    ]


def _fitter(family: Family) -> dict[str, Any]:
    """R's `class` of the model, and the `family` or other `arguments` of its fitting function."""
    name = "lm" if family.is_gaussian else _CLASSES.get(family.name, "glm")
    arguments = {
        "coxph": family.parameters,
        "polr": {"method": family.link.name.replace("logit", "logistic")},
    }
    made = _family_in_r(family) if name == "glm" else None
    return {"class": name, "family": made, "arguments": arguments.get(name)}


def _family_in_r(family: Family) -> dict[str, Any]:
    """The function that makes the family object for R's `glm`."""
    if (power := family.parameters.get("power")) is not None:
        arguments = {"var.power": power, "link.power": 0.0}
        return {"package": "statmod", "name": family.name, "arguments": arguments}
    return {"package": "stats", "name": family.r_name, "arguments": {"link": family.link.name}}


def _to_match(fit: Fit, source: Searched, model: Model, r_class: str) -> dict[str, Any]:
    """What R's fit must come to, and what it needs to get there if its own start fails."""
    design, estimates, deviance = source.design, source.estimates, source.record.best.deviance
    copies = design.observations.copies()  # R's model has a row for each observation
    is_iterative = r_class in ("polr", "multinom")
    found: dict[str, Any] = {
        "deviance": deviance if r_class in ("lm", "glm") else -2 * fit.llf,
        # Those two keep the coefficients of aliased columns.
        "rank": None if is_iterative else estimates.rank,
        # R's glm stops at a relative change of 1e-8, and far sooner than that under separation.
        "tolerance": 1e-5 * deviance + 1e-6 * source.selection.null_deviance,
    }
    X = source.rows.X
    if r_class in ("glm", "negbin"):
        found["predictor"] = wire.pack_numbers(estimates.predictor(X, design.offset)[copies])
        found["theta"] = fit.theta
    if absorbed.spans_of(estimates):
        factors = absorbed.factors(model, estimates, X[copies])
        found |= {"facts": _facts(source), "absorbed": factors, "rank": None}
    if estimates.binding:  # R's own optimum is another, from which it moves to this one
        found |= {"facts": _facts(source), "deviance": None}
    if is_iterative or estimates.robust or "facts" in found or source.record.penalised:
        columns = absorbed.without_codes(X, estimates)[copies]
        found["estimates"] = _estimates(source) | {"columns": wire.pack_numbers(columns)}
    return found


def _facts(source: Searched) -> dict[str, Any]:
    """What R's summary would get wrong, of a model that R did not fit in full by itself."""
    names = ("df_resid", "deviance", "null_deviance", "aic", "rsquared", "rsquared_adj", "rank")
    facts = {name: float(getattr(source.estimates, name)) for name in names}
    return facts | {"binding": len(source.estimates.binding)}


def _estimates(source: Searched) -> dict[str, Any]:
    """These are for Python's columns. R may code factors and times in its own way."""

    def packed(values: Any) -> bytearray:
        return wire.pack_numbers(np.nan_to_num(np.asarray(values, float)))

    estimates, family = source.estimates, source.options.family
    own, absorbs = absorbed.outside(estimates), bool(absorbed.spans_of(estimates))
    found = {
        "count": len(own),
        "names": [estimates.names[j] for j in own],
        "aliased": [estimates.names[j] for j in own[~estimates.kept[own]]],
        "params": packed(estimates.params[own]),
        "covariance": packed(absorbed.covariance_outside(estimates)),
        "imposed": bool(estimates.robust or estimates.binding or absorbs),
        "f": float(estimates.f_test[0]) if family.is_gaussian else None,
        "marked": [int(place) + 1 for place in estimates.marked],
    }
    if estimates.robust is not None:
        found["title"] = estimates.robust.title
        found["usual"] = packed(absorbed.covariance_outside(replace(estimates, robust=None)))
    if source.record.penalised:
        found["penalized"] = packed(source.record.penalised)
    return found
