"""Best-subset models as scikit-learn estimators."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from holiform.engines.base import Engine
from holiform.errors import DataError, MissingDependencyError, OptionError
from holiform.families.family import find_family
from holiform.options import DEFAULT_TIME_LIMIT
from holiform.problem.rules import Rule
from holiform.support.arguments import one_of
from holiform.support.arrays import Floats

try:
    from sklearn.base import ClassifierMixin, RegressorMixin
    from sklearn.utils import check_array, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets

    from holiform.estimators.base import Estimator
    from holiform.estimators.survival import concordance_of, read_survival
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
    """The best valid linear, generalised linear or Cox model, for scikit-learn.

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
    family, link, power, ties, env, by, criterion, nbest, l1, l2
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
        ties: str | None = None,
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
        self.ties = ties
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

        For ``family="cox"``, y has the columns time and event, or start, stop and event; or it is
        a record array as scikit-survival takes.
        """
        if (family := str(self.family).lower()) in ("ordinal", "multinomial"):
            raise OptionError(f'family="{family}" predicts classes. Use HoliformClassifier.')
        target = read_survival(y) if family == "cox" else _target(y, np.float64)
        by_row = {"weights": weights, "frequencies": frequencies}
        self._fit(X, target, getattr(y, "name", None), by_row)
        return self

    def predict(self, X: Any) -> Floats:
        """The mean response of each row, or under a Cox model its relative risk.

        A value at which a selected transform is undefined, such as 0 under a logarithm, counts as
        the nearest that the fit saw, with a warning.
        """
        return self._predict(X, "response")

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R², or for a Cox model the concordance of the predicted risks with y."""
        if str(self.family).lower() != "cox":
            return float(super().score(X, y, sample_weight))
        columns = self._columns(X)
        eta, recipe = self.model_.predict(columns, "lp").to_numpy(), self.model_._source.recipe
        return concordance_of(eta, y, recipe.strata and recipe.strata_of(columns), sample_weight)


class HoliformClassifier(ClassifierMixin, Estimator):
    """The best valid model of two or more classes, for scikit-learn.

    Parameters
    ----------
    k : int, range or None
        The number of terms, as in `holiform.fit`.
    formula : str
        The candidates, such as ``"~ . + log(.)"``. An array's columns are x0, x1 and so on.
    family : {"binomial", "multinomial", "ordinal"}, optional
        By default binomial for two classes, and multinomial for more. Ordinal classes are in the
        order of an ordered categorical y, and otherwise sorted.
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
        The labels, sorted. A binomial model is of the probability of the second.
    model_, coef_, columns_, intercept_, feature_importances_
        As in `HoliformRegressor`. A multinomial model has a row of `coef_` and an entry of
        `intercept_` for each class, with zeros for the first.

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
        family: str | None = None,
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
        self.family = family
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
        tags.classifier_tags.multi_class = self.family != "binomial" and (
            self.link == "logit" or self.family == "ordinal"
        )
        return tags

    def fit(
        self, X: Any, y: Any, weights: Any = None, frequencies: Any = None
    ) -> HoliformClassifier:
        """Select and fit a model. `weights` are as in R's `glm`; `frequencies` count rows."""
        labels = _target(y, None)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise DataError(f"y has only one class ({classes[0]}), so there is nothing to learn.")
        family = self._family_for(len(classes))
        target = codes.astype(float) if family == "binomial" else _factor(y, classes, codes, family)
        by_row = {"weights": weights, "frequencies": frequencies}
        self._fit(X, target, getattr(y, "name", None), by_row, family=family)
        self.classes_ = classes
        self._even_odds = find_family("binomial", self.link).predictor(np.asarray(0.5))
        return self

    def _family_for(self, classes: int) -> str:
        usual = "binomial" if classes == 2 else "multinomial"
        family = one_of(self.family or usual, "family", ("binomial", "multinomial", "ordinal"))
        if classes > 2 and not self.__sklearn_tags__().classifier_tags.multi_class:
            raise DataError(
                f"Only binary classification is supported with these settings. y has {classes} "
                'classes, so use family="multinomial" with the logit link or family="ordinal", or '
                "wrap the estimator in OneVsRestClassifier."
            )
        return family

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        shares = self._predict(X, "response")
        if shares.ndim == 1:
            return np.column_stack([1 - shares, shares])
        return self._by_class(shares, 0.0)

    def _by_class(self, values: Floats, absent: float) -> Floats:
        """The model's columns in the order of `classes_`. It lacks any class that had no weight."""
        table = pd.DataFrame(values, columns=self.model_.classes)
        return np.array(table.reindex(columns=list(map(str, self.classes_)), fill_value=absent))

    def decision_function(self, X: Any) -> Floats:
        """A score for each class, of which the greatest wins; for two, one that zero divides.

        That is the linear predictor, less its value at even odds. For ordinal classes it is the
        logarithm of the probability.
        """
        scores = self._predict(X, "link")
        if self.model_.family == "binomial":
            return scores - self._even_odds
        if self.model_.family == "multinomial":
            scores = self._by_class(np.pad(scores, ((0, 0), (1, 0))), -np.inf)
        else:
            scores = np.log(np.maximum(self.predict_proba(X), 1e-300))
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Any:
        """The likeliest class of each row."""
        scores = self.decision_function(X)
        if (lacking := np.isnan(scores).reshape(len(scores), -1).any(axis=1)).any():
            raise DataError(
                f"Row {lacking.argmax()} of X lies outside the domain of a selected "
                f"transform ({self.model_.formula}), so it has no class."
            )
        return self.classes_[
            (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        ]


def _factor(y: Any, classes: Any, codes: Any, family: str) -> pd.Categorical:
    """The labels as text, in y's own order if it has one and the family needs it."""
    factor = pd.Categorical.from_codes(codes, list(map(str, classes)), ordered=family == "ordinal")
    dtype = getattr(y, "dtype", None)
    if family != "ordinal" or not isinstance(dtype, pd.CategoricalDtype) or not dtype.ordered:
        return factor
    return factor.reorder_categories(
        factor.categories[dtype.categories.get_indexer(classes).argsort()]
    )
