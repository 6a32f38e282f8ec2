"""`fit`: formula and data → design → problem → search → result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from holiform.criteria.splits import Splitter
from holiform.engines.base import Budget, Clock, Engine
from holiform.families.response import check_response
from holiform.matrix import build_design
from holiform.options import read_options
from holiform.problem.rules import Rule
from holiform.results import Call, Fit, make_fit, snapshot
from holiform.selection.notices import warn_about
from holiform.selection.validation.tuning import tune
from holiform.support.blas import one_blas_thread
from holiform.support.progress import search_bar


def fit(
    formula: Any,
    data: Any,
    k: float | Iterable[int] | None = None,
    *,
    family: str = "gaussian",
    link: str | None = None,
    weights: Any = None,
    env: Mapping[str, Any] | None = None,
    by: str = "term",
    criterion: str | Splitter = "bic",
    nbest: int = 1,
    l1: float | Iterable[float] = 0.0,
    l2: float | Iterable[float] = 0.0,
    include: str | Iterable[str] = (),
    pairing: bool = True,
    significance: float | None = 0.05,
    residuals: float | None = None,
    rules: Rule | Iterable[Rule] = (),
    engine: str | Engine = "native",
    time_limit: float | None = 60.0,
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
    family : {"gaussian", "poisson", "binomial", "gamma", "quasipoisson", "quasibinomial"}
    link : {"logit", "probit", "cloglog"}, optional
        For the binomial families. The others have one link each.
    weights : str or array, optional
        Prior weights, as in R's `lm` and `glm`.
    env : dict, optional
        Values and functions that the formula may name besides the columns.
    by : {"term", "column"}
        Whether a factor or spline enters whole, or one column at a time.
    criterion : {"bic", "aic", "aicc", "ebic", "cp", "adjr2"}, CV or Holdout
    nbest : int
        How many models to keep in `runners_up`.
    l1, l2 : float or list
        Add l1·‖β‖₁ + l2·‖β‖² to half the deviance, on columns of unit variance. `CV` and
        `Holdout` choose from lists.
    include : str or list
        Terms forced in. They count toward `k` and are not tested.
    pairing : bool
        Whether re-expressions of a variable, such as x and log(x), exclude each other.
    significance : float or None
        Every selected term has a p-value at most this.
    residuals : float or None
        The level at which the residuals must pass the tests of equal variance.
    rules : list
        Further rules, such as ``MaxVIF(10)`` or ``Sign({"price": -1})``.
    engine : {"native", "gurobi"} or Gurobi
    time_limit : float or None
        Seconds for the whole call. When they run out, `status` and `gap` say what is known.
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
    arguments = dict(locals())
    options = read_options(**arguments)
    clock = Clock()
    arguments["data"] = data = snapshot(data)
    design = build_design(
        formula, data, by=by, weights=weights, env=env, pairing=pairing, owned=True
    )
    check_response(design, options.family)
    with one_blas_thread, search_bar(options.progress, options.time_limit, clock.elapsed) as report:
        budget = Budget(options.search_seconds, options.n_jobs, executor, report, clock=clock)
        selection = tune(design, options, budget)
    warn_about(selection, options.time_limit)
    return make_fit(Call(fit, arguments), design, options, selection)
