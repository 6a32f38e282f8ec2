"""Best-subset models as scikit-learn estimators."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from holiform import api
from holiform.criteria.splits import Splitter
from holiform.data.tables import Table
from holiform.engines.base import Engine
from holiform.errors import ArgumentTypeError, DataError, FormulaError, MissingDependencyError
from holiform.families.family import find_family
from holiform.problem.rules import Rule
from holiform.support.arrays import Floats
from holiform.support.spelling import listing, spell_name

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_array, check_consistent_length, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise MissingDependencyError(
        "HoliformRegressor and HoliformClassifier need scikit-learn 1.6 or later. Install it "
        'with: pip install "scikit-learn>=1.6"'
    ) from error

_SIDES = re.compile(r"""(?:([^~`"']*)~)?(.*)""", re.DOTALL)


class _Estimator(BaseEstimator):
    """Turns X and y into a call to `fit`, whose options are the estimator's parameters."""

    formula: str

    def _fit(self, X: Any, y: Floats, name: object, weights: Any, **fixed: Any) -> None:
        columns = self._read(X, reset=True)
        check_consistent_length(y, next(iter(columns.values())))
        if len(y) < 2:
            raise DataError("A model needs at least two rows, and X has 1 sample.")
        response, candidates = _sides(self.formula, name)
        while response in columns:
            response += "_"
        options = self.get_params(deep=False) | fixed
        options["formula"] = f"{spell_name(response)} ~ {candidates}"
        options["n_jobs"] = 1 if options["n_jobs"] is None else options["n_jobs"]
        if isinstance(weights, pd.Series):
            weights = weights.to_numpy()  # scikit-learn matches rows by position
        model = api.fit(data={**columns, response: y}, weights=weights, progress=False, **options)

        used = model.params if model.penalized_params is None else model.penalized_params
        slopes = used.to_dict()
        self.model_ = model
        self.intercept_ = slopes.pop("(Intercept)", 0.0)
        own = [slopes.pop(spell_name(feature), 0.0) for feature in columns]
        self.coef_ = np.array([*own, *slopes.values()])
        self.columns_ = np.array([*columns, *slopes], dtype=object)

    def _predict(self, X: Any, type: str) -> Floats:
        check_is_fitted(self, "model_")
        return np.array(self.model_.predict(self._read(X, reset=False), type=type), dtype=float)

    def _read(self, X: Any, reset: bool) -> dict[str, Any]:
        """The columns by name. A frame's keep their types, so that text stays a factor."""
        if isinstance(X, pd.DataFrame) or hasattr(X, "get_columns"):
            validate_data(self, X, reset=reset, skip_check_array=True)
            if not all(X.shape):
                raise DataError(f"X needs rows and columns, and its shape is {X.shape}.")
            is_pandas = isinstance(X, pd.DataFrame)
            values = [column for _, column in X.items()] if is_pandas else X.get_columns()
        else:
            values = list(validate_data(self, X, reset=reset, dtype=np.float64).T)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(len(values))])
        columns = dict(zip(names, values, strict=True))
        if len(columns) < len(values):
            raise DataError("X has more than one column of the same name. Rename all but one.")
        if gaps := Table(columns, "X").gaps(list(columns)):
            raise DataError(
                f"X has missing values (NaN) in {listing([spell_name(name) for name in gaps])}. "
                "Impute them earlier in the pipeline, or drop those rows."
            )
        return columns


def _sides(formula: object, name: object) -> tuple[str, str]:
    """A name for the response, and the right-hand side."""
    if not isinstance(formula, str):
        raise ArgumentTypeError(f'formula must be text such as "~ . + log(.)", not {formula!r}.')
    sides = _SIDES.fullmatch(formula)
    assert sides is not None
    left = (sides[1] or "").strip()
    if left and spell_name(left) != left:
        raise FormulaError(
            f"The response is the y given to fit, so the formula cannot make it {left}. Start the "
            "formula with ~, and transform y beforehand or with TransformedTargetRegressor."
        )
    return left or (name if isinstance(name, str) and name else "y"), sides[2].strip()


def _target(y: Any, dtype: Any) -> Any:
    if y is None:
        raise DataError("fit requires y to be passed, but the target y is None.")
    return column_or_1d(check_array(y, ensure_2d=False, dtype=dtype, input_name="y"), warn=True)


class HoliformRegressor(RegressorMixin, _Estimator):
    """The best valid linear or generalised linear model, for scikit-learn.

    Parameters
    ----------
    k : int, range or None
        The number of terms, as in `holiform.fit`.
    formula : str
        The candidates, such as ``"~ . + log(.)"``. An array's columns are x0, x1 and so on.
    n_jobs : int, optional
        Threads to use: one by default, and all cores with -1.
    family, link, env, by, criterion, l1, l2
        The model and what is best, as in `holiform.fit`.
    include, pairing, significance, residuals, rules, engine, time_limit, seed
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
        env: Mapping[str, Any] | None = None,
        by: str = "term",
        criterion: str | Splitter = "bic",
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
        seed: int = 0,
    ) -> None:
        self.k = k
        self.formula = formula
        self.family = family
        self.link = link
        self.env = env
        self.by = by
        self.criterion = criterion
        self.l1 = l1
        self.l2 = l2
        self.include = include
        self.pairing = pairing
        self.significance = significance
        self.residuals = residuals
        self.rules = rules
        self.engine = engine
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.seed = seed

    def fit(self, X: Any, y: Any, weights: Any = None) -> HoliformRegressor:
        """Select and fit a model.

        `weights` are prior weights, as in R's `lm`. Unlike a `sample_weight`, a weight of two
        is not the same as two rows.
        """
        self._fit(X, _target(y, np.float64), getattr(y, "name", None), weights)
        return self

    def predict(self, X: Any) -> Floats:
        """The mean response of each row."""
        return self._predict(X, "response")


class HoliformClassifier(ClassifierMixin, _Estimator):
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
        Threads to use: one by default, and all cores with -1.
    link, env, by, criterion, l1, l2, include, pairing, rules, engine, time_limit, seed
        As in `holiform.fit`.

    Attributes
    ----------
    classes_ : array
        The two labels, sorted. The model is of the probability of the second.
    model_, coef_, columns_, intercept_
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
        criterion: str | Splitter = "bic",
        l1: float | Iterable[float] = 0.0,
        l2: float | Iterable[float] = 0.0,
        include: str | Iterable[str] = (),
        pairing: bool = True,
        significance: float | None = None,
        rules: Rule | Iterable[Rule] = (),
        engine: str | Engine = "native",
        time_limit: float | None = 60.0,
        n_jobs: int | None = None,
        seed: int = 0,
    ) -> None:
        self.k = k
        self.formula = formula
        self.link = link
        self.env = env
        self.by = by
        self.criterion = criterion
        self.l1 = l1
        self.l2 = l2
        self.include = include
        self.pairing = pairing
        self.significance = significance
        self.rules = rules
        self.engine = engine
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.seed = seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, weights: Any = None) -> HoliformClassifier:
        """Select and fit a model. `weights` are prior weights, as in R's `glm`."""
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
        self._fit(X, codes.astype(float), getattr(y, "name", None), weights, family="binomial")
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
