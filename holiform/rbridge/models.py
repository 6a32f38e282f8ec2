"""Describe a model so that R can fit it again, as a real lm or glm."""

from __future__ import annotations

from typing import Any

import numpy as np

from holiform.api import Fit
from holiform.families.family import Family
from holiform.matrix import Design, Model
from holiform.problem.trial import CandidateModel
from holiform.rbridge import wire
from holiform.results.sources import Searched
from holiform.results.text import wording
from holiform.results.text.summary import loss_name
from holiform.selection.phrases import separation
from holiform.support.arrays import Floats, Ints
from holiform.support.spelling import spell_name

_TABLES = ("path", "runners_up", "diagnostics", "tuning")


def describe_fit(fit: Fit) -> dict[str, Any]:
    source = fit._source
    assert isinstance(source, Searched)
    design, record, family = source.design, source.record, source.options.family
    model = design.model(source.selection.best.subset or ())
    described = _describe(design, model, family, np.arange(len(design.matrix)))
    described["deviance"], described["rank"] = record.best.deviance, fit.nobs - fit.df_resid
    # R's glm stops at a relative change of 1e-8, and far sooner than that under separation.
    described["tolerance"] = 1e-5 * record.best.deviance + 1e-6 * source.selection.null_deviance
    copies = design.observations.copies()  # R's model has a row for each observation
    if not family.is_gaussian:
        predictor = model.X @ fit.params.fillna(0.0).to_numpy() + _offset(design)
        described["predictor"] = wire.pack_numbers(predictor[copies])
    tables = {name: getattr(fit, name) for name in _TABLES}
    facts = ("status", "gap", "proved_size", "bound", "l1", "l2")
    return {
        "model": described,
        "facts": {name: getattr(fit, name) for name in facts} | {"criterion": record.criterion},
        "terms": fit.terms,
        "tables": {k: None if x is None else wire.pack_frame(x) for k, x in tables.items()},
        "penalized": record.penalised and _penalised(model, np.array(record.penalised), copies),
        "status": " ".join([wording.status(record), *wording.way_out(record)]),
        "checks": [list(line) for line in wording.checks(record)],
        "cost": wording.cost(record, loss_name(family)),
        "robust": _robust(fit, source, model, copies),
        "change": wording.change(record),
        "modelled": wording.modelled(record),
        "hints": [*record.hints, *([separation(record.verdicts)] if record.separated else [])],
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
        "family": None if family.is_gaussian else _family_in_r(family),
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


def _family_in_r(family: Family) -> dict[str, Any]:
    """The function that makes the family object for R's `glm`."""
    if (power := family.parameters.get("power")) is not None:
        arguments = {"var.power": power, "link.power": 0.0}
        return {"package": "statmod", "name": family.name, "arguments": arguments}
    return {"package": "stats", "name": family.r_name, "arguments": {"link": family.link.name}}


def _robust(fit: Fit, source: Searched, model: Model, copies: Ints) -> dict[str, Any] | None:
    """The covariance with the columns that it is for, which R may code in another way."""
    if (robust := source.estimates.robust) is None:
        return None
    kept = fit.params.notna().to_numpy()
    return {
        "title": robust.title,
        "covariance": wire.pack_numbers(fit.cov_params().to_numpy()[np.ix_(kept, kept)]),
        "columns": wire.pack_numbers(model.X[np.ix_(copies, kept)]),
        "f": float(source.estimates.f_test[0]) if source.options.family.is_gaussian else None,
    }


def _offset(design: Design) -> Floats | float:
    return 0.0 if design.offset is None else design.offset


def _penalised(model: Model, coef: Floats, copies: Ints) -> dict[str, Any]:
    """R may code factors and times in its own way, so it gets the fit and solves for its own."""
    zeros = [name for name, value in zip(model.columns, coef, strict=True) if not value]
    return {"predictor": wire.pack_numbers((model.X @ np.nan_to_num(coef))[copies]), "zeros": zeros}
