"""A fit's file: its envelope, and how it is written and opened safely."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from holiform.errors import ArgumentTypeError, FileFormatError, OptionError
from holiform.formula.variables import checked_env
from holiform.results.sources import Stored
from holiform.results.storage.fields import DamageError, Field
from holiform.results.storage.reading import read_document
from holiform.results.storage.writing import document

FORMAT = "holiform"
VERSION = 3
"""Raise this with any change to the fields, and keep a reader for every earlier version."""


def to_document(parts: Stored) -> dict[str, Any]:
    """The JSON values of a fit's file. Only a file on disk has a checksum."""
    return {"format": FORMAT, "version": VERSION, **document(parts), "checksum": None}


def write_file(parts: Stored, path: Any) -> None:
    content = to_document(parts)
    _replace(_as_path(path), _laid_out({**content, "checksum": _checksum(content)}) + "\n")


def read_file(path: Any, env: Mapping[str, Any] | None) -> Stored:
    path, env = _as_path(path), checked_env(env)
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise FileFormatError(
            f"{path} is not a saved holiform model, or is damaged: it is not JSON ({error})."
        ) from error
    return from_document(content, env, path)


def from_document(content: Any, env: Mapping[str, Any] | None, path: str | Path) -> Stored:
    """The parts of a fit, from a document of any version. Errors name it as `path`."""
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise FileFormatError(f"{path} is not a saved holiform model. Fit.save writes those.")
    if type(version := content.get("version")) is int and version > VERSION:
        raise FileFormatError(
            f"{path} was saved by a newer holiform: its format is version {version}, and this "
            f"release reads up to version {VERSION}. Upgrade holiform to open it."
        )
    try:
        saved = Field(content)
        saved["version"].count(least=1)
        parts = read_document(saved, checked_env(env))
        if saved["checksum"] and content["checksum"] != _checksum(content):
            raise DamageError("its content does not match its checksum")
    except (ValueError, LookupError, ArithmeticError, RecursionError) as error:
        raise FileFormatError(
            f"{path} is damaged: {str(error).rstrip('.')}. Restore it, or fit and save again."
        ) from error
    return parts


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentTypeError(f"path must be the name of a file, not {type(path).__name__}.")
    return Path(os.fsdecode(path)).expanduser()


def _checksum(content: dict[str, Any]) -> str:
    """Of the values and not the bytes, so that line endings and indentation may change."""
    summed = {name: value for name, value in content.items() if name != "checksum"}
    canonical = json.dumps(summed, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def _laid_out(value: Any, margin: str = "") -> str:
    """Indented JSON in which a list of plain values takes one line."""
    inner = margin + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_laid_out(x, inner)}" for key, x in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + _laid_out(x, inner) for x in value) + f"\n{margin}]"
    return json.dumps(value, allow_nan=False)


def _replace(path: Path, text: str) -> None:
    """Write beside the file and then rename, so that it is always whole: the old or the new."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise OptionError(f"{path} is not a regular file. Give a file's name, such as model.json.")
    draft = target.with_name(f".holiform-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "x", encoding="ascii", newline="\n") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        error.filename = str(path)  # the user has never heard of the draft
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
