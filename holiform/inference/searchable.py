"""The members of a `Fit` that repeat its search."""

from __future__ import annotations

from typing import Any, TypeVar

import pandas as pd

from holiform.errors import OptionError
from holiform.inference import resampling
from holiform.inference.near_best import NearBest, near_best
from holiform.inference.selective import selective_inference
from holiform.inference.why_not import WhyNot, why_not
from holiform.results.fit_warnings import warn_about_fit
from holiform.results.result import Result
from holiform.results.sources import Restored, Searched

_Self = TypeVar("_Self", bound="Searchable")


class Searchable(Result):
    """A result that still has its candidates and rules, unless it was loaded from a file."""

    def why_not(self: _Self, term: str) -> WhyNot[_Self]:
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

    def near_best(self, within: float = 6, max_models: int = 5000, **how: Any) -> NearBest:
        """List every valid model whose criterion is near the best, and average over them.

        Parameters
        ----------
        within : float
            The largest difference from the best value of the criterion.
        max_models : int
            If more qualify, the best are kept and the result is not `complete`.
        **how
            `n_jobs`, `executor`, `progress` or `time_limit`, if not the fit's.

        Returns
        -------
        NearBest
            It has a length, `models`, `complete`, `importance`, `params`, `bse`, `predict` and
            `plot`.

        Examples
        --------
        >>> import holiform as hf
        >>> from statsmodels.datasets import stackloss
        >>> near = hf.fit("STACKLOSS ~ .", stackloss.load_pandas().data).near_best(within=10)
        >>> len(near), near.complete
        (2, True)
        >>> near.importance.round(2).to_dict()
        {'AIRFLOW': 1.0, 'WATERTEMP': 0.98, 'ACIDCONC': 0.0}
        """
        source = self._searched("near_best")
        return near_best(self, source, source.call.options(how), within, max_models)

    def selective_inference(
        self, level: float = 0.95, sigma: float | None = None, **how: Any
    ) -> pd.DataFrame:
        """P-values and intervals on all the rows, given that the selection chose this model.

        For least squares with normal errors. The whole selection, with its tests and rules, is
        repeated about a hundred times for each coefficient.

        Parameters
        ----------
        level : float
            The intervals' coverage.
        sigma : float, optional
            The errors' standard deviation, if known. By default it is estimated from the model
            with every candidate.
        **how
            `n_jobs`, `executor`, `progress` or `time_limit` (for the whole call), if not the fit's.

        Returns
        -------
        DataFrame
            Indexed by coefficient, with columns `estimate`, `lower`, `upper` and `pvalue`. Its
            `attrs` hold `sigma`, its `df`, whether every search was `proved`, and the `stretches`
            of each coefficient's values on which this model is chosen.

        Examples
        --------
        >>> import holiform as hf
        >>> from statsmodels.datasets import stackloss
        >>> model = hf.fit("STACKLOSS ~ .", stackloss.load_pandas().data, k=2)
        >>> model.selective_inference().loc["WATERTEMP"].round(2).to_dict()
        {'estimate': 1.3, 'lower': 0.11, 'upper': 2.07, 'pvalue': 0.03}
        """
        source = self._searched("selective_inference")
        return selective_inference(self, source, source.call.options(how), level, sigma)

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
        return resampling.adjusted_pvalues(source.design, source.call.options(how), splits, seed)

    def split_inference(
        self: _Self, share: float = 0.5, seed: int | None = None, **how: Any
    ) -> _Self:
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
            source.design, source.call.options(how), share, seed
        )
        part = Searched(source.call, design, source.options, selection, held_out=True)
        warn_about_fit(design, source.options, selection)
        return type(self)(part)

    def stability(self, resamples: int = 200, seed: int | None = None, **how: Any) -> pd.DataFrame:
        """How often each term, and each set of rivals, is chosen on random halves of the rows.

        `seed` and `**how` are as for `adjusted_pvalues`.

        Returns
        -------
        DataFrame
            Indexed by name, with columns `share` and `kind` ("term" or "rivals").
        """
        source = self._searched("stability")
        return resampling.stability(source.design, source.call.options(how), resamples, seed)

    def _stability_table(self, given: pd.DataFrame | None) -> pd.DataFrame:
        return self.stability() if given is None else given

    def _searched(self, method: str) -> Searched | Restored:
        if not isinstance(self._source, Searched | Restored):
            raise OptionError(
                f"{method}() repeats the search, and a loaded model has neither the other "
                "candidates nor the rules. Call fit on the data again, or keep fits with pickle."
            )
        if self._source.held_out:
            raise OptionError(
                f"This fit is on the held-out rows alone. Call {method}() on the model that "
                "split_inference() was called on."
            )
        source = self._source
        squares = method == "near_best" and source.estimates.family.is_gaussian
        if not (method in ("update", "why_not") or squares) and source.design.disk is not None:
            source.design.disk.allow_loading(f"{method}()")
            return Restored(**vars(self._stored()), call=source.call)
        return source
