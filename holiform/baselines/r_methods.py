"""Pose a selection to R's `step` and to glmnet. R gets numbers only, and never a name."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from holiform.baselines.menu import Menu, Pick
from holiform.baselines.r_session import Runner
from holiform.errors import TooLargeError
from holiform.families.response import read_response
from holiform.fitting.loss import loss_of
from holiform.options import Options
from holiform.support import memory
from holiform.support.arrays import Floats, Ints

_LASSO_FOLDS = 10
_COPIES = 3
"""How often a model matrix is held at once, at the least: as it is built, sent and factored."""


class InR:
    """The two R methods on one design, to `size` terms or, with None, to a size of their own."""

    def __init__(self, run: Runner, menu: Menu, options: Options, size: int | None) -> None:
        self._run, self._menu, self._options, self._size = run, menu, options, size
        design = menu.design
        observed = read_response(design)
        weights, each = observed.prior, observed.copies()  # R's methods take no frequencies
        self._rows: Ints = each[weights[each] > 0]
        self._observed = replace(observed, frequencies=None).take(self._rows)

    def step(self, criterion: str) -> Pick:
        """`criterion` is "aic" or "bic"."""
        if (settled := self._without_r()) is not None:
            return settled
        variables, terms = _variables(self._menu)
        loss = loss_of(self._observed, self._options.family, self._menu.design.intercept)
        return self._ask(
            "step",
            values=np.column_stack([values[self._rows] for values, _ in variables]),
            widths=[values.shape[1] for values, _ in variables],
            is_factor=[is_factor for _, is_factor in variables],
            members=[i + 1 for term in terms for i in term],
            orders=[len(term) for term in terms],
            charge=2.0 if criterion == "aic" else np.log(loss.effective_nobs),
        )

    def glmnet(self) -> Pick:
        if (settled := self._without_r()) is not None:
            return settled
        design = self._menu.design
        groups = [design.candidates[own[0]].columns for own in self._menu.codings]
        # Folds drawn here follow `seed`, and leave R's random numbers alone.
        order = np.random.default_rng(self._options.seed).permutation(len(self._rows))
        columns = np.array([column for group in groups for column in group], np.intp)
        return self._ask(
            "glmnet",
            x=design.matrix.columns(columns, self._rows),
            owner=[t + 1 for t, group in enumerate(groups) for _ in group],
            folds=order % _LASSO_FOLDS + 1,
        )

    def _without_r(self) -> Pick | None:
        """The answer, if there is nothing to choose or no room for R's dense model matrix."""
        if not self._menu.codings:
            return Pick((), 0.0)
        candidates = self._menu.design.candidates
        width = sum(len(candidates[own[0]].columns) for own in self._menu.codings)
        try:
            what = f"R's model matrix of {width:,} columns"
            memory.require(8.0 * _COPIES * len(self._rows) * width, what, "Offer fewer levels.")
        except TooLargeError as error:
            return Pick(None, note=f"failed: {error}")
        return None

    def _ask(self, method: str, **numbers: Any) -> Pick:
        design, family = self._menu.design, self._options.family
        observed = self._observed
        numbers.update(
            y=observed.y,
            weights=observed.prior,
            offset=observed.offset,
            entry=observed.start,
            exit=observed.time,
            strata=observed.strata,
            size=self._size,
            intercept=design.intercept,
            time_limit=self._options.time_limit,
        )
        if self._menu.forced:
            numbers["forced"] = [t + 1 for t in self._menu.forced]
        if not family.has_likelihood:
            numbers["is_quasi"] = 1
        name = family.r_name if family.is_glm and family.name != "negbin" else family.name
        given: dict[str, Any] = {"method": method, "family": name, "link": family.link.name}
        given |= {**family.parameters, **numbers}
        problem = {key: _for_r(value) for key, value in given.items() if value is not None}
        answer = {k: np.ravel(v).tolist() for k, v in self._run(problem).items()}
        (seconds,), (note,), (failed,) = answer["seconds"], answer["note"], answer["failed"]
        subset = None if failed else self._menu.subset(int(t) - 1 for t in answer["terms"])
        return Pick(subset, seconds, note)


def _for_r(value: Any) -> str | bytearray:
    return value if isinstance(value, str) else bytearray(np.asarray(value, float).tobytes("F"))


def _variables(menu: Menu) -> tuple[list[tuple[Floats, bool]], list[tuple[int, ...]]]:
    """Each variable's columns and whether they are a factor's codes, and each term's variables.

    Given variables and not columns, `step` codes the factors and minds the margins itself.
    """
    design = menu.design
    firsts = [design.candidates[own[0]].columns[0] for own in menu.codings]
    if design.by == "column":
        return [(design.matrix.columns([j]), False) for j in firsts], [
            (t,) for t in range(len(firsts))
        ]
    of_column = [block.variables for block in design.layout.blocks for _ in block.parts]
    place = {i: k for k, i in enumerate(sorted({i for j in firsts for i in of_column[j]}))}
    rows, encoders = design.environment().in_mode("validate"), design.layout.encoders
    variables = [
        (encoders[i].apply(rows).reshape(len(design.matrix), -1), bool(encoders[i].levels))
        for i in place
    ]
    return variables, [tuple(place[i] for i in of_column[j]) for j in firsts]
