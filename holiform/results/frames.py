"""A fit's tables, as data frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from holiform.results.estimates import Estimates
from holiform.results.record import ListedModel, Record

_NUMBERS = ("deviance", "aic", "bic", "criterion", "gap")


def path(record: Record) -> pd.DataFrame:
    """The index has no name, so that sorting or grouping by the column `k` is not ambiguous."""
    return _models(record.path, record, pd.Index([entry.k for entry in record.path]))


def runners_up(record: Record) -> pd.DataFrame:
    ranks = pd.RangeIndex(1, len(record.runners_up) + 1, name="rank")
    return _models(record.runners_up, record, ranks)


def _models(entries: Sequence[ListedModel], record: Record, index: pd.Index) -> pd.DataFrame:
    terms = [None if entry.terms is None else list(entry.terms) for entry in entries]
    numbers = _NUMBERS + ("objective",) * bool(record.l1 or record.l2)
    columns = {
        "k": [entry.k for entry in entries],
        "terms": pd.Series(terms, index, dtype=object),
        "status": [str(entry.status) for entry in entries],
        **{name: [getattr(entry, name) for entry in entries] for name in numbers},
    }
    return pd.DataFrame(columns, index)


def diagnostics(record: Record) -> pd.DataFrame:
    rows = [
        (v.check, v.term or "", v.statistic, v.pvalue, v.limit, v.imposed, bool(v.passed))
        for v in record.verdicts
    ]
    names = ["check", "term", "statistic", "pvalue", "limit", "imposed", "passed"]
    frame = pd.DataFrame(rows, columns=names)
    return frame.assign(verdict=["pass" if v.passed else "fail" for v in record.verdicts])


def tuning(record: Record) -> pd.DataFrame | None:
    if not record.tuning:
        return None
    frame = pd.DataFrame([asdict(setting) for setting in record.tuning])
    chosen = record.best.k, record.l1, record.l2
    return frame.assign(chosen=[(s.k, s.l1, s.l2) == chosen for s in record.tuning])


def tidy(estimates: Estimates, level: float | None) -> pd.DataFrame:
    params, bse = estimates.params, estimates.bse
    columns = {"term": list(estimates.names), "estimate": params, "std.error": bse}
    columns |= {"statistic": estimates.tvalues, "p.value": estimates.pvalues}
    if level is not None:
        reach = estimates.usual.quantile(level) * bse
        columns |= {"conf.low": params - reach, "conf.high": params + reach}
    return pd.DataFrame(columns)
