"""The method: formula and data → design → search → result. Also `Fit` and `load`."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from holiform.criteria.splits import as_criterion, columns_read
from holiform.engines.base import Clock, Engine
from holiform.families.foreign import family_arguments
from holiform.families.response import check_response
from holiform.inference.searchable import Searchable
from holiform.matrix import build_design
from holiform.options import DEFAULT_TIME_LIMIT, read_options
from holiform.problem.rules import Rule
from holiform.problem.vcov import HAC, Cluster, cluster_columns, read_vcov
from holiform.results.call import FitCall, snapshot
from holiform.results.fit_warnings import warn_about_clusters, warn_about_fit, warn_about_weights
from holiform.results.rule_warnings import warn_about_rules
from holiform.results.sources import Restored, Searched
from holiform.results.storage import from_document, read_file, to_document
from holiform.selection.run import run_selection
from holiform.streaming import read_on_disk, restored


def fit(
    formula: Any,
    data: Any,
    k: float | Iterable[int] | None = None,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    power: float | None = None,
    ties: str | None = None,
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
        A pandas or polars frame, an Arrow table or a dict of columns. It is never changed. A large
        pyarrow dataset, polars LazyFrame or Dask frame is read in batches, and never held whole.
    k : int, range or None
        The number of terms. With several, `path` holds the best model of each size and
        `criterion` picks one. With None, `criterion` picks among models of every size.
    family : str
        "gaussian", "poisson", "negbin", "binomial", "gamma", "inverse_gaussian", "tweedie",
        "quasipoisson" or "quasibinomial"; "ordinal" or "multinomial" for a factor; or "cox" for
        ``Surv(time, event)``. One of statsmodels' family objects may stand for the name and link.
    link : str, optional
        "logit", "probit" or "cloglog" for the binomial families, the first two for the ordinal,
        and "log" or "inverse" for the gamma. The first is the default.
    power : float, optional
        For the Tweedie family, whose variance is the mean to this power, between 1 and 2.
    ties : {"efron", "breslow"}, optional
        For the Cox family, the treatment of tied events. By default Efron's, as in R.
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
        Further rules, such as ``MaxVIF(10)``, ``Sign({"price": -1})`` or
        ``Bounds({"price": (None, 0)})``.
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
        k=k, family=family, link=link, power=power, ties=ties, criterion=criterion,
        nbest=nbest, l1=l1, l2=l2, include=include, significance=significance, residuals=residuals,
        rules=rules, engine=engine, time_limit=time_limit, n_jobs=n_jobs, executor=executor,
        progress=progress, seed=seed, vcov=vcov,
    )  # fmt: skip
    if on_disk := read_on_disk({"formula": formula, "data": data, **shaping, **choosing}, clock):
        design, options = on_disk
    else:
        options = read_options(data=data, **shaping, **choosing)
        aside = (*columns_read(criterion), *cluster_columns(vcov))
        design = build_design(formula, data, owned=True, aside=aside, **shaping)
        design.check_offered(options.include, aside)
    if (forced := design.term_names(options.include)) != options.include:
        choosing["include"], options = forced, replace(options, include=forced)
    if vcov is None and options.family.distribution.needs_sandwich(design.observations):
        choosing["vcov"], options = "HC0", replace(options, sandwich=read_vcov("HC0", data))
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


class Fit(Searchable):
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
        return cls(restored(parts, _call(**arguments)))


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
