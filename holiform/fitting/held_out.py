"""How well coefficients predict rows that they were not fitted to."""

from __future__ import annotations

import numpy as np

from holiform.fitting.sample import Sample
from holiform.fitting.subset import standard_basis
from holiform.support.arrays import Floats, Ints


def held_out_deviances(sample: Sample, columns: Ints, coef: Floats, held_out: Sample) -> Floats:
    """Each held-out row's weighted deviance, under coefficients on the sample's `standard_basis`.

    It is infinite where the model gives the row no valid mean.
    """
    rows = np.full((held_out.n, len(columns) + sample.intercept), sample.w.sum() ** -0.5)
    centred = held_out.matrix.columns(columns) - sample.centre[columns]
    rows[:, : len(columns)] = centred / sample.length[columns]
    with np.errstate(all="ignore"):
        basis = standard_basis(sample, columns)
        losses = sample.loss.held_out(basis, coef, held_out.loss.observed, rows)
    losses = np.where(np.isnan(losses), np.inf, losses)
    return np.maximum(losses, 0) if sample.family.is_glm else losses
