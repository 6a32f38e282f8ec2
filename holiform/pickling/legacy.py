"""The private names by which pickles of release 0.1.0 know things. No other module has them."""

from __future__ import annotations

import importlib
import importlib.util
import io
import sys
from types import ModuleType
from typing import Any

import holiform
from holiform.engines.gurobi.parameters import objection
from holiform.pickling.legacy_fit import StandIn, convert
from holiform.pickling.state import REPORTS, Unpickler
from holiform.results.anova import AnovaTable

_RULES = (
    *("AtLeastOne", "AtMostOne", "Check", "Closest", "Linear", "MaxCondition", "MaxCorrelation"),
    *("MaxVIF", "NoMulticollinearity", "Requires", "Sign", "Significant", "Together"),
)
_SETTINGS = (*_RULES, "CV", "Holdout", "Gurobi", "Relation")
_HOMES = {
    "holiform.api": ("fit",),
    "holiform.baselines.comparison": ("compare",),
    "holiform.engines.gurobi.engine": ("Gurobi",),
    "holiform.formula.overview": ("Overview", "design"),
    "holiform.problem.rules": _RULES,
    "holiform.relations": ("Relation", "relations"),
    "holiform.results.anova": ("AnovaTable",),
    "holiform.results.fit": ("Fit", "load", "_unpickled"),
    "holiform.results.summary": ("Summary",),
    "holiform.results.why_not": ("WhyNot",),
    "holiform.selection.splits": ("CV", "Holdout"),
}


def register() -> None:
    """Put each object where an old pickle looks for it."""
    today = {**vars(holiform), **REPORTS, "AnovaTable": AnovaTable, "_unpickled": _open_fit}
    for home, names in _HOMES.items():
        if home in sys.modules or importlib.util.find_spec(home):
            module = importlib.import_module(home)
        else:
            module = sys.modules[home] = ModuleType(home)
        for name in names:
            vars(module).setdefault(name, today[name])
    for name in _SETTINGS:
        today[name].__setstate__ = _construct


def _construct(self: Any, attributes: dict[str, Any]) -> None:
    """Run today's constructor on the attributes that an old pickle holds."""
    if type(self) is not getattr(holiform, type(self).__name__, None):  # a user's subclass
        vars(self).update(attributes)
        return
    given = dict(attributes)
    if "_signs" in given:
        given["signs"] = dict(given.pop("_signs"))
    if "_params" in given:
        given["params"] = dict(x for x in given.pop("_params") if not objection(*x))
    type(self).__init__(self, *given.pop("terms", ()), **given)


class _Unpickler(Unpickler):
    """Opens the public objects as themselves, and the private ones as stand-ins."""

    def find_class(self, module: str, name: str) -> Any:
        private = module.startswith("holiform.") and name not in _HOMES.get(module, ())
        if private and module not in ("holiform.errors", "holiform.estimators"):
            return type(name, (StandIn,), {})
        return super().find_class(module, name)


def _open_fit(payload: bytes) -> holiform.Fit:
    return convert(_Unpickler(io.BytesIO(payload)).load())
