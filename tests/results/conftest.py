import pandas as pd
import pytest

import holiform as hf
from tests.support import DATA


@pytest.fixture
def garden():
    return pd.read_csv(DATA / "garden.csv")


@pytest.fixture
def plants():
    """Candidates for the garden's yield, of which `class` and `rain` are noise."""
    return "yield ~ Leaf.Area + `2nd dose` + class + rain + soil + irrigated"


@pytest.fixture
def model(garden, plants):
    return hf.fit(plants, garden, k=3)


@pytest.fixture
def small():
    return pd.DataFrame(
        {
            "y": [3, 5, 4, 9, 8, 13, 11, 17],
            "x": range(1, 9),
            "z": [2, 7, 1, 8, 3, 9, 4, 6],
            "g": list("abcabcab"),
            "s": [False, False, True, False, True, True, False, True],
        }
    )
