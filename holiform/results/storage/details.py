"""What a kind of model keeps besides the fields that all have: `details`, in a file."""

from __future__ import annotations

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np

from holiform.matrix import Recipe
from holiform.results.absorbed_estimates import AbsorbedEstimates
from holiform.results.class_estimates import ClassEstimates, MultinomialEstimates, OrdinalEstimates
from holiform.results.estimates import Estimates
from holiform.results.kinds.negbin import CountEstimates
from holiform.results.storage.absorbed import write_absorbed
from holiform.results.storage.fields import Field, written
from holiform.results.survival.estimates import CoxEstimates
from holiform.results.survival.hazards import Baseline

Json = dict[str, Any]
_COX_NUMBERS = ("score", "robust_score", "concordance", "concordance_error")


@singledispatch
def write_details(estimates: Estimates) -> Json | None:
    return None


write_details.register(AbsorbedEstimates, write_absorbed)


@write_details.register
def _write_counts(estimates: CountEstimates) -> Json:
    return {"theta": written(estimates.theta), "theta_error": written(estimates.theta_error)}


@write_details.register
def _write_classes(estimates: ClassEstimates) -> Json:
    return {
        "columns": list(estimates.columns),
        "classes": list(estimates.classes),
        "total_weight": estimates.total_weight,
    }


@write_details.register
def _write_cox(estimates: CoxEstimates) -> Json:
    def baseline(own: Baseline) -> Json:
        return {name: values.T.tolist() for name, values in vars(own).items()}

    return {
        "columns": list(estimates.columns),
        "events": estimates.events,
        **{name: written(getattr(estimates, name)) for name in _COX_NUMBERS},
        "reference": estimates.reference.tolist(),
        "baseline": baseline(estimates.baseline),
        "penalized_baseline": estimates.shrunk_baseline and baseline(estimates.shrunk_baseline),
    }


def read_details(saved: Field, common: Json, recipe: Recipe) -> Estimates:
    """The estimates that have these `common` fields."""
    if (read := _READERS.get(common["family"].distribution.name)) is None:
        return Estimates(**common)
    return read(saved["details"], common, recipe)


def _counts(saved: Field, common: Json, recipe: Recipe) -> Estimates:
    saved["theta"].expect((theta := saved["theta"].number()) > 0, "a positive number")
    common = common | {"family": common["family"].at(theta)}
    return CountEstimates(**common, theta=theta, theta_error=saved["theta_error"].number())


def _columns(saved: Field, common: Json) -> tuple[str, ...]:
    return tuple(item.text() for item in saved["columns"].items(len(common["centre"])))


def _classes(made: type[ClassEstimates]) -> Callable[[Field, Json, Recipe], Estimates]:
    def read(saved: Field, common: Json, recipe: Recipe) -> Estimates:
        classes, total = saved["classes"].texts(), saved["total_weight"].size()
        saved["classes"].expect(len({*classes}) == len(classes) > 1, "two or more different names")
        return made(**common, columns=_columns(saved, common), classes=classes, total_weight=total)

    return read


def _cox(saved: Field, common: Json, recipe: Recipe) -> Estimates:
    count, strata = len(common["names"]), len(recipe.strata.levels) if recipe.strata else 1
    shrunk = saved["penalized_baseline"]
    numbers: Json = {name: saved[name].number() for name in _COX_NUMBERS}
    return CoxEstimates(
        **common,
        **numbers,
        columns=_columns(saved, common),
        events=saved["events"].count(least=1),
        reference=saved["reference"].matrix(strata, count + 1),
        baseline=_baseline(saved["baseline"], count, strata),
        shrunk_baseline=_baseline(shrunk, count, strata) if shrunk else None,
    )


def _baseline(saved: Field, count: int, strata: int) -> Baseline:
    length = len(times := saved["times"].vector())
    codes = saved["strata"].codes(length, strata)
    in_order = np.array_equal(np.lexsort((times, codes)), np.arange(length))
    saved["times"].expect(length and in_order, "in order within each stratum")
    log_hazard, variance = (saved[name].vector(length) for name in ("log_hazard", "variance"))
    pull = np.ascontiguousarray(saved["pull"].matrix(count, length).T)
    return Baseline(codes, times, log_hazard, variance, pull)


_READERS = {
    "negbin": _counts,
    "ordinal": _classes(OrdinalEstimates),
    "multinomial": _classes(MultinomialEstimates),
    "cox": _cox,
}
