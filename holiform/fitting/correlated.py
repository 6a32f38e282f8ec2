"""Find closely correlated columns, a strip of the matrix at a time if the sample is wide."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from holiform.fitting.sample import Sample
from holiform.support.arrays import Ints

_STRIP = 256


def correlated_pairs(sample: Sample, limit: float) -> Iterator[Ints]:
    """The pairs of columns whose absolute correlation reaches a limit."""
    if not sample.is_wide:
        yield from np.argwhere(np.triu(np.abs(sample.correlation) >= limit, 1))
        return
    unit = np.vstack(list(sample.plain.blocks()))[:, :-1] / sample.plain.length
    for at in range(0, sample.p, _STRIP):
        strip = unit[:, at : at + _STRIP].T @ unit[:, at:]
        yield from at + np.argwhere(np.triu(np.abs(strip) >= limit, 1))
