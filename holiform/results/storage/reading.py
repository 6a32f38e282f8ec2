"""The parts of a fit, from a file of any version. Every field is checked; none is executed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from holiform.data.observations import Observations
from holiform.families.family import find_family
from holiform.matrix import Recipe
from holiform.problem.conditions import Topic, Verdict
from holiform.results.estimates import Estimates, Robust, Spread
from holiform.results.record import ListedModel, Record
from holiform.results.rows import ModelRows
from holiform.results.sources import Stored
from holiform.results.storage.absorbed import level_count, read_absorbed, read_columns, read_spans
from holiform.results.storage.details import read_details
from holiform.results.storage.fields import Field
from holiform.results.storage.variables import read_variables
from holiform.results.survival.estimates import CoxEstimates
from holiform.selection.outcome import Proof, Setting, Status

_TOPICS_BY_NAME = {
    "significance": Topic.SIGNIFICANCE,
    "equal variance": Topic.EQUAL_VARIANCE,
    "absolute residuals": Topic.VARIANCE_TEST,
    "Breusch-Pagan": Topic.VARIANCE_TEST,
    "dispersion": Topic.DISPERSION,
}
"""Version 1 gives a check no topic, only one of these names or another."""


def read_document(saved: Field, env: Mapping[str, Any] | None) -> Stored:
    recipe = Recipe.from_json(saved["model"]["recipe"].value, env)
    width = recipe.matrix({name: [] for name in recipe.kinds})[0].shape[1]
    estimates = _estimates(saved, recipe, width)
    record = _record(saved, estimates)
    rows = _rows(saved["rows"], estimates, record, recipe) if saved["rows"] else None
    variables = None
    if rows is not None and saved["rows"].get("variables"):
        variables = read_variables(saved["rows"]["variables"], recipe, rows.X)
    return Stored(record, estimates, recipe, rows, variables)


def _estimates(saved: Field, recipe: Recipe, width: int) -> Estimates:
    model, coefficients, statistics = saved["model"], saved["coefficients"], saved["statistics"]
    parameters = model.get("parameters").options()
    family = find_family(model["family"].text(), model["link"].text(), **parameters)
    names, root = coefficients["names"].texts(), coefficients["covariance_root"]
    count, whole = len(names), "a name for each coefficient of the recipe's columns"
    coefficients["names"].expect(width > 0 and (count == width or not family.is_glm), whole)
    aliased = _aliased(coefficients.get("aliased"), recipe.intercept and family.is_glm, count)
    constraints = _constraints(coefficients.get("constraints"), count)
    rank = count - len(aliased) - len(constraints.get("binding", ()))
    spans = read_spans(saved, recipe)
    factor = root.matrix(count, rank - level_count(spans, aliased))
    if not (constraints.get("binding") or spans):
        root.expect(np.linalg.slogdet(np.delete(factor, aliased, axis=0))[0] != 0, "invertible")
    relations = coefficients["relations"] if aliased else Field(None)
    common = dict(
        **constraints,
        family=family,
        names=names,
        intercept=recipe.intercept,
        centre=coefficients["centre"].vector(width),
        coef=coefficients["centred_estimates"].vector(count),
        root=factor,
        dispersion=statistics["dispersion"].size(),
        deviance=statistics["deviance"].size(),
        null_deviance=statistics["null_deviance"].size(),
        nobs=statistics["nobs"].count(least=rank * family.is_glm + (not family.fixed_dispersion)),
        llf=statistics["log_likelihood"].number(),
        aic=statistics["aic"].number(),
        bic=statistics["bic"].number(),
        spread=_spread(statistics["residuals"]) if family.is_gaussian else None,
        iterations=statistics["iterations"].count(),
        restarted=statistics["restarted"].flag(),
        aliased=tuple(aliased),
        relations=relations.matrix(len(relations.items()), width) if relations else None,
        robust=_robust(coefficients.get("sandwich"), count, factor.shape[1]),
    )
    estimates = (
        read_absorbed(saved, common, spans) if spans else read_details(saved, common, recipe)
    )
    coefficients["names"].expect(len(estimates.sources) == count, whole)
    return estimates


def _constraints(saved: Field, count: int) -> dict[str, Any]:
    if not saved:
        return {}
    fixed = tuple((x["position"].count(), x["value"].number()) for x in saved["fixed"].items())
    saved["fixed"].expect(all(place < count for place, _ in fixed), "of the coefficients")
    marked = tuple(saved["marked"].codes(None, count).tolist())
    return {"binding": saved["binding"].texts(), "marked": marked, "fixed": fixed}


def _robust(saved: Field, width: int, rank: int) -> Robust | None:
    if not saved:
        return None
    signs = saved["signs"].vector(rank) if saved["signs"] else None
    saved["signs"].expect(signs is None or (np.abs(signs) == 1).all(), "a list of 1 and -1")
    return Robust(saved["name"].text(), saved["root"].matrix(width, rank), signs)


def _aliased(saved: Field, intercept: bool, width: int) -> list[int]:
    places = [item.count(least=int(intercept)) for item in saved.items()] if saved else []
    saved.expect(places == sorted({*places} & {*range(width)}), "positions of columns, in order")
    return places


def _spread(saved: Field) -> Spread:
    labels = saved["labels"].texts()
    values = saved["values"].vector(len(labels) or 5)
    return Spread(tuple(values.tolist()), labels, saved["weighted"].flag())


def _record(saved: Field, estimates: Estimates) -> Record:
    model, coefficients, selection = saved["model"], saved["coefficients"], saved["selection"]
    terms, width = model["terms"].texts(), len(estimates.centre)
    assign = [item.count(least=-1) for item in coefficients["term"].items(width)]
    in_order = assign == sorted(assign) and assign.count(-1) == estimates.intercept
    whole = set(assign) - {-1} == set(range(len(terms)))
    coefficients["term"].expect(in_order and whole, "the positions of the terms, in order")
    penalised = coefficients["penalized"]
    filled = saved["statistics"]["filled"].items() if saved["statistics"].get("filled") else []
    fillable, levels = saved["statistics"].get("fillable_rows"), model.get("response_levels")
    return Record(
        call=selection["call"].text(),
        formula=model["formula"].text(),
        response=model["response"].text(),
        terms=terms,
        assign=tuple(assign),
        by=selection["by"].text(("term", "column")),
        candidates=selection["candidates"].count(),
        n_missing=saved["statistics"]["missing_rows"].count(),
        weighted=model["weighted"].flag(),
        criterion=selection["criterion"].text(),
        compared_sizes=selection["compared_sizes"].flag(),
        best=_entry(selection["best"]),
        path=tuple(map(_entry, selection["path"].items())),
        runners_up=tuple(map(_entry, selection["runners_up"].items())),
        verdicts=tuple(map(_verdict, selection["checks"].items())),
        unchecked=_entry(selection["unchecked"]) if selection["unchecked"] else None,
        largest_valid=_entry(selection["largest_valid"]) if selection["largest_valid"] else None,
        l1=selection["l1"].size(),
        l2=selection["l2"].size(),
        penalised=tuple(penalised.vector(len(estimates.names)).tolist()) if penalised else None,
        tuning=tuple(map(_setting, selection["tuning"].items())),
        separated=saved["statistics"]["separated"].flag(),
        held_out=selection["held_out"].flag(),
        caveat=selection["caveat"].text() if selection["caveat"] else None,
        proof=_proof(selection["proof"]) if selection.get("proof") else None,
        nobs=estimates.nobs,
        robust=estimates.robust is not None,
        n_fillable=fillable.count() if fillable else 0,
        filled=tuple((x["variable"].text(), x["rows"].count()) for x in filled),
        response_levels=levels.texts() if levels.value else (),
        powers=selection["powers"].count() if selection.get("powers") else 0,
        forms=selection["forms"].texts() if selection.get("forms") else (),
        hints=selection["hints"].texts() if selection.get("hints") else (),
    )


def _proof(saved: Field) -> Proof:
    cap = saved["column_cap"].count() if saved["column_cap"] else None
    return Proof(
        saved["proved_size"].count(), saved["bound"].number(), saved["gave_up"].flag(), cap
    )


def _entry(saved: Field) -> ListedModel:
    numbers = ("gap", "deviance", "objective", "aic", "bic", "criterion")
    terms = saved["terms"].texts() if saved["terms"] else None
    status = Status(saved["status"].text([status.value for status in Status]))
    return ListedModel(
        saved["k"].count(), terms, status, *(saved[name].number() for name in numbers)
    )


def _verdict(saved: Field) -> Verdict:
    topic = _TOPICS_BY_NAME.get(saved["check"].text(), Topic.OTHER)
    if saved.get("topic"):
        topic = Topic(saved["topic"].text([topic.value for topic in Topic]))
    return Verdict(
        check=saved["check"].text(),
        passed=saved["passed"].flag(),
        statistic=saved["statistic"].number(),
        pvalue=saved["pvalue"].number(),
        limit=saved["limit"].number(),
        term=saved["term"].text() if saved["term"] else None,
        imposed=saved["imposed"].flag(),
        topic=topic,
        separating=bool(saved.get("separating")) and saved["separating"].flag(),
    )


def _setting(saved: Field) -> Setting:
    numbers = (saved[name].number() for name in ("l1", "l2", "loss", "standard_error"))
    return Setting(saved["k"].count(), *numbers)


def _rows(saved: Field, estimates: Estimates, record: Record, recipe: Recipe) -> ModelRows:
    y = saved["response"].vector()
    weights, offset, trials = (
        saved[name].vector(len(y)) if saved[name] else None
        for name in ("weights", "offset", "trials")
    )
    counts = saved["frequencies"].vector(len(y)) if saved.get("frequencies") else None
    whole = counts is None or ((counts >= 1) & (counts % 1 == 0)).all()
    saved.get("frequencies").expect(whole, "whole numbers of at least one")
    levels = [_labels(level, len(y)) for level in saved["index"].items()]
    saved["index"].expect(levels, "a list of one or more levels")
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    X = read_columns(saved["columns"], estimates, len(y))
    time, start = (saved[x].vector(len(y)) if saved.get(x) else None for x in ("time", "start"))
    saved.expect((time is not None) == isinstance(estimates, CoxEstimates), "of the model's family")
    strata = recipe.strata and saved["strata"].codes(len(y), len(recipe.strata.levels))
    classes = record.response_levels or None
    observed = Observations(y, weights, offset, trials, counts, time, start, strata, classes)
    rows = ModelRows(X, observed, index)
    counted = (rows.observed.w >= 0).all() and rows.observed.nobs == estimates.nobs
    saved.expect(counted, f"{estimates.nobs} rows of positive weight, and none of negative")
    return rows


def _labels(saved: Field, length: int) -> pd.Index:
    kind, values = saved["type"].text(("integer", "number", "time", "text")), saved["values"]
    name, labels = saved["name"].text() if saved["name"] else None, values.value
    values.expect(isinstance(labels, list) and len(labels) == length, f"a list of {length}")
    if kind == "number":
        return pd.Index([item.number() for item in values.items()], name=name)
    values.expect({*map(type, labels)} == {int if kind == "integer" else str}, f"of type {kind}")
    if kind != "time":
        return pd.Index(labels, name=name)
    times = pd.to_datetime(labels, format="ISO8601", utc=bool(saved["zone"])).rename(name)
    return times.tz_convert(ZoneInfo(saved["zone"].text())) if saved["zone"] else times
