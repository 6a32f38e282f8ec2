"""The result of `fit`."""

from __future__ import annotations

import os
import pickle
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from holiform.errors import OptionError
from holiform.inference import resampling
from holiform.matrix import Design
from holiform.options import Options
from holiform.results import fit_warnings, frames, plots
from holiform.results.call import Call, changed, detached
from holiform.results.record import Record
from holiform.results.regression import Regression
from holiform.results.sources import Searched, Stored
from holiform.results.storage import read_file, write_file
from holiform.results.text.summary import Summary, loss_name, short_text, summary
from holiform.results.why_not import WhyNot, why_not
from holiform.selection.outcome import Selection
from holiform.support.arguments import as_flag, one_of

_PLOTS = ("diagnostics", "path", "terms", "coefficients", "stability", "comparison")


class Fit(Regression):
    """A selected model: its estimates, what was proved about it, and the models that it beat.

    `holiform.fit` and `holiform.load` make these. Members have the names that statsmodels uses
    and the values that R gives. Nothing that a fit hands out can change it.

    Examples
    --------
    >>> import holiform as hf
    >>> from statsmodels.datasets import stackloss
    >>> model = hf.fit("STACKLOSS ~ .", stackloss.load_pandas().data, k=2)
    >>> model
    <BLANKLINE>
    Call:
    fit("STACKLOSS ~ .", data, k=2)
    <BLANKLINE>
    Coefficients:
    (Intercept)      AIRFLOW    WATERTEMP
       -50.3588       0.6712       1.2954
    <BLANKLINE>
    """

    @property
    def _record(self) -> Record:
        return self._source.record

    def _searched(self, method: str) -> Searched:
        if not isinstance(self._source, Searched):
            raise OptionError(
                f"{method}() repeats the search, and a loaded model has neither the other "
                "candidates nor the rules. Call fit on the data again, or keep fits with pickle."
            )
        if self._source.held_out:
            raise OptionError(
                f"This fit is on the held-out rows alone. Call {method}() on the model that "
                "split_inference() was called on."
            )
        return self._source

    @property
    def status(self) -> str:
        """One of "optimal", "feasible", "infeasible" and "unknown"."""
        return self._record.best.status

    @property
    def gap(self) -> float:
        """The share by which another model's loss might still be lower; zero once proved."""
        return self._record.best.gap

    @property
    def terms(self) -> list[str]:
        """The selected terms, in R's order and spelling."""
        return list(self._record.terms)

    @property
    def formula(self) -> str:
        """The selected model's formula."""
        return self._record.formula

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
        return summary(self._record, self._estimates)

    def __repr__(self) -> str:
        return short_text(self._record, self._estimates)

    def update(self, formula: Any = None, **changes: Any) -> Fit:
        """Select again with another formula, other data or other options.

        Parameters
        ----------
        formula : str, optional
            As in R, a dot stands for that side of the formula first given, so ``". ~ . - x"``
            takes x out of the candidates.
        **changes
            Any other arguments of `fit`.

        Examples
        --------
        >>> import holiform as hf
        >>> from statsmodels.datasets import stackloss
        >>> model = hf.fit("STACKLOSS ~ .", stackloss.load_pandas().data, k=2)
        >>> model.update(". ~ . - AIRFLOW", k=1).terms
        ['WATERTEMP']
        """
        call = changed(self._searched("update").call, formula, changes)
        return call.function(**call.arguments)

    def why_not(self, term: str) -> WhyNot:
        """Find the best model that holds a term, and say what it loses or which check it fails.

        This selects again with ``AtLeastOne(term)`` among the rules, so the term is tested like
        any other. (`include` would exempt it from the test of significance and from pairing.)

        Returns
        -------
        WhyNot
            It prints as an explanation, and has the members `term`, `reason` and `model`.

        Examples
        --------
        >>> import holiform as hf
        >>> from statsmodels.datasets import stackloss
        >>> model = hf.fit("STACKLOSS ~ .", stackloss.load_pandas().data, k=1)
        >>> model.why_not("WATERTEMP")
        WATERTEMP can be in a valid model, but not in the best one. The best with it:
          model: STACKLOSS ~ WATERTEMP
          adds:  WATERTEMP
          drops: AIRFLOW
          fit:   RSS 483.151 against 319.116 (+51.4%)
        """
        return why_not(self, self._searched("why_not"), term)

    def adjusted_pvalues(self, splits: int = 50, seed: int | None = None, **how: Any) -> pd.Series:
        """P-values for all candidate terms that allow for the selection.

        Each split selects on a random half of the rows and tests on the other half. They are
        combined as by Meinshausen, Meier and Bühlmann (2009), to control the family-wise error.

        Parameters
        ----------
        splits : int
        seed : int, optional
            By default, that of the fit.
        **how
            `n_jobs`, `executor`, `progress` or `time_limit` (for each selection), if not the fit's.

        Examples
        --------
        >>> import holiform as hf
        >>> from statsmodels.datasets import stackloss
        >>> model = hf.fit("STACKLOSS ~ .", stackloss.load_pandas().data, k=1)
        >>> model.adjusted_pvalues(splits=10).idxmin()
        'AIRFLOW'
        """
        source = self._searched("adjusted_pvalues")
        return resampling.adjusted_pvalues(source.design, source.run_with(how), splits, seed)

    def split_inference(self, share: float = 0.5, seed: int | None = None, **how: Any) -> Fit:
        """Select on some rows and fit on the rest, where p-values and intervals are valid.

        The terms may differ from this model's, which saw every row.

        Parameters
        ----------
        share : float
            The share of the rows that is held out for the fit.
        seed, **how
            As for `adjusted_pvalues`.
        """
        source = self._searched("split_inference")
        design, selection = resampling.split_selection(
            source.design, source.run_with(how), share, seed
        )
        return _checked(Searched(source.call, design, source.options, selection, held_out=True))

    def stability(self, resamples: int = 200, seed: int | None = None, **how: Any) -> pd.DataFrame:
        """How often each term, and each set of rivals, is chosen on random halves of the rows.

        `seed` and `**how` are as for `adjusted_pvalues`.

        Returns
        -------
        DataFrame
            Indexed by name, with columns `share` and `kind` ("term" or "rivals").
        """
        source = self._searched("stability")
        return resampling.stability(source.design, source.run_with(how), resamples, seed)

    def plot(self, kind: str = "diagnostics", *, table: pd.DataFrame | None = None) -> Any:
        """Draw a figure with matplotlib, and return it.

        Parameters
        ----------
        kind : {"diagnostics", "path", "terms", "coefficients", "stability", "comparison"}
            R's four panels of residuals; criterion and loss by size; the terms at each size;
            the coefficients with 95% intervals; how often each term is chosen; or the baselines.
        table : DataFrame, optional
            For "comparison", the result of `holiform.compare`. For "stability", the result of
            `stability`, which is otherwise computed now.
        """
        kind, record = one_of(kind, "kind", _PLOTS), self._record
        if table is not None and kind not in ("stability", "comparison"):
            raise OptionError(f'The "{kind}" plot takes no table.')
        plots.pyplot()  # fail before any resampling
        draw = {
            "diagnostics": lambda: plots.diagnostics(self._rows, self._estimates, record.formula),
            "path": lambda: plots.path(record, loss_name(self._estimates.family)),
            "terms": lambda: plots.term_map(record),
            "coefficients": lambda: plots.coefficients(self._estimates, record),
            "stability": lambda: plots.stability(
                self.stability() if table is None else table, record
            ),
            "comparison": lambda: plots.comparison(table),
        }
        return draw[kind]()

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write the model to a JSON file for `holiform.load`. The write is atomic.

        Parameters
        ----------
        path : str or path
        rows : bool
            Whether to keep the response and the selected columns, which residuals, `anova` and
            the diagnostic plots need. Without them the file is small, and still gives the
            summary and predictions for new data.
        """
        source = self._source
        kept = source.rows if as_flag(rows, "rows") else None
        write_file(Stored(source.record, source.estimates, source.recipe, kept), path)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # which, unlike pickle, takes the lambdas of `env` and `Check`

        source = self._source.portable() if isinstance(self._source, Searched) else self._source
        return _unpickled, (cloudpickle.dumps(source),)


def load(path: str | os.PathLike[str], env: Mapping[str, Any] | None = None) -> Fit:
    """Open a model that `Fit.save` wrote. No code in the file is ever run.

    The model prints and predicts as it did. It cannot repeat the search, so `update`, `why_not`
    and the resampling methods raise an error.

    Parameters
    ----------
    path : str or path
    env : dict, optional
        Any functions of your own that the selected terms call. A file holds only their names.

    Raises
    ------
    FileFormatError
        If the file is damaged, or is from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import holiform as hf
    >>> model = hf.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [2, 4, 7, 8, 10]}, k=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(pathlib.Path(folder, "model.json"))
    ...     again = load(pathlib.Path(folder, "model.json"))
    >>> again.predict({"x": [6]}).round(1).tolist()
    [12.2]
    """
    return Fit(read_file(path, env))


def _unpickled(source: bytes) -> Fit:
    return Fit(pickle.loads(source))


def make_fit(call: Call, design: Design, options: Options, selection: Selection) -> Fit:
    """The result of a selection. Only what a warning needs is computed now."""
    return _checked(Searched(detached(call, options, design.formula), design, options, selection))


def _checked(source: Searched) -> Fit:
    design, selection, family = source.design, source.selection, source.options.family
    if family.is_gaussian:
        fit_warnings.warn_of_perfect_fit(design, selection.best.deviance, selection.null_deviance)
    elif fit_warnings.can_be_overdispersed(design, family):
        verdict = fit_warnings.dispersion_verdict(design, family, selection)
        fit_warnings.warn_of_overdispersion(verdict, family)
        source = replace(source, verdicts=(verdict,))
    return Fit(source)
