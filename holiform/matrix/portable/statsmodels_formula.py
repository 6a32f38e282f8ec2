"""Let a statsmodels result read raw frames, as one fitted from a formula does.

It gets a patsy design whose terms are computed by the recipe, so the columns keep R's names and
new rows are read exactly as `predict` reads them.
"""

from __future__ import annotations

import dataclasses
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import pandas as pd
import patsy
from statsmodels.base.data import PandasData

from holiform.matrix.recipe import Recipe


def attach_formula(result: Any, recipe: Recipe, formula: str) -> Any:
    """The result, whose columns are some or all of the recipe's, with `predict` for raw frames."""
    model = result.model
    model.formula = model.data.formula = formula
    model.data.__class__, model.data.recipe = _FormulaData, recipe
    if recipe.offsets and getattr(model, "offset", None) is not None:
        for name in ("predict", "get_prediction"):
            setattr(result._results, name, _WithOffset(result._results, name, recipe))
    return result


class _FormulaData(PandasData):
    """Makes its design when asked: patsy's designs cannot be pickled, and a recipe can."""

    recipe: Recipe

    @property
    def model_spec(self) -> Any:
        names, recipe = list(self.xnames), self.recipe
        terms, factors = OrderedDict(), {}
        if recipe.intercept:
            terms[patsy.INTERCEPT] = [patsy.SubtermInfo([], {}, 1)]
        for block in recipe.blocks:
            labels = block.labels(recipe.encoders)
            kept = tuple(part for part, x in zip(block.parts, labels, strict=True) if x in names)
            if kept:
                encoders = {i: recipe.encoders[i] for i in block.variables}
                kinds = {x: recipe.kinds[x] for e in encoders.values() for x in e.sources}
                own: dict[str, Any] = {
                    "encoders": encoders,
                    "blocks": [block._replace(parts=kept)],
                    "kinds": kinds,
                }
                term = _Term(dataclasses.replace(recipe, intercept=False, offsets=[], **own))
                factors[term] = patsy.FactorInfo(term, "numerical", {}, num_columns=len(kept))
                terms[patsy.Term([term])] = [patsy.SubtermInfo([term], {}, len(kept))]
        if recipe.intercept:
            names[0] = "Intercept"  # as statsmodels looks for it
        return patsy.DesignInfo(names, factors, terms)

    design_info = model_spec  # its name before statsmodels 0.15


@dataclass(frozen=True, eq=False)
class _Term:
    """A recipe of one term, as a factor in patsy's protocol."""

    recipe: Recipe
    origin = None

    def name(self) -> str:
        (block,), encoders = self.recipe.blocks, self.recipe.encoders
        return block.labels(encoders)[0] if len(block.parts) == 1 else block.name(encoders)

    def eval(self, state: Any, data: Any) -> pd.DataFrame:
        X, _, index = self.recipe.matrix(data)
        return pd.DataFrame(X, index)


@dataclass(frozen=True, eq=False)
class _WithOffset:
    """A method of a GLM's results that takes the offset from the frame, unless one is given."""

    results: Any
    method: str
    recipe: Recipe

    def __call__(self, exog: Any = None, *args: Any, **options: Any) -> Any:
        method = getattr(type(self.results), self.method)
        if exog is not None and not args and options.get("transform", True):
            options.setdefault("offset", self.recipe.matrix(exog)[1])
        return method(self.results, exog, *args, **options)
