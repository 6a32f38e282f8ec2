"""The functions that a formula may call in Python, and their arguments, for R to check against."""

from __future__ import annotations

import inspect
from typing import Any

from holiform.formula.evaluate.functions import FUNCTIONS, ONE_VARIABLE

_CONTRASTS = ["contr.treatment", "contr.sum", "contr.helmert", "contr.poly"]
_PATSY_ONLY = ("cr", "cc", "te")


def signatures() -> dict[str, dict[str, Any]]:
    """For each function: its `arguments` (none if it takes any number), how many are `required`,
    and whether only `one_variable` may be among them. `C` also has its `choices` of contrast.
    """
    found: dict[str, dict[str, Any]] = {}
    for name, function in FUNCTIONS.items():
        if name in _PATSY_ONLY:
            continue
        _, *parameters = inspect.signature(function).parameters.values()
        named = [p for p in parameters if p.kind is not p.VAR_POSITIONAL]
        found[name] = {
            "arguments": [p.name for p in named],
            "required": sum(p.default is p.empty for p in named),
            "one_variable": name in ONE_VARIABLE,
        }
    found["C"]["choices"] = _CONTRASTS
    return found
