"""Linear models and GLMs with absorbed factors. What needs every dummy is left to a dense twin."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from holiform.data.columns import Column
from holiform.errors import EngineError, OptionError
from holiform.fitting.subset import estimate_kept
from holiform.fitting.within import within
from holiform.matrix import Recipe
from holiform.matrix.encoders import CODES
from holiform.matrix.factors import FactorMatrix, with_codes
from holiform.results import anova, prediction
from holiform.results.absorbed_estimates import AbsorbedEstimates, from_codes
from holiform.results.absorbed_fit import refit_absorbed, sample_of
from holiform.results.estimates import Estimates
from holiform.results.kinds.glm import Generalised, Linear
from holiform.results.plots.effects import Predictor
from holiform.results.record import Record
from holiform.results.refit import Selected
from holiform.results.rows import ModelRows
from holiform.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class _Dense:
    record: Record
    estimates: Estimates
    recipe: Recipe
    rows: ModelRows
    variables: Mapping[str, Column] | None

    def row_blocks(self) -> Iterator[ModelRows]:
        yield self.rows


class Absorbed(Generalised):
    estimates: AbsorbedEstimates

    @classmethod
    def estimate(cls, selected: Selected) -> Estimates:
        return refit_absorbed(selected)

    @cached_property
    def _twin(self) -> Generalised:
        """The same model with its dummies, if memory allows."""
        own, kind = self.estimates, Linear if self.estimates.family.is_gaussian else Generalised
        rows = replace(self.rows, X=from_codes(self.rows.X, own.spans).dense())
        known = own.family, own.names, True, own.deviance, rows.index, own.sandwich
        dense = kind.estimate(Selected(rows, *known))
        return kind(_Dense(self.record, dense, self.parts.recipe, rows, self.parts.variables))

    def new_rows(self, newdata: Any) -> prediction.NewRows:
        if newdata is None:
            return super().new_rows(None)
        recipe = self.parts.recipe
        coded = replace(recipe, blocks=with_codes(recipe.blocks, self.estimates.spans))
        X, offset, index = coded.matrix(newdata)
        prediction.warn_if_not_estimable(self.estimates, X, index)
        return prediction.NewRows(X, offset, index.copy())

    def predict(self, request: prediction.Request) -> pd.Series | pd.DataFrame:
        if request.interval is not None and self.estimates.robust is not None:
            return self._robust_twin("Intervals").predict(request)
        return super().predict(request)

    def covariance(self) -> Floats:
        if self.estimates.robust is None:
            return super().covariance()
        return self._robust_twin("Covariances").covariance()

    def robust_anova(self) -> pd.DataFrame:
        if self.estimates.robust is None:
            return super().robust_anova()
        return self._robust_twin("Sequential tests").robust_anova()

    def _drawn(self) -> tuple[Recipe, list[Predictor]]:
        """The absorbed factors are left out."""
        own, recipe = self.estimates, self.parts.recipe
        blocks = [b for b in with_codes(recipe.blocks, own.spans) if b.parts != ((CODES,),)]
        encoders = {i: recipe.encoders[i] for block in blocks for i in block.variables}
        kept = np.delete(np.arange(len(own.names)), np.r_[own.spans])
        covariance = replace(own.centred_covariance, root=own.centred_covariance.root[kept])
        predictor = Predictor(own.coef[kept], covariance)
        return replace(recipe, blocks=blocks, encoders=encoders), [predictor]

    def _robust_twin(self, what: str) -> Generalised:
        if self.estimates.sandwich is None:
            raise OptionError(
                f"{what} under vcov involve every level of an absorbed factor, and a saved model "
                "holds only their standard errors. Fit the model again."
            )
        return self._twin

    def anova(self) -> pd.DataFrame:
        own, assign = self.estimates, np.array(self.record.assign[1:])
        sample = sample_of(self.rows, own.spans, own.family)
        assert isinstance(sample.matrix, FactorMatrix)
        left, ranks = [], []
        for term in range(len(self.record.terms) + 1):
            held = tuple(f for f, span in enumerate(own.spans) if assign[span.start - 1] < term)
            columns = np.flatnonzero(assign[sample.matrix.places] < term)
            if (fit := estimate_kept(within(sample, held), columns)) is None:
                raise EngineError("The first terms of the model cannot be fitted alone.")
            left.append(fit.deviance)
            ranks.append(len(fit.coef))
        if own.family.is_gaussian:
            return anova.variance_table(own, self.record, np.diff(ranks), -np.diff(left))
        return anova.deviance_table(own, self.record, np.diff(ranks), np.array(left))

    def to_statsmodels(self, formula: bool) -> Any:
        return self._twin.to_statsmodels(formula)


class AbsorbedLinear(Absorbed, Linear):
    pass
