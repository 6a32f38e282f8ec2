"""Warn of terms that no valid model can hold, before a search passes over them in silence."""

from __future__ import annotations

import numpy as np

from holiform.errors import DataError, DataWarning, option, warn
from holiform.formula.language.syntax import Name
from holiform.matrix.base import Matrix
from holiform.matrix.candidates import Candidate
from holiform.matrix.design import Design, is_flat
from holiform.support.spelling import listing

_WIDEST_CHECKED = 300
_SAMPLE = 2000
_TOLERANCE = 1e-11


def warn_of_hopeless_terms(design: Design) -> None:
    layout = design.layout
    blocks = layout.blocks
    if design.by == "column":
        blocks = [block for block in blocks for _ in block.parts]
    troubles: dict[str, set[str]] = {}
    for candidate, block in zip(design.candidates, blocks, strict=True):
        first = layout.variables[block.variables[0]]
        crossed = len(block.variables) > 1
        if not crossed and first.automatic and isinstance(first.node, Name):
            continue  # Screened with the dot.
        if crossed and not all(
            np.isfinite(design.matrix.column(j).sum()) for j in candidate.columns
        ):
            raise DataError(f"{candidate.name} overflows. Rescale its variables.")
        factors = any(layout.encoders[i].levels for i in block.variables)
        troubles.setdefault(candidate.name, set()).add(
            _trouble(design, candidate, crossed, factors)
        )
    for why in sorted({why for whys in troubles.values() for why in whys} - {""}):
        if names := [name for name, whys in troubles.items() if min(whys) == why]:
            warn(f"{listing(names)} can never enter a model: {why}.", DataWarning)


def _trouble(design: Design, candidate: Candidate, crossed: bool, factors: bool) -> str:
    columns = list(candidate.columns)
    if len(columns) == 1 and is_flat(design.matrix.column(columns[0]), design.intercept):
        return "its column is constant"
    margins = [design.candidates[m] for m in candidate.margins]
    if any(not set(margin.rivals).isdisjoint(candidate.margins) for margin in margins):
        return f"it needs margins that are rivals of each other, unless {option('pairing', False)}"
    if not factors:
        if len(columns) > 1 and _dependent(design.matrix, columns, design.intercept):
            return "its columns are linearly dependent. Give it fewer degrees of freedom"
        return ""
    if crossed:
        certain = [design.candidates[group[0]] for group in candidate.needs if len(group) == 1]
        columns += sorted({j for margin in certain for j in margin.columns})
        if len(columns) > 1 and _dependent(design.matrix, columns, design.intercept):
            return (
                "its columns are linearly dependent, with its margins and any intercept. Some "
                "combination of levels has too few rows, or a margin is absent from the formula. "
                'Merge levels, cross with * instead of :, or use by="column"'
            )
    return ""


def _dependent(X: Matrix, columns: list[int], intercept: bool) -> bool:
    if len(columns) + intercept > len(X):
        return True
    if len(columns) > _WIDEST_CHECKED:
        return False
    # Independence in some of the rows proves it for all, so a sample usually suffices.
    for step in dict.fromkeys((max(len(X) // _SAMPLE, 1), 1)):
        part = X.columns(columns, slice(None, None, step))
        part /= np.maximum(np.abs(part).max(axis=0), 1e-300)
        if intercept:
            part -= part.mean(axis=0)
        singular = np.linalg.svd(part, compute_uv=False)
        if singular[-1] > _TOLERANCE * singular[0]:
            return False
    return True
