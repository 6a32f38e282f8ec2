"""What a file holds of absorbed factors: `details.absorbed`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from holiform.matrix import Recipe
from holiform.matrix.factors import large_spans
from holiform.results.absorbed_estimates import AbsorbedEstimates, code_places
from holiform.results.estimates import Estimates
from holiform.results.storage.fields import Field, all_written
from holiform.support.arrays import Floats

Json = dict[str, Any]


def write_absorbed(estimates: AbsorbedEstimates) -> Json:
    upper, errors = sparse.triu(estimates.products).tocoo(), estimates.robust_errors
    products = {"rows": upper.row.tolist(), "columns": upper.col.tolist()}
    return {
        "absorbed": {
            "starts": [span.start for span in estimates.spans],
            "products": products | {"values": upper.data.tolist()},
            "robust_errors": None if errors is None else all_written(errors.tolist()),
        }
    }


def read_spans(saved: Field, recipe: Recipe) -> tuple[range, ...]:
    """Where the absorbed factors lie among the coefficients; empty for most files."""
    if not (saved.get("details") and saved["details"].get("absorbed")):
        return ()
    listed = saved["details"]["absorbed"]["starts"]
    starts = [item.count(least=1) for item in listed.items()]
    spans = tuple(span for _, span in large_spans(recipe.blocks, recipe.encoders, 1, 2))
    spans = tuple(span for span in spans if span.start in starts)
    is_whole = recipe.intercept and [span.start for span in spans] == starts != []
    listed.expect(is_whole, "the positions at which factors' coefficients begin")
    return spans


def level_count(spans: tuple[range, ...], aliased: list[int] | tuple[int, ...]) -> int:
    """The rank of the intercept and the absorbed factors."""
    lost = set(aliased)
    return bool(spans) + sum(len(span) - len(lost.intersection(span)) for span in spans)


def read_absorbed(saved: Field, common: Json, spans: tuple[range, ...]) -> Estimates:
    own, rank = saved["details"]["absorbed"], level_count(spans, common["aliased"])
    products, errors = own["products"], own["robust_errors"]
    values = products["values"].vector()
    places = tuple(products[name].codes(len(values), rank) for name in ("rows", "columns"))
    upper = sparse.csr_matrix((values, places), (rank, rank))
    products.expect((upper.diagonal() > 0).all(), "positive on the diagonal")
    errors.expect(bool(errors) == bool(common["robust"]), "given exactly with a sandwich")
    robust = np.array([x.number() for x in errors.items(len(common["names"]))]) if errors else None
    whole = (upper + sparse.triu(upper, 1).T).tocsr()
    return AbsorbedEstimates(**common, spans=spans, products=whole, robust_errors=robust)


def read_columns(saved: Field, estimates: Estimates, length: int) -> Floats:
    """The model matrix, in which an absorbed factor is one column of codes."""
    spans = estimates.spans if isinstance(estimates, AbsorbedEstimates) else ()
    width = len(estimates.centre) - sum(len(span) - 1 for span in spans)
    for place, span in zip(code_places(spans), spans, strict=True):
        saved.items(width)[place].codes(length, len(span) + 1)
    return saved.matrix(width, length).T
