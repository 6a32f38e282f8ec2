"""Warn of terms that no valid model can hold, before a search passes over them in silence.

A term that adds any rank can enter, with its aliased columns dropped.
"""

from __future__ import annotations

import numpy as np

from holiform.errors import DataError, DataWarning, option, warn
from holiform.formula.language.syntax import Name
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
        troubles.setdefault(candidate.name, set()).add(_trouble(design, candidate, factors))
    for why in sorted({why for whys in troubles.values() for why in whys} - {""}):
        if names := [name for name, whys in troubles.items() if min(whys) == why]:
            warn(f"{listing(names)} can never enter a model: {why}.", DataWarning)


def _trouble(design: Design, candidate: Candidate, factors: bool) -> str:
    columns = list(candidate.columns)
    if all(is_flat(design.matrix.column(j), design.intercept) for j in columns):
        return "its column is constant" if len(columns) == 1 else "its columns are constant"
    margins = [design.candidates[m] for m in candidate.margins]
    if any(not set(margin.rivals).isdisjoint(candidate.margins) for margin in margins):
        return f"it needs margins that are rivals of each other, unless {option('pairing', False)}"
    if factors and margins:
        certain = [design.candidates[group[0]] for group in candidate.needs if len(group) == 1]
        base = sorted({j for margin in certain for j in margin.columns})
        if base and not _adds_rank(design, columns, base):
            return (
                "its margins already span its columns, as when one factor is nested in another. "
                "Leave it out, or merge levels"
            )
    return ""


def _adds_rank(design: Design, columns: list[int], base: list[int]) -> bool:
    """Whether these columns add to the rank of `base` and any intercept. Wide terms pass."""
    if len(columns) + len(base) > _WIDEST_CHECKED:
        return True
    # What adds rank in some of the rows does so in all, so a sample usually suffices.
    if not len(rows := np.flatnonzero(design.observations.w)):
        return True
    for step in dict.fromkeys((max(len(rows) // _SAMPLE, 1), 1)):
        part = design.matrix.columns(base + columns, rows[::step])
        part /= np.maximum(np.abs(part).max(axis=0, initial=0.0), 1e-300)
        if design.intercept:
            part -= part.mean(axis=0)
        known, own = part[:, : len(base)], part[:, len(base) :]
        if np.abs(own - known @ np.linalg.lstsq(known, own, rcond=None)[0]).max() > _TOLERANCE:
            return True
    return False
