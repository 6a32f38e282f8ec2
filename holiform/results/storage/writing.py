"""A fit as the JSON values of the file format that docs/saving.md describes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from holiform.data.columns import Column
from holiform.problem.conditions import Verdict
from holiform.results.estimates import Estimates
from holiform.results.record import ListedModel, Record
from holiform.results.rows import ModelRows
from holiform.results.sources import Stored
from holiform.results.storage.details import write_details
from holiform.results.storage.fields import all_written, written
from holiform.results.storage.variables import write_variables
from holiform.selection.outcome import Proof, Setting

Json = dict[str, Any]


def document(parts: Stored) -> Json:
    record, estimates, robust = parts.record, parts.estimates, parts.estimates.robust
    return {
        "model": {
            "formula": record.formula,
            "response": record.response,
            "response_levels": list(record.response_levels),
            "terms": list(record.terms),
            "family": estimates.family.name,
            "link": estimates.family.link.name,
            "parameters": estimates.family.parameters,
            "weighted": record.weighted,
            "recipe": parts.recipe.to_json(),
        },
        "coefficients": {
            "names": list(estimates.names),
            "term": list(record.assign),
            "centre": estimates.centre.tolist(),
            "centred_estimates": estimates.coef.tolist(),
            "covariance_root": estimates.root.tolist(),
            "aliased": list(estimates.aliased),
            "relations": None if estimates.relations is None else estimates.relations.tolist(),
            "sandwich": robust
            and {
                "name": robust.title,
                "root": robust.root.tolist(),
                "signs": None if robust.signs is None else robust.signs.tolist(),
            },
            "constraints": {
                "binding": list(estimates.binding),
                "marked": list(estimates.marked),
                "fixed": [{"position": place, "value": value} for place, value in estimates.fixed],
            },
            "penalized": None if record.penalised is None else list(record.penalised),
        },
        "details": write_details(estimates),
        "statistics": _statistics(estimates, record),
        "selection": _selection(record),
        "rows": parts.rows and _rows(parts.rows, parts.variables),
    }


def _statistics(estimates: Estimates, record: Record) -> Json:
    spread = estimates.spread
    return {
        "nobs": estimates.nobs,
        "missing_rows": record.n_missing,
        "filled": [{"variable": name, "rows": int(rows)} for name, rows in record.filled],
        "fillable_rows": int(record.n_fillable),
        "deviance": written(estimates.deviance),
        "null_deviance": written(estimates.null_deviance),
        "dispersion": written(estimates.dispersion),
        "log_likelihood": written(estimates.llf),
        "aic": written(estimates.aic),
        "bic": written(estimates.bic),
        "iterations": estimates.iterations,
        "restarted": estimates.restarted,
        "separated": bool(record.separated),
        "residuals": spread
        and {
            "values": all_written(spread.values),
            "labels": list(spread.labels),
            "weighted": spread.weighted,
        },
    }


def _selection(record: Record) -> Json:
    return {
        "call": record.call,
        "by": record.by,
        "candidates": int(record.candidates),
        "criterion": record.criterion,
        "compared_sizes": record.compared_sizes,
        "held_out": record.held_out,
        "caveat": record.caveat,
        "powers": record.powers,
        "forms": list(record.forms),
        "hints": list(record.hints),
        "proof": record.proof and _proof(record.proof),
        "l1": written(record.l1),
        "l2": written(record.l2),
        "best": _entry(record.best),
        "path": list(map(_entry, record.path)),
        "runners_up": list(map(_entry, record.runners_up)),
        "unchecked": record.unchecked and _entry(record.unchecked),
        "largest_valid": record.largest_valid and _entry(record.largest_valid),
        "checks": list(map(_check, record.verdicts)),
        "tuning": list(map(_setting, record.tuning)),
    }


def _proof(proof: Proof) -> Json:
    return {
        "proved_size": int(proof.size),
        "bound": written(proof.bound),
        "gave_up": bool(proof.gave_up),
        "column_cap": proof.column_cap,
    }


def _entry(entry: ListedModel) -> Json:
    return {
        "k": int(entry.k),
        "terms": None if entry.terms is None else list(entry.terms),
        "status": str(entry.status),
        "gap": written(entry.gap),
        "deviance": written(entry.deviance),
        "objective": written(entry.objective),
        "aic": written(entry.aic),
        "bic": written(entry.bic),
        "criterion": written(entry.criterion),
    }


def _check(verdict: Verdict) -> Json:
    return {
        "check": verdict.check,
        "topic": verdict.topic.value,
        "term": verdict.term,
        "statistic": written(verdict.statistic),
        "pvalue": written(verdict.pvalue),
        "limit": written(verdict.limit),
        "imposed": bool(verdict.imposed),
        "passed": bool(verdict.passed),
        "separating": verdict.separating,
    }


def _setting(setting: Setting) -> Json:
    return {
        "k": int(setting.k),
        "l1": written(setting.l1),
        "l2": written(setting.l2),
        "loss": written(setting.loss),
        "standard_error": written(setting.standard_error),
    }


def _rows(rows: ModelRows, variables: Mapping[str, Column] | None) -> Json:
    optional = {
        "weights": rows.observed.weights,
        "offset": rows.observed.offset,
        "trials": rows.observed.trials,
        "frequencies": rows.observed.frequencies,
        "time": rows.observed.time,
        "start": rows.observed.start,
        "strata": rows.observed.strata,
    }
    return {
        "index": [_labels(rows.index.get_level_values(i)) for i in range(rows.index.nlevels)],
        "columns": rows.X.T.tolist(),
        "variables": None if variables is None else write_variables(variables, rows.X),
        "response": rows.observed.y.tolist(),
        **{name: None if values is None else values.tolist() for name, values in optional.items()},
    }


def _labels(index: pd.Index) -> Json:
    """One level of an index. What is neither a number nor a time is kept as text."""
    kind = "" if index.hasnans else index.dtype.kind
    level: Json = {"name": None if index.name is None else str(index.name)}
    if kind in ("i", "u"):
        return {**level, "type": "integer", "values": index.tolist()}
    if kind == "f":
        return {**level, "type": "number", "values": all_written(index)}
    if isinstance(index, pd.DatetimeIndex) and kind:
        zone = index.tz and (getattr(index.tz, "key", None) or getattr(index.tz, "zone", "UTC"))
        return {**level, "type": "time", "zone": zone, "values": [t.isoformat() for t in index]}
    return {**level, "type": "text", "values": list(map(str, index))}
