"""Best-subset models as scikit-learn estimators."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from holiform.engines.base import Engine
from holiform.errors import DataError, MissingDependencyError
from holiform.families.family import find_family
from holiform.options import DEFAULT_TIME_LIMIT
from holiform.problem.rules import Rule
from holiform.support.arrays import Floats

try:
    from sklearn.base import ClassifierMixin, RegressorMixin
    from sklearn.utils import check_array, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets

    from holiform.estimators.base import Estimator
except ImportError as error:
    raise MissingDependencyError(
        "HoliformRegressor and HoliformClassifier need scikit-learn 1.6 or later. Install it "
        'with: pip install "scikit-learn>=1.6"'
    ) from error


def _target(y: Any, dtype: Any) -> Any:
    if y is None:
        raise DataError("fit requires y to be passed, but the target y is None.")
    return column_or_1d(check_array(y, ensure_2d=False, dtype=dtype, input_name="y"), warn=True)


class HoliformRegressor(RegressorMixin, Estimator):
    """The best valid linear or generalised linear model, for scikit-learn.

    Parameters
    ----------
    k : int, range or None
        The number of terms, as in `holiform.fit`.
    formula : str
        The candidates, such as ``"~ . + log(.)"``. An array's columns are x0, x1 and so on.
    n_jobs : int, optional
        Threads to use: one by default, all cores with -1, and all but one with -2.
    missing : {"drop", "fill"}
        With "fill", missing values of X are filled as in `holiform.fit`. Otherwise they are an
        error, since scikit-learn needs a prediction for every row.
    family, link, power, env, by, criterion, nbest, l1, l2
        The model and what is best, as in `holiform.fit`.
    include, pairing, significance, residuals, vcov, rules, engine, time_limit, seed
        What is valid and how to search, as in `holiform.fit`.

    Attributes
    ----------
    model_ : Fit
    coef_ : array
        The coefficients that `predict` uses: one for each column of X, zero if it is not
        selected, and then one for each selected level or transform.
    columns_ : array
        The names of those coefficients.
    intercept_ : float
    feature_importances_ : array
        For each column of X, 1 if a selected term reads it and otherwise 0. `SelectFromModel`
        keeps exactly those columns.

    Examples
    --------
    >>> from statsmodels.datasets import stackloss
    >>> data = stackloss.load_pandas()
    >>> estimator = HoliformRegressor(k=2).fit(data.exog, data.endog)
    >>> estimator.model_.terms, estimator.coef_.round(2).tolist()
    (['AIRFLOW', 'WATERTEMP'], [0.67, 1.3, 0.0])
    """

    def __init__(
        self,
        k: int | Iterable[int] | None = None,
        *,
        formula: str = "~ .",
        family: str = "gaussian",
        link: str | None = None,
        power: float | None = None,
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
        vcov: Any = None,
        rules: Rule | Iterable[Rule] = (),
        engine: str | Engine = "native",
        time_limit: float | None = DEFAULT_TIME_LIMIT,
        n_jobs: int | None = None,
        seed: int = 0,
    ) -> None:
        self.k = k
        self.formula = formula
        self.family = family
        self.link = link
        self.power = power
        self.env = env
        self.by = by
        self.missing = missing
        self.criterion = criterion
        self.nbest = nbest
        self.l1 = l1
        self.l2 = l2
        self.include = include
        self.pairing = pairing
        self.significance = significance
        self.residuals = residuals
        self.vcov = vcov
        self.rules = rules
        self.engine = engine
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.seed = seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = str(self.family).lower() != "gaussian"
        return tags

    def fit(
        self, X: Any, y: Any, weights: Any = None, frequencies: Any = None
    ) -> HoliformRegressor:
        """Select and fit a model.

        `weights` are prior weights, as in R's `lm`. Unlike a `sample_weight`, a weight of two
        is not the same as two rows. A frequency of two is.
        """
        by_row = {"weights": weights, "frequencies": frequencies}
        self._fit(X, _target(y, np.float64), getattr(y, "name", None), by_row)
        return self

    def predict(self, X: Any) -> Floats:
        """The mean response of each row.

        A value at which a selected transform is undefined, such as 0 under a logarithm, counts as
        the nearest that the fit saw, with a warning.
        """
        return self._predict(X, "response")


class HoliformClassifier(ClassifierMixin, Estimator):
    """The best valid binomial model of two classes, for scikit-learn.

    Parameters
    ----------
    k : int, range or None
        The number of terms, as in `holiform.fit`.
    formula : str
        The candidates, such as ``"~ . + log(.)"``. An array's columns are x0, x1 and so on.
    significance : float or None
        Off by default: a term that separates the classes has a Wald p-value near one, so the
        test would bar the best predictors.
    n_jobs : int, optional
        Threads to use: one by default, all cores with -1, and all but one with -2.
    missing : {"drop", "fill"}
        With "fill", missing values of X are filled as in `holiform.fit`. Otherwise they are an
        error, since scikit-learn needs a prediction for every row.
    link, env, by, criterion, nbest, l1, l2, include, pairing, rules, engine, time_limit, seed
        As in `holiform.fit`.

    Attributes
    ----------
    classes_ : array
        The two labels, sorted. The model is of the probability of the second.
    model_, coef_, columns_, intercept_, feature_importances_
        As in `HoliformRegressor`.

    Examples
    --------
    >>> from statsmodels.datasets import spector
    >>> data = spector.load_pandas()
    >>> estimator = HoliformClassifier(k=2).fit(data.exog, data.endog)
    >>> estimator.model_.terms, estimator.predict_proba(data.exog).shape
    (['GPA', 'PSI'], (32, 2))
    """

    def __init__(
        self,
        k: int | Iterable[int] | None = None,
        *,
        formula: str = "~ .",
        link: str = "logit",
        env: Mapping[str, Any] | None = None,
        by: str = "term",
        missing: str = "drop",
        criterion: Any = "bic",
        nbest: int = 1,
        l1: float | Iterable[float] | str = 0.0,
        l2: float | Iterable[float] | str = 0.0,
        include: str | Iterable[str] = (),
        pairing: bool = True,
        significance: float | None = None,
        vcov: Any = None,
        rules: Rule | Iterable[Rule] = (),
        engine: str | Engine = "native",
        time_limit: float | None = DEFAULT_TIME_LIMIT,
        n_jobs: int | None = None,
        seed: int = 0,
    ) -> None:
        self.k = k
        self.formula = formula
        self.link = link
        self.env = env
        self.by = by
        self.missing = missing
        self.criterion = criterion
        self.nbest = nbest
        self.l1 = l1
        self.l2 = l2
        self.include = include
        self.pairing = pairing
        self.significance = significance
        self.vcov = vcov
        self.rules = rules
        self.engine = engine
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.seed = seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(
        self, X: Any, y: Any, weights: Any = None, frequencies: Any = None
    ) -> HoliformClassifier:
        """Select and fit a model. `weights` are as in R's `glm`; `frequencies` count rows."""
        labels = _target(y, None)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) > 2:
            raise DataError(
                f"Only binary classification is supported. y has {len(classes)} classes, so wrap "
                "the estimator in OneVsRestClassifier."
            )
        if len(classes) < 2:
            raise DataError(f"y has only one class ({classes[0]}), so there is nothing to learn.")
        self._fit(
            X,
            codes.astype(float),
            getattr(y, "name", None),
            {"weights": weights, "frequencies": frequencies},
            family="binomial",
        )
        self.classes_ = classes
        self._even_odds = find_family("binomial", self.link).predictor(np.asarray(0.5))
        return self

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        second = self._predict(X, "response")
        return np.column_stack([1 - second, second])

    def decision_function(self, X: Any) -> Floats:
        """The linear predictor, less its value at even odds, so that zero divides the classes."""
        predictor = self._predict(X, "link")
        return predictor - self._even_odds

    def predict(self, X: Any) -> Any:
        """The likelier class of each row."""
        scores = self.decision_function(X)
        if np.isnan(scores).any():
            raise DataError(
                f"Row {np.isnan(scores).argmax()} of X lies outside the domain of a selected "
                f"transform ({self.model_.formula}), so it has no class."
            )
        return self.classes_[(scores > 0).astype(int)]
