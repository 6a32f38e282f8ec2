"""What a kind of model must say about itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
import pandas as pd

from holiform.errors import OptionError, method
from holiform.matrix import Recipe
from holiform.results import frames
from holiform.results.anova import of_wald
from holiform.results.estimates import Estimates
from holiform.results.parts import Parts, rows_of
from holiform.results.plots.effects import Predictor, effects
from holiform.results.prediction import NewRows, Request, warn_if_not_estimable
from holiform.results.record import Record
from holiform.results.refit import Selected
from holiform.results.rows import ModelRows
from holiform.support.arrays import Floats, Ints

E = TypeVar("E", bound=Estimates)


class Kind(ABC, Generic[E]):
    """A class of R's, such as `glm` or `coxph`: its final fit, and its methods on a fit's parts."""

    residual_types: ClassVar[tuple[str, ...]]
    """The default comes first."""
    prediction_types: ClassVar[tuple[str, ...]] = ("response", "link")
    takes_times: ClassVar[bool] = False
    loss_name: ClassVar[str] = "deviance"
    """What the tables of a selection measure fit by."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    @property
    def estimates(self) -> E:
        return cast("E", self.parts.estimates)

    @property
    def record(self) -> Record:
        return self.parts.record

    @property
    def rows(self) -> ModelRows:
        return rows_of(self.parts)

    @classmethod
    @abstractmethod
    def estimate(cls, selected: Selected) -> E:
        """The final fit. It raises unless its deviance is the one that the search found."""

    @classmethod
    def reordered(cls, values: Floats, order: Ints, intercept: bool) -> Floats:
        """A value for each coefficient, after the columns are put in this order."""
        return values[np.r_[: int(intercept), order + intercept]]

    @abstractmethod
    def short_form(self) -> list[str]:
        """The text of R's `print`, below the call."""

    @abstractmethod
    def long_form(self) -> list[str]:
        """The text of R's `summary`, below the call."""

    @abstractmethod
    def predict(self, request: Request) -> pd.Series | pd.DataFrame: ...

    @abstractmethod
    def residuals(self, type: str) -> pd.Series | pd.DataFrame: ...

    @abstractmethod
    def anova(self) -> pd.DataFrame: ...

    @abstractmethod
    def glance(self) -> dict[str, float]:
        """The columns of broom's `glance`."""

    @abstractmethod
    def to_statsmodels(self, formula: bool) -> Any: ...

    @abstractmethod
    def diagnostics(self) -> Any:
        """The figure by which this kind of model is checked."""

    @abstractmethod
    def partial_residuals(self) -> tuple[Floats | None, str]:
        """Any residuals that are on the scale of the linear predictor, and that scale's name."""

    def effects(self) -> Any:
        observed = self.rows.observed
        if (variables := self.parts.variables) is None:
            raise OptionError(
                "The effects plot needs the columns of the data, which a fit saved by an earlier "
                f"release lacks. Call {method('update')}, or fit again."
            )
        used, (errors, scale) = np.flatnonzero(observed.w > 0), self.partial_residuals()
        recipe, predictors = self._drawn()
        return effects(
            recipe,
            {name: column.take(used) for name, column in variables.items()},
            observed.counts[used],
            predictors,
            None if errors is None else errors[used],
            scale,
        )

    def _drawn(self) -> tuple[Recipe, list[Predictor]]:
        """The terms whose effects are drawn, and each linear predictor on their columns."""
        coef, covariance = self.estimates.coef, self.estimates.centred_covariance
        predictors = [Predictor(x @ coef, covariance.of(x), name) for name, x in self._slopes()]
        return self.parts.recipe, predictors

    def _slopes(self) -> list[tuple[str, Floats]]:
        """Each linear predictor's name, and the map from the coefficients to its columns'."""
        columns = np.arange(len(self.estimates.centre))
        return [("", (columns[:, None] == self.estimates.sources) * 1.0)]

    def tidy(self, level: float | None) -> pd.DataFrame:
        return frames.tidy(self.estimates, level)

    def covariance(self) -> Floats:
        return self.estimates.covariance.matrix

    def robust_anova(self) -> pd.DataFrame:
        return of_wald(self.estimates, self.record)

    def plots(self) -> dict[str, Callable[[Any], Any]]:
        """Figures that only this kind has, by name. Each takes `newdata`, which may be None."""
        return {}

    def new_rows(self, newdata: Any) -> NewRows:
        """The rows to predict for, which by default are those that were fitted."""
        if newdata is None:
            return NewRows(self.rows.X, self.rows.observed.offset, self.rows.index.copy())
        X, offset, index = self.parts.recipe.matrix(newdata)
        warn_if_not_estimable(self.estimates, X, index)
        return NewRows(X, offset, index.copy())

    def refusal(self, what: str, remedy: str = "") -> OptionError:
        name = self.estimates.family.name
        return OptionError(f"{what} is not offered for the {name} family. {remedy}".rstrip())

    def check_interval(self, request: Request) -> None:
        if request.interval == "prediction":
            raise OptionError(
                'interval="prediction" is for the gaussian family. For the '
                f'{self.estimates.family.name} family, interval="confidence" gives limits for the '
                "mean."
            )

    def check_plain_export(self, model: str, formula: bool) -> None:
        """Refuse what this class of statsmodels' would silently leave out."""
        for wanted, what in (
            (formula, "cannot be given this formula"),
            (np.any(self.rows.positive().observed.prior != 1), "takes no weights"),
            (self.estimates.robust is not None, "does not have this robust covariance"),
        ):
            if wanted:
                raise OptionError(f"statsmodels' {model} {what}. Use the fit's own members.")
