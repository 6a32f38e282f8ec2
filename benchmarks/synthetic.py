"""Synthetic data that several studies share."""

import numpy as np
import pandas as pd

CORRELATIONS = (0.35, 0.7)
NOISE_VARIANCES = (0.01, 0.1, 1.0)
_LARGEST_COUNT = 10


def correlated_columns(generator, rows, count, rho):
    """Standard normal columns x1, x2, ... whose correlation is rho^|i - j|, with that matrix."""
    places = np.arange(count)
    covariance = rho ** np.abs(places[:, None] - places)
    values = generator.standard_normal((rows, count)) @ np.linalg.cholesky(covariance).T
    return pd.DataFrame(values, columns=[f"x{j + 1}" for j in places]), covariance


def saishu_instance(rho, sigma2, seed, train_rows=100, test_rows=10_000):
    """(train, test, true terms) by the recipe of Saishu, Kudo and Takano (2021).

    Every third of 30 columns has the same slope, scaled so that the signal has unit variance.
    The count y is exp(signal + noise), rounded. The paper keeps counts to at most 10 without
    saying how. Rows with larger ones are drawn again here, which gives errors close to those in
    its tables; capping the counts would double them at low noise.
    """
    generator = np.random.default_rng(seed)
    slopes = np.tile([1.0, 0.0, 0.0], 10)

    def draw(rows):
        frame, covariance = correlated_columns(generator, rows, len(slopes), rho)
        signal = frame.to_numpy() @ slopes / np.sqrt(slopes @ covariance @ slopes)
        counts = np.rint(np.exp(signal + np.sqrt(sigma2) * generator.standard_normal(rows)))
        kept = frame.assign(y=counts.astype(int))[counts <= _LARGEST_COUNT]
        if len(kept) == rows:
            return kept
        return pd.concat([kept, draw(rows - len(kept))], ignore_index=True)

    return draw(train_rows), draw(test_rows), [f"x{j + 1}" for j in np.flatnonzero(slopes)]
