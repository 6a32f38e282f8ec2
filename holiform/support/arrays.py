"""Type names shared by every layer."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Positions: TypeAlias = NDArray[np.intp]
Subset: TypeAlias = tuple[int, ...]
"""Indexes of candidates, ascending."""
