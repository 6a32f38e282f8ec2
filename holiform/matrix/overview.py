"""What a formula offers on some data, for reading before any search."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from holiform.matrix.build import build_design
from holiform.matrix.design import Design
from holiform.support.spelling import listing


class Overview:
    """The variables and candidates of a formula, as `design` returns them.

    Attributes
    ----------
    formula : str
        The formula as given.
    nobs : int
        The number of rows that a fit would use.
    variables : pandas.DataFrame
        One row for the response and for each variable: its `role`, `type`, `levels`, and how many
        values are `missing` in the columns that it reads.
    candidates : pandas.DataFrame
        One row for each candidate: its `columns`, its `rivals`, and the `margins` that it needs.
        An `fp` term lists the columns that its forms are made of.
    """

    def __init__(self, built: Design) -> None:
        self.formula = built.formula
        self.nobs = len(built.rows) if built.frequencies is None else int(built.frequencies.sum())
        self.variables = _variables(built)
        self.candidates = _candidates(built)
        self._dropped = built.n_missing

    def __repr__(self) -> str:
        dropped = f" ({self._dropped} dropped for missing values)" if self._dropped else ""
        count = len(self.candidates)
        return (
            f"{self.formula}\n{self.nobs} rows{dropped}, {count} candidate{'s' * (count != 1)}\n\n"
            f"{_table(self.variables)}\n\n{_table(self.candidates)}"
        )


def design(
    formula: Any,
    data: Any,
    *,
    by: str = "term",
    weights: Any = None,
    frequencies: Any = None,
    missing: str = "drop",
    env: Mapping[str, Any] | None = None,
    pairing: bool = True,
) -> Overview:
    """Show how `fit` would read a formula and its data, without searching.

    Parameters
    ----------
    formula : str or patsy.ModelDesc
        A formula in R's language, such as ``"y ~ . + log(.)"``.
    data : DataFrame, Arrow table or dict of columns
        The data. It is never changed.
    by : {"term", "column"}
        Whether a candidate is a whole term or one column of the model matrix.
    weights : str or array, optional
        Prior weights, or the name of their column. A row without a weight is dropped.
    frequencies : str or array, optional
        How many rows each row stands for, or the name of that column, which the dot leaves out.
    missing : {"drop", "fill"}
        Whether a row that lacks a predictor is dropped, or kept with the gap filled in.
    env : dict, optional
        Functions and values that the formula uses besides the data's columns.
    pairing : bool
        Whether re-expressions of one variable, such as x and log(x), exclude each other.

    Returns
    -------
    Overview
        It prints itself, and has the data frames `variables` and `candidates`.

    Examples
    --------
    >>> data = {"y": [3, 5, 4, 9, 8, 13], "x": [0, 1, 2, 3, 4, 5], "g": list("abcabc")}
    >>> design("y ~ . + log(.)", data)
    y ~ . + log(.)
    6 rows, 3 candidates
    <BLANKLINE>
    variable    role       type     levels   missing
    y           response   numeric           0
    x           predictor  numeric           0
    g           predictor  factor   a, b, c  0
    log(x + 1)  predictor  numeric           0
    <BLANKLINE>
    candidate   columns     rivals      margins
    x           x           log(x + 1)
    g           gb, gc
    log(x + 1)  log(x + 1)  x
    """
    rows = {"weights": weights, "frequencies": frequencies, "missing": missing}
    return Overview(build_design(formula, data, by=by, env=env, pairing=pairing, **rows))


def _variables(built: Design) -> pd.DataFrame:
    layout, response = built.layout, built.response
    kind: str = "numeric" if response.kind == "pair" else response.kind
    kind = "ordered" if response.ordered else kind
    rows: list[tuple[str, str, str, tuple[str, ...]]] = [
        (response.name, "response", kind, response.levels)
    ]
    missing, predictors = dict(layout.missing), {}
    for i, encoder in layout.encoders.items():
        form = layout.variables[i].form
        name = form.term if form else encoder.name
        predictors[name], missing[name] = encoder, missing.get(encoder.name, 0)
    rows += [(name, "predictor", e.kind, e.levels) for name, e in predictors.items()]
    rows += [(e.name, "offset", e.kind, e.levels) for e in layout.offsets]
    rows += [(e.name, "strata", e.kind, e.levels) for e in filter(None, [layout.strata])]
    frame = pd.DataFrame(rows, columns=["variable", "role", "type", "levels"])
    frame["missing"] = [missing.get(name, 0) for name in frame["variable"]]
    return frame.set_index("variable")


def _candidates(built: Design) -> pd.DataFrame:
    def names(positions: Iterable[int]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(built.candidates[c].name for c in positions))

    rows = []
    for c, candidate in enumerate(built.candidates):
        # Of a term's several codings, the first is the one that it has in the full model.
        if c - 1 not in candidate.excludes or built.candidates[c - 1].name != candidate.name:
            own = [c, *candidate.excludes] if candidate.form else [c]
            listed = (built.columns[j] for i in own for j in built.candidates[i].columns)
            columns = tuple(dict.fromkeys(listed))
            rows.append(
                (candidate.name, columns, names(candidate.rivals), names(candidate.margins))
            )
    frame = pd.DataFrame(rows, columns=["candidate", "columns", "rivals", "margins"])
    return frame.set_index("candidate")


def _table(frame: pd.DataFrame, most: int = 60) -> str:
    rows = [[str(frame.index.name), *frame.columns]]
    for row in frame.head(most).itertuples():
        rows.append([listing(cell, 4) if isinstance(cell, tuple) else str(cell) for cell in row])
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if len(frame) > most:
        lines.append(f"... and {len(frame) - most:,} more")
    return "\n".join(lines)
