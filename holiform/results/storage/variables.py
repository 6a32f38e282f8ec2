"""The columns of the data that the selected terms read, which the plot of effects needs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from holiform.data.columns import Column
from holiform.matrix import Recipe
from holiform.results.parts import names_read
from holiform.results.storage.fields import Field, all_written
from holiform.support.arrays import Floats


def write_variables(variables: Mapping[str, Column], X: Floats) -> dict[str, Any]:
    """One that is a column of the model matrix is not written twice."""

    def described(column: Column) -> dict[str, Any]:
        values = column.values
        if column.coded:
            return {"levels": list(column.levels), "values": values.tolist()}
        for place in np.flatnonzero(X[0] == values[0]) if values.ndim == 1 else ():
            if np.array_equal(X[:, place], values):
                return {"column": int(place)}
        return {"values": all_written(values.astype(float).ravel().tolist())}

    return {name: described(column) for name, column in variables.items()}


def read_variables(saved: Field, recipe: Recipe, X: Floats) -> dict[str, Column]:
    def column(name: str) -> Column:
        own, seen = saved[name], recipe.type_of(name)
        made = Column(seen.kind, np.empty(0), zone=seen.zone, storage=seen.storage)
        if made.coded:
            levels = own["levels"].texts()
            codes = own["values"].codes(len(X), len(levels), least=-1)
            return made._replace(values=codes, levels=levels)
        if own.get("column"):
            return made._replace(values=X[:, own["column"].count()])
        values = np.array([item.number() for item in own["values"].items(len(X) * seen.width)])
        return made._replace(values=values if seen.width == 1 else values.reshape(len(X), -1))

    return {name: column(name) for name in names_read(recipe)}
