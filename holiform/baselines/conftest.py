"""The example of `compare` is run as a test only where R can be reached."""

import pytest

from holiform.baselines.r_session import connect
from holiform.errors import MissingDependencyError


@pytest.fixture(autouse=True)
def _needs_r() -> None:
    try:
        connect()
    except MissingDependencyError as error:
        pytest.skip(str(error))
