"""The name by which pickles of release 0.1.0 open a `Fit`. Nothing else may import it."""

import pickle

from holiform.api import Fit


def _unpickled(source: bytes) -> Fit:
    return Fit(pickle.loads(source))
