"""The method: formula and data → design → search → result. Also the `Fit` that can search again."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from holiform.criteria.splits import as_criterion, columns_read
from holiform.engines.base import Clock, Engine
from holiform.errors import OptionError
from holiform.families.foreign import family_arguments
from holiform.families.response import check_response
from holiform.inference import resampling
from holiform.inference.near_best import NearBest, near_best
from holiform.inference.selective import selective_inference
from holiform.inference.why_not import WhyNot, why_not
from holiform.matrix import build_design
from holiform.options import DEFAULT_TIME_LIMIT, read_options
from holiform.problem.rules import Rule
from holiform.problem.vcov import HAC, Cluster, cluster_columns
from holiform.results.call import FitCall, snapshot
from holiform.results.fit_warnings import warn_about_clusters, warn_about_fit, warn_about_weights
from holiform.results.result import Result
from holiform.results.rule_warnings import warn_about_rules
from holiform.results.sources import Restored, Searched
from holiform.results.storage import from_document, read_file, to_document
from holiform.selection.run import run_selection


def fit(
    formula: Any,
    data: Any,
    k: float | Iterable[int] | None = None,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    power: float | None = None,
    weights: Any = None,
    frequencies: Any = None,
    env: Mapping[str, Any] | None = None,
    by: str = "term",
    missing: str = "drop",
    criterion: Any = "bic",
    nbest: int = 1,
    l1: float | Iterable[float] | str = 0.0,
    l2: float | Iterable[float] | str = 0.0,
    include: str | Iterable[str] = (),
    pairing: bool = True,
    significance: float | None = 0.05,
    residuals: float | None = None,
    vcov: str | Cluster | HAC | None = None,
    rules: Rule | Iterable[Rule] = (),
    engine: str | Engine = "native",
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    seed: int = 0,
) -> Fit:
    """Find the best regression model that passes every check, and prove that it is the best.

    Parameters
    ----------
    formula : str
        An R formula. Its right-hand side lists the candidates, as in ``"y ~ . + log(.)"``.
    data : data frame
        A pandas or polars frame, an Arrow table or a dict of columns. It is never changed.
    k : int, range or None
        The number of terms. With several, `path` holds the best model of each size and
        `criterion` picks one. With None, `criterion` picks among models of every size.
    family : str
        "gaussian", "poisson", "binomial", "gamma", "tweedie", "quasipoisson" or "quasibinomial".
        One of statsmodels' family objects may stand for the name and the link.
    link : {"logit", "probit", "cloglog"}, optional
        For the binomial families. The others have one link each.
    power : float, optional
        For the Tweedie family, whose variance is the mean to this power, between 1 and 2.
    weights : str or array, optional
        Prior weights, as in R's `lm` and `glm`.
    frequencies : str or array, optional
        How many observations each row stands for. The result is that of the expanded table.
    env : dict, optional
        Values and functions that the formula may name besides the columns.
    by : {"term", "column"}
        Whether a factor or spline enters whole, or one column at a time.
    missing : {"drop", "fill"}
        Whether a row that lacks a predictor is dropped, or kept: a factor gets a level for
        missing, and a number its training mean and an indicator in the same term.
    criterion : {"bic", "aic", "aicc", "ebic", "cp", "adjr2"}, CV or Holdout
        A scikit-learn splitter, or a list of (training, held-out) positions, is taken as `CV`.
    nbest : int
        How many models to keep in `runners_up`.
    l1, l2 : float, list or "auto"
        Add l1·‖β‖₁ + l2·‖β‖² to half the deviance, on columns of unit variance. `CV` and
        `Holdout` choose from a list, or with "auto" from a grid that is scaled to the data.
    include : str or list
        Terms forced in. They count toward `k` and are not tested.
    pairing : bool
        Whether re-expressions of a variable, such as x and log(x), exclude each other.
    significance : float or None
        Every selected term has a p-value at most this.
    residuals : float or None
        The level at which the residuals must pass the tests of equal variance.
    vcov : {"HC0", "HC1", "HC2", "HC3"}, Cluster or HAC, optional
        Robust standard errors, for the test of significance, the summary and intervals alike.
    rules : list
        Further rules, such as ``MaxVIF(10)`` or ``Sign({"price": -1})``.
    engine : {"native", "gurobi"} or Gurobi
    time_limit : float or None
        Seconds for the whole call. When they run out, `proved_size` and `bound` say what is known.
        If none is given, a search also stops once it has stopped improving and a proof is far off.
    n_jobs : int, optional
        Threads to use; all cores by default.
    executor : concurrent.futures executor or Dask client, optional
        Spreads subtrees, folds and resamples over its workers.
    progress : bool, optional
        By default a bar appears on a terminal or in a notebook after two seconds.
    seed : int
        For folds and resamples.

    Returns
    -------
    Fit
        Its `status` is "optimal" when it is proved best. Any other status comes with a warning.

    Examples
    --------
    >>> from statsmodels.datasets import stackloss
    >>> model = fit("STACKLOSS ~ .", stackloss.load_pandas().data, k=2)
    >>> model.formula, model.status
    ('STACKLOSS ~ AIRFLOW + WATERTEMP', 'optimal')
    """
    clock, data, criterion = Clock(), snapshot(data), as_criterion(criterion)
    family, link, power = family_arguments(family, link, power)
    shaping: dict[str, Any] = dict(  # noqa: C408
        weights=weights, frequencies=frequencies, env=env, by=by, missing=missing, pairing=pairing
    )
    choosing = dict(  # noqa: C408
        k=k, family=family, link=link, power=power, criterion=criterion,
        nbest=nbest, l1=l1, l2=l2, include=include, significance=significance, residuals=residuals,
        rules=rules, engine=engine, time_limit=time_limit, n_jobs=n_jobs, executor=executor,
        progress=progress, seed=seed, vcov=vcov,
    )  # fmt: skip
    options = read_options(data=data, **shaping, **choosing)

    aside = (*columns_read(criterion), *cluster_columns(vcov))
    design = build_design(formula, data, owned=True, aside=aside, **shaping)
    if (forced := design.term_names(options.include)) != options.include:
        choosing["include"], options = forced, replace(options, include=forced)
    check_response(design, options.family)
    warn_about_weights(design, options)
    warn_about_clusters(design, options)
    selection = run_selection(design, options, clock)
    warn_about_fit(design, options, selection)
    hints = warn_about_rules(design, options, selection)

    call = _call(formula=design.formula, data=data, **shaping, **choosing).detached(options)
    return Fit(Searched(call, design, options, selection, hints=hints))


_DEFAULTS = {name: given.default for name, given in inspect.signature(fit).parameters.items()}


def _call(**arguments: Any) -> FitCall:
    return FitCall(_DEFAULTS | arguments, _DEFAULTS)


class Fit(Result):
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
        return fit(**self._searched("update").call.changed(formula, changes))

    def why_not(self, term: str) -> WhyNot[Fit]:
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
            source.design, source.call.options(how), share, seed
        )
        part = Searched(source.call, design, source.options, selection, held_out=True)
        warn_about_fit(design, source.options, selection)
        return Fit(part)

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
        return self._source

    def _state(self) -> tuple[dict[str, Any], dict[str, Any] | None]:
        """All that a fit is: its file's JSON document, and any arguments of `fit`."""
        source = self._source
        arguments = source.call.portable() if isinstance(source, Searched | Restored) else None
        return to_document(self._stored()), arguments

    @classmethod
    def _from_state(
        cls,
        document: dict[str, Any],
        arguments: dict[str, Any] | None,
        env: Mapping[str, Any] | None = None,
    ) -> Fit:
        """The inverse of `_state`. Without arguments, `env` is as for `load`."""
        if arguments is None:
            return cls(from_document(document, env, "The pickled model"))
        parts = from_document(document, arguments.get("env"), "The pickled model")
        return cls(Restored(**vars(parts), call=_call(**arguments)))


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
