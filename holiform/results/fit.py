"""The result of `fit`."""

from __future__ import annotations

import pickle
from dataclasses import replace
from typing import Any

import pandas as pd

from holiform.errors import OptionError
from holiform.formula import Design
from holiform.results import frames, notices
from holiform.results.call import Call, changed, detached
from holiform.results.record import Record
from holiform.results.refit import leading_fit
from holiform.results.regression import Regression
from holiform.results.sources import Searched
from holiform.results.summary import Summary, short_text, summary
from holiform.selection.options import Options
from holiform.selection.outcome import Selection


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

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # which, unlike pickle, takes the lambdas of `env` and `Check`

        source = self._source.portable() if isinstance(self._source, Searched) else self._source
        return _unpickled, (cloudpickle.dumps(source),)


def _unpickled(source: bytes) -> Fit:
    return Fit(pickle.loads(source))


def make_fit(call: Call, design: Design, options: Options, selection: Selection) -> Fit:
    """The result of a selection. Only what a warning needs is computed now."""
    source = Searched(detached(call, options, design.formula), design, options, selection)
    family = options.family
    if family.is_gaussian:
        notices.warn_of_perfect_fit(design, selection.best.deviance, selection.null_deviance)
    elif notices.can_be_overdispersed(design, family):
        sample = source.rows.sample(family, design.intercept)
        fit = leading_fit(sample, sample.p)
        verdict = notices.dispersion_verdict(float(fit.pearson @ fit.pearson), fit.df_resid)
        notices.warn_of_overdispersion(verdict, family)
        source = replace(source, verdicts=(verdict,))
    return Fit(source)
