"""What the estimators share: the call to `fit`, and the attributes that scikit-learn reads."""

from __future__ import annotations

import inspect
import re
import sys
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_consistent_length
from sklearn.utils.validation import check_is_fitted

from holiform import api
from holiform.errors import ArgumentTypeError, DataError, FormulaError
from holiform.estimators import features
from holiform.results.class_estimates import MultinomialEstimates
from holiform.support.arrays import Floats
from holiform.support.spelling import spell_name

_SIDES = re.compile(r"""(?:([^~`"']*)~)?(.*)""", re.DOTALL)


class Estimator(BaseEstimator):
    """Turns X and y into a call to `fit`, whose options are the estimator's parameters."""

    formula: str
    missing: str

    def _fit(self, X: Any, y: Any, name: object, by_row: dict[str, Any], **fixed: Any) -> None:
        """`by_row` has the options that give a value for each row, such as weights.

        A survival response is a dict of the arguments of `Surv`.
        """
        columns = features.read(self, X, reset=True)
        response, candidates = _sides(self.formula, name)
        outcome: dict[str, Any] = {}
        for label, values in y.items() if isinstance(y, dict) else [(response, y)]:
            check_consistent_length(values, next(iter(columns.values())))
            while label in columns or label in outcome:
                label += "_"
            outcome[label] = values
        if len(values) < 2:
            raise DataError("A model needs at least two rows, and X has 1 sample.")
        left = ", ".join(map(spell_name, outcome))
        options = self.get_params(deep=False) | fixed
        options["formula"] = f"{f'Surv({left})' if isinstance(y, dict) else left} ~ {candidates}"
        options["n_jobs"] = 1 if options["n_jobs"] is None else options["n_jobs"]
        for option, values in by_row.items():  # scikit-learn matches rows by position
            options[option] = values.to_numpy() if isinstance(values, pd.Series) else values
        model = api.fit(data=columns | outcome, progress=False, **options)

        self.model_ = model
        self._ranges = features.transformed_ranges(model, columns)
        slopes = _by_column(model)
        zero = np.zeros(len(model.classes or ())) if model.family == "multinomial" else 0.0
        self.intercept_ = slopes.pop("(Intercept)", zero)
        own = [slopes.pop(spell_name(feature), zero) for feature in columns]
        self.coef_ = np.array([*own, *slopes.values()]).T
        self.columns_ = np.array([*columns, *slopes], dtype=object)

    def _columns(self, X: Any) -> features.Columns:
        check_is_fitted(self, "model_")
        columns = features.read(self, X, reset=False)
        return features.within_domain(self.model_, columns, getattr(self, "_ranges", {}))

    def _predict(self, X: Any, type: str) -> Floats:
        columns = self._columns(X)
        return np.array(self.model_.predict(columns, type=type), dtype=float)

    @property
    def feature_importances_(self) -> Floats:
        check_is_fitted(self, "model_")
        used = self.model_._source.recipe.kinds
        return np.array([name in used for name in self.columns_[: self.n_features_in_]], float)

    # scikit-learn's selectors take any `coef_` for one importance a feature, which ours is not,
    # and then drop the weaker half unless `penalty` is "l1". They have no protocol for a model
    # that has already chosen, so these two members answer them differently.

    @property
    def coef_(self) -> Floats:
        if "coef_" not in vars(self) or _asked_by_a_selector():
            raise AttributeError("coef_")
        return vars(self)["coef_"]

    @coef_.setter
    def coef_(self, values: Floats) -> None:
        self.__dict__["coef_"] = values

    @property
    def penalty(self) -> str:
        if not _asked_by_a_selector():
            raise AttributeError("The penalties are the parameters l1 and l2.")
        return "l1"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = features.fills(self)
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the parameters that came later."""
        parameters = inspect.signature(type(self)).parameters.values()
        super().__setstate__({x.name: x.default for x in parameters} | state)


def _by_column(model: api.Fit) -> dict[str, Any]:
    """The coefficients that predict. A multinomial model has one for each class, the first zero."""
    used = (model.params if model.penalized_params is None else model.penalized_params).fillna(0.0)
    if not isinstance(estimates := model._source.estimates, MultinomialEstimates):
        return used.to_dict()
    table = np.pad(estimates.by_class(used.to_numpy()), ((1, 0), (0, 0)))
    return dict(zip(estimates.columns, table.T, strict=True))


def _asked_by_a_selector() -> bool:
    return sys._getframe(2).f_globals.get("__name__", "").startswith("sklearn.feature_selection.")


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
