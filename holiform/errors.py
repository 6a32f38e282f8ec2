"""The errors and warnings that holiform raises."""

from __future__ import annotations

import inspect
import os
import warnings


class HoliformError(Exception):
    """Base of every error that holiform raises on purpose."""


class FormulaError(HoliformError, ValueError):
    """The formula cannot be read, or asks for something impossible."""


class DataError(HoliformError, ValueError):
    """A column holds values that cannot be used."""


class OptionError(HoliformError, ValueError):
    """An option or rule has a wrong value, or several cannot hold together."""


class ArgumentTypeError(HoliformError, TypeError):
    """An argument is of the wrong type."""


class FileFormatError(HoliformError, ValueError):
    """A saved model is damaged, or was written by a newer release."""


class MissingDependencyError(HoliformError, ImportError):
    """An optional package is absent or unusable."""


class EngineError(HoliformError, RuntimeError):
    """The solver could not do the work."""


class TooLargeError(HoliformError, MemoryError):
    """The problem needs more memory than the process can have."""


class HoliformWarning(UserWarning):
    """Base of every warning that holiform gives."""


class DataWarning(HoliformWarning):
    """Columns or rows were left out, or may not be what was meant."""


class NoValidModelWarning(HoliformWarning):
    """No valid model was found, so the result is the closest one."""


class TimeLimitWarning(HoliformWarning):
    """Time ran out before the result was proved best."""


class SeparationWarning(HoliformWarning):
    """Some fitted means lie on the edge of their range, so some coefficients are infinite."""


class OverdispersionWarning(HoliformWarning):
    """The response varies more than its family allows, so the p-values are too small."""


def warn(message: str, category: type[HoliformWarning]) -> None:
    """Warn from the first caller outside the package, so that users see their own line."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
