"""The errors and warnings that holiform raises, and the spelling of code in their messages.

The reader of a message works in Python or, through the R package, in R. So a message takes any
value, option or call that the two spell differently from `literal`, `option` or `method`, and
advice that suits only one of them from `advice`. Call these when the message is made, not at
import.
"""

from __future__ import annotations

import contextlib
import inspect
import json
import os
import warnings
from collections.abc import Iterator, Mapping

_reader_uses_r = False
"""Not a context variable: it must hold in the search's threads, and R makes one call at a time."""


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


@contextlib.contextmanager
def speaking_r() -> Iterator[None]:
    """Write the messages that are made meanwhile for a user of the R package."""
    global _reader_uses_r
    before, _reader_uses_r = _reader_uses_r, True
    try:
        yield
    finally:
        _reader_uses_r = before


def advice(*, python: str, r: str) -> str:
    """The wording for the reader's language, where the remedy itself differs."""
    return r if _reader_uses_r else python


def literal(value: object) -> str:
    """A value as the reader would type it. In Python this is `repr`."""
    return _in_r(value) if _reader_uses_r else repr(value)


def option(name: str, value: object) -> str:
    """An option with its value.

    >>> option("k", None), option("by", "column")
    ('k=None', 'by="column"')
    >>> with speaking_r():
    ...     option("k", None), option("k", range(1, 6)), option("include", ["a", "b"])
    ('k=NULL', 'k=1:5', 'include=c("a", "b")')
    """
    return f"{name}={_quoted(value) if isinstance(value, str) else literal(value)}"


def method(name: str, /, **options: object) -> str:
    """A call of one of a fit's methods.

    >>> method("update", k=None)
    'update(k=None)'
    >>> with speaking_r():
    ...     method("update", k=None)
    'update(model, k=NULL)'
    """
    given = [option(key, value) for key, value in options.items()]
    return f"{name}({', '.join(['model', *given] if _reader_uses_r else given)})"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _in_r(value: object) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, float):
        return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}.get(str(value), f"{value:.15g}")
    if isinstance(value, range) and value.step == 1 and value:
        return f"{value[0]}:{value[-1]}"
    if isinstance(value, Mapping):
        return f"list({', '.join(f'{key} = {_in_r(item)}' for key, item in value.items())})"
    if isinstance(value, list | tuple | range):
        atomic = all(isinstance(item, str | int | float) for item in value)
        return f"{'c' if atomic and value else 'list'}({', '.join(map(_in_r, value))})"
    return repr(value)
