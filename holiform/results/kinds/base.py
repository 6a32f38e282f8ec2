"""What a kind of model must say about itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar, cast

import pandas as pd

from holiform.errors import OptionError
from holiform.results import frames
from holiform.results.estimates import Estimates
from holiform.results.parts import Parts, rows_of
from holiform.results.prediction import NewRows, Request, warn_if_not_estimable
from holiform.results.record import Record
from holiform.results.refit import Selected
from holiform.results.rows import ModelRows

E = TypeVar("E", bound=Estimates)


class Kind(ABC, Generic[E]):
    """A class of R's, such as `glm` or `coxph`: its final fit, and its methods on a fit's parts."""

    residual_types: ClassVar[tuple[str, ...]]
    """The default comes first."""
    prediction_types: ClassVar[tuple[str, ...]] = ("response", "link")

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

    def tidy(self, level: float | None) -> pd.DataFrame:
        return frames.tidy(self.estimates, level)

    def plots(self) -> dict[str, Callable[..., Any]]:
        """Figures that only this kind has, by name."""
        return {}

    def check_dialect(self, dialect: str) -> None:
        """Raise if this kind of model cannot be written in a dialect of formulas."""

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
