"""Ordered classes as `MASS::polr` shows them, and unordered ones as `nnet::multinom` does."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from holiform.results import anova, export, frames
from holiform.results.class_estimates import ClassEstimates, MultinomialEstimates, OrdinalEstimates
from holiform.results.converged import converge
from holiform.results.kinds.base import Kind
from holiform.results.plots.calibration import calibration
from holiform.results.prediction import NewRows, Request, limits_by_column, with_limits
from holiform.results.refit import Selected
from holiform.results.text import class_text
from holiform.support.arrays import Floats, Ints

E = TypeVar("E", bound=ClassEstimates)


class Classes(Kind[E]):
    residual_types: ClassVar = ("response", "pearson", "deviance")
    prediction_types: ClassVar = ("response", "probs", "class", "link")
    estimates_type: type[E]

    @classmethod
    def estimate(cls, selected: Selected) -> E:
        observed, made = selected.rows.positive().observed, cls.estimates_type
        assert observed.levels is not None
        classes = tuple(observed.levels[int(code)] for code in np.unique(observed.y))
        sources = made.layout(len(selected.names), selected.intercept, len(classes))
        fields, total = converge(selected, sources).fields, float(observed.w.sum())
        return made(**fields, columns=selected.names, classes=classes, total_weight=total)

    def predict(self, request: Request) -> pd.Series | pd.DataFrame:
        estimates, new = self.estimates, self.new_rows(request.newdata)
        self.check_interval(request)
        if request.type == "link":
            return self._link(new, request)
        predictors = estimates.predictors(new.X, new.offset, request.shrunk)
        shares, classes = estimates.probabilities(predictors), list(estimates.classes)
        if request.type == "class":
            if request.interval is not None:
                raise self.refusal("An interval for a class", 'type="probs" has intervals.')
            codes = np.where(np.isnan(predictors).any(axis=1), -1, shares.argmax(axis=1))
            ordered = isinstance(estimates, OrdinalEstimates)
            return pd.Series(pd.Categorical.from_codes(codes, classes, ordered), new.labels)
        if request.interval is None:
            return pd.DataFrame(shares, new.labels, classes)
        slopes = (estimates.slopes(predictors, k) for k in range(len(classes)))
        errors = np.column_stack([estimates.errors(new.X, own) for own in slopes])
        # The limits are set on the log odds of each class, so that they stay within 0 and 1.
        held = np.clip(shares, 1e-300, 1 - 1e-16)
        reach = estimates.covariance.quantile(request.level) * errors / (held * (1 - held))
        lower, upper = (special.expit(special.logit(held) + side * reach) for side in (-1, 1))
        return limits_by_column((shares, lower, upper), new.labels, pd.Index(classes))

    @abstractmethod
    def _link(self, new: NewRows, request: Request) -> pd.Series | pd.DataFrame: ...

    def _seen(self) -> tuple[Floats, Floats]:
        """For each row and class: whether the row is of that class, and its fitted probability."""
        estimates, rows = self.estimates, self.rows
        places = [(rows.observed.levels or ()).index(name) for name in estimates.classes]
        shares = estimates.probabilities(estimates.predictors(rows.X, rows.observed.offset))
        return (rows.observed.y[:, None] == places) * 1.0, shares

    def residuals(self, type: str) -> pd.Series | pd.DataFrame:
        (own, shares), prior = self._seen(), self.rows.observed.prior
        held = np.maximum(shares, 1e-300)
        if type == "deviance":
            return self.rows.series(np.sqrt(np.abs(2 * prior * (own * np.log(held)).sum(axis=1))))
        errors = (own - shares) * (np.sqrt(prior[:, None] / held) if type == "pearson" else 1.0)
        return pd.DataFrame(errors, self.rows.index.copy(), list(self.estimates.classes))

    def anova(self) -> pd.DataFrame:
        return anova.of_deviance(self.rows, self.estimates, self.record)

    def glance(self) -> dict[str, float]:
        estimates = self.estimates
        row = {"edf": estimates.rank, "logLik": estimates.llf}
        row |= {"AIC": estimates.aic, "BIC": estimates.bic, "deviance": estimates.deviance}
        total = estimates.total_weight
        return row | {"df.residual": total - estimates.rank, "nobs": total}

    def diagnostics(self) -> Any:
        classes, weights = self.estimates.classes, self.rows.observed.w
        return calibration(*self._seen(), weights, classes, self.record.formula)


class Ordinal(Classes[OrdinalEstimates]):
    estimates_type = OrdinalEstimates

    @classmethod
    def reordered(cls, values: Floats, order: Ints, intercept: bool) -> Floats:
        return np.r_[values[order], values[len(order) :]]

    def partial_residuals(self) -> tuple[Floats | None, str]:
        return None, f"the {self.estimates.family.link.name} of a higher class"

    def short_form(self) -> list[str]:
        return class_text.ordinal_short(self.estimates)

    def long_form(self) -> list[str]:
        return class_text.ordinal_long(self.estimates)

    def _link(self, new: NewRows, request: Request) -> pd.Series | pd.DataFrame:
        eta = self.estimates.predictor(new.X, new.offset, request.shrunk)
        return with_limits(self.estimates, request, new, eta)

    def tidy(self, level: float | None) -> pd.DataFrame:
        kinds = np.where(self.estimates.listed, "coefficient", "scale")
        return frames.tidy(self.estimates, level).assign(**{"coef.type": kinds})

    def to_statsmodels(self, formula: bool) -> Any:
        self.check_plain_export("OrderedModel", formula)
        return export.ordinal(self.rows, self.estimates, self.record.response)


class Multinomial(Classes[MultinomialEstimates]):
    estimates_type = MultinomialEstimates

    @classmethod
    def reordered(cls, values: Floats, order: Ints, intercept: bool) -> Floats:
        by_class = values.reshape(-1, intercept + len(order))
        return by_class[:, np.r_[: int(intercept), order + intercept]].ravel()

    def partial_residuals(self) -> tuple[Floats | None, str]:
        return None, f"the log odds against {self.estimates.classes[0]}"

    def _slopes(self) -> list[tuple[str, Floats]]:
        estimates = self.estimates
        maps = estimates.by_class(np.eye(len(estimates.coef)))
        return list(zip(estimates.classes[1:], maps, strict=True))

    def short_form(self) -> list[str]:
        return class_text.multinomial_short(self.estimates)

    def long_form(self) -> list[str]:
        return class_text.multinomial_long(self.estimates)

    def _link(self, new: NewRows, request: Request) -> pd.DataFrame:
        estimates, others = self.estimates, pd.Index(self.estimates.classes[1:])
        eta = estimates.predictors(new.X, new.offset, request.shrunk)
        if request.interval is None:
            return pd.DataFrame(eta, new.labels, others)
        slopes = (np.broadcast_to(own, eta.shape) for own in np.eye(len(others)))
        errors = np.column_stack([estimates.errors(new.X, own) for own in slopes])
        reach = estimates.covariance.quantile(request.level) * errors
        return limits_by_column((eta, eta - reach, eta + reach), new.labels, others)

    def tidy(self, level: float | None) -> pd.DataFrame:
        estimates, table = self.estimates, frames.tidy(self.estimates, level)
        table.insert(0, "y.level", np.repeat(estimates.classes[1:], len(estimates.columns)))
        return table.assign(term=[estimates.columns[j] for j in estimates.sources])

    def to_statsmodels(self, formula: bool) -> Any:
        self.check_plain_export("MNLogit", formula)
        return export.multinomial(self.rows, self.estimates, self.record.response)
