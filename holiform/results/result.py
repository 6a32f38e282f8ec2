"""The members of a `Fit` that only read its parts."""

from __future__ import annotations

import math
import os
from typing import Any

import pandas as pd

from holiform.errors import OptionError
from holiform.results import frames, plots
from holiform.results.record import Record
from holiform.results.regression import Regression
from holiform.results.sources import Restored, Searched, Stored
from holiform.results.storage import write_file
from holiform.results.text.summary import Summary, loss_name, short_text, summary
from holiform.selection.outcome import Proof, Status
from holiform.support.arguments import as_flag, one_of

_PLOTS = (
    "diagnostics",
    "path",
    "terms",
    "coefficients",
    "effects",
    "survival",
    "stability",
    "comparison",
)


class Result(Regression):
    """What a selection found, beside its regression. Nothing here starts a search."""

    @property
    def _record(self) -> Record:
        return self._source.record

    @property
    def status(self) -> str:
        """One of "optimal", "feasible", "infeasible" and "unknown"."""
        return str(self._record.best.status)

    @property
    def gap(self) -> float:
        """The share by which another model's loss might still be lower; zero once proved."""
        return self._record.best.gap

    @property
    def proved_size(self) -> int:
        """The largest of the sizes searched up to which no valid model beats this one; or zero."""
        return self._proof.size

    @property
    def bound(self) -> float:
        """A value of the criterion that no valid model of the sizes searched can beat.

        It is NaN if none is known, as under `CV` short of a proof.
        """
        return self._proof.bound

    @property
    def _proof(self) -> Proof:
        record = self._record
        if record.proof is not None or record.best.status != Status.OPTIMAL:
            return record.proof or Proof(0, math.nan)
        # Version 1 kept only the status, and for a search of any size only the winner's row.
        any_size = record.compared_sizes and len(record.path) == 1
        size = record.candidates if any_size else max(row.k for row in record.path)
        return Proof(size, record.best.criterion)

    @property
    def terms(self) -> list[str]:
        """The selected terms, in R's order and spelling."""
        return list(self._record.terms)

    @property
    def formula(self) -> str:
        """The selected model's formula."""
        return self._record.formula

    def formula_for(self, dialect: str) -> str:
        """The selected formula as patsy, formulaic or R must be given it to fit the same model.

        Knots, centres, levels and fills are written in as constants. Fit it on the rows that this
        model used, with its weights. For patsy, import numpy as np.

        Parameters
        ----------
        dialect : {"patsy", "formulaic", "r"}

        Examples
        --------
        >>> import holiform as hf
        >>> model = hf.fit("y ~ I(x^2)", {"x": [1.0, 2, 3, 4, 5], "y": [1.0, 5, 8, 17, 24]}, k=1)
        >>> model.formula_for("patsy")
        'y ~ I(x ** 2.0)'
        """
        from holiform.matrix.portable import write_formula

        identity = self._estimates.family.is_gaussian
        return write_formula(
            self._source.recipe, dialect, self._record.response, identity_link=identity
        )

    @property
    def l1(self) -> float:
        """The lasso penalty that was given, or that validation chose."""
        return self._record.l1

    @property
    def l2(self) -> float:
        """The ridge penalty that was given, or that validation chose."""
        return self._record.l2

    @property
    def path(self) -> pd.DataFrame:
        """The best valid model of each size asked for, indexed by size."""
        return frames.path(self._record)

    @property
    def runners_up(self) -> pd.DataFrame:
        """The `nbest` models by rank, with the winner first."""
        return frames.runners_up(self._record)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each check of the model, imposed or only reported, with its statistic and verdict."""
        return frames.diagnostics(self._record)

    @property
    def tuning(self) -> pd.DataFrame | None:
        """The held-out loss at each k, l1 and l2; None unless `CV` or `Holdout` chose them."""
        return frames.tuning(self._record)

    def summary(self) -> Summary:
        """R's summary of the model, with the proof status and the checks around it."""
        return summary(self._kind)

    def __repr__(self) -> str:
        return short_text(self._kind)

    def plot(
        self, kind: str = "diagnostics", *, table: pd.DataFrame | None = None, newdata: Any = None
    ) -> Any:
        """Draw a figure with matplotlib, and return it.

        Parameters
        ----------
        kind : str
            "diagnostics" for residuals, or for classes their calibration; "path" for criterion
            and loss by size; "terms" for the terms at each size; "coefficients" for those with 95%
            intervals; "effects" for each variable's fitted curve; "survival" for a Cox model's
            curves; "stability" for how often each term is chosen; or "comparison" for the
            baselines.
        table : DataFrame, optional
            For "comparison", the result of `holiform.compare`. For "stability", the result of
            `stability`, which is otherwise computed now.
        newdata : data frame, optional
            For "survival", the rows to draw. By default, each stratum at the columns' means.
        """
        kind, record = one_of(kind, "kind", _PLOTS), self._record
        if table is not None and kind not in ("stability", "comparison"):
            raise OptionError(f'The "{kind}" plot takes no table.')
        if newdata is not None and kind != "survival":
            raise OptionError(f'The "{kind}" plot takes no newdata.')
        plots.pyplot()  # fail before any resampling
        draw = {
            "diagnostics": self._kind.diagnostics,
            "effects": self._kind.effects,
            "path": lambda: plots.path(record, loss_name(self._estimates.family)),
            "terms": lambda: plots.term_map(record),
            "coefficients": lambda: plots.coefficients(self._estimates, record),
            "stability": lambda: plots.stability(self._stability_table(table), record),
            "comparison": lambda: plots.comparison(table),
        }
        if kind in draw:
            return draw[kind]()
        if kind not in (own := self._kind.plots()):
            raise self._kind.refusal(f'The "{kind}" plot')
        return own[kind](newdata)

    def _stability_table(self, given: pd.DataFrame | None) -> pd.DataFrame | None:
        return given

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write the model to a JSON file for `holiform.load`. The write is atomic.

        Parameters
        ----------
        path : str or path
        rows : bool
            Whether to keep the response and the selected columns, which residuals, `anova` and
            the diagnostic plots need. Without them the file is small, and still gives the
            summary and predictions for new data. The rows of a pyarrow dataset that was read in
            batches are never written, nor those of a lazy frame that is larger than memory.
        """
        source, rows = self._source, as_flag(rows, "rows")
        if rows and source.on_disk:
            assert isinstance(source, Searched | Restored) and source.design.disk is not None
            rows = source.design.disk.can_load
        write_file(self._stored(rows), path)

    def _stored(self, rows: bool | None = None) -> Stored:
        """By default with the rows, unless they are on disk."""
        source = self._source
        rows = not source.on_disk if rows is None else rows
        held = (source.rows, source.variables) if rows else (None, None)
        return Stored(source.record, source.estimates, source.recipe, *held)
