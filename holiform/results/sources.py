"""Where a `Fit` gets its parts: from the search that it came from, or from a file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from holiform.data.columns import Column
from holiform.families.response import read_response
from holiform.matrix import Design, Model, Recipe
from holiform.matrix.factors import FactorMatrix
from holiform.options import Options
from holiform.problem.absorbing import Absorbing
from holiform.problem.vcov import sandwich_on
from holiform.results.call import FitCall, call_text
from holiform.results.constrained import restrictions_of
from holiform.results.estimates import Estimates
from holiform.results.fit_warnings import dispersion_verdicts
from holiform.results.kinds import kind_of
from holiform.results.parts import names_read, rows_of
from holiform.results.record import ListedModel, Record
from holiform.results.refit import Selected
from holiform.results.rows import ModelRows
from holiform.selection.outcome import Choice, Selection
from holiform.support.arrays import Floats, Ints, Subset


@dataclass(frozen=True, eq=False)
class Stored:
    """The parts of a fit that a file holds."""

    record: Record
    estimates: Estimates
    recipe: Recipe
    rows: ModelRows | None
    variables: Mapping[str, Column] | None

    @property
    def on_disk(self) -> bool:
        return False

    def row_blocks(self) -> Iterator[ModelRows]:
        return iter([rows_of(self)])


@dataclass(frozen=True, eq=False)
class Restored(Stored):
    """Stored parts with the call that made them. The design is rebuilt if a search needs it."""

    call: FitCall

    @property
    def held_out(self) -> bool:
        return self.record.held_out

    @cached_property
    def design(self) -> Design:
        return self.call.design()

    @cached_property
    def options(self) -> Options:
        return self.call.options({})

    @property
    def subset(self) -> Subset:
        """The selected candidates, in every coding that their terms have."""
        return tuple(j for own in self.design.selected(self.record.terms) for j in own)


@dataclass(frozen=True, eq=False)
class Searched:
    """A search and its outcome. Each part of the fit is worked out when it is first needed."""

    call: FitCall
    design: Design
    options: Options
    selection: Selection
    held_out: bool = False
    """Whether `selection` was made on other rows than `design` has."""
    hints: tuple[str, ...] = ()

    @property
    def subset(self) -> Subset:
        return self.selection.best.subset or ()

    @property
    def on_disk(self) -> bool:
        """Whether it takes a pass over the data to get `rows` or `variables`."""
        return self.design.disk is not None

    @cached_property
    def _model(self) -> Model:
        return self.design.model(self.subset, rows=False)

    @property
    def recipe(self) -> Recipe:
        return self._model.recipe

    @cached_property
    def _absorbed(self) -> dict[range, Ints]:
        """The codes of each factor that the search absorbed, by where its coefficients lie."""
        matrix, positions = self.design.matrix, self._model.positions
        if not isinstance(matrix, FactorMatrix) or self.design.disk is not None:
            return {}
        if not isinstance(self.options.problem(self.design), Absorbing):
            return {}
        places = {j: place for place, j in enumerate(positions, 1)}
        held = (factor for factor in matrix.factors if factor.columns.start in places)
        return {range(places[own[0]], places[own[-1]] + 1): codes for own, codes in held}

    @cached_property
    def rows(self) -> ModelRows:
        design, model = self.design, self._model
        if design.disk is not None:
            return design.disk.rows(design, model)
        if not self._absorbed:
            return ModelRows(design.model(model.candidates).X, read_response(design), design.index)
        coded = {span.start: codes for span, codes in self._absorbed.items()}
        spared = {place for span in self._absorbed for place in span[1:]}
        columns = [
            coded[place] if place in coded else design.matrix.column(j)
            for place, j in enumerate(model.positions, 1)
            if place not in spared
        ]
        X = np.array([np.ones(len(design.matrix)), *columns], float).T
        return ModelRows(X, read_response(design), design.index)

    @property
    def variables(self) -> Mapping[str, Column] | None:
        if self.design.disk is not None:
            return dict(self.design.disk.variables(names_read(self.recipe)))
        return {name: self.design.source(name) for name in names_read(self.recipe)}

    def row_blocks(self) -> Iterator[ModelRows]:
        if (disk := self.design.disk) is None:
            return iter([self.rows])
        return disk.row_blocks(self.design, self._model)

    @cached_property
    def estimates(self) -> Estimates:
        design, family, deviance = self.design, self.options.family, self.selection.best.deviance
        if design.disk is not None:
            return design.disk.estimates(design, self._model, self.options, deviance)
        # Rows with no labels of their own are numbered as R would number them.
        unlabelled = design.index.dtype.kind == "i" and np.array_equal(design.index, design.rows)
        labels = pd.Index(design.rows + 1) if unlabelled else design.index
        selected = Selected(
            self.rows,
            family,
            self._model.columns,
            design.intercept,
            deviance,
            labels,
            sandwich_on(design, self.options.sandwich),
            self._penalised,
            len(self.recipe.strata.levels) if self.recipe.strata else 1,
            restrictions_of(design, self.options, self._model),
            tuple(self._absorbed),
        )
        return kind_of(family, bool(selected.spans)).estimate(selected)

    @cached_property
    def record(self) -> Record:
        design, selection, model = self.design, self.selection, self._model
        unchecked, smaller = selection.unchecked, selection.largest_valid
        chosen = [design.candidates[j] for j in model.candidates]
        return Record(
            call=call_text(self.call, self.options),
            formula=model.formula,
            response=design.response.name,
            terms=model.terms,
            assign=model.assign,
            by=design.by,
            candidates=selection.candidates,
            n_missing=design.n_missing,
            weighted=design.weights is not None,
            criterion=selection.criterion,
            compared_sizes=self.options.sizes is None or len(self.options.sizes) > 1,
            best=self._entry(selection.best),
            path=tuple(map(self._entry, selection.path)),
            runners_up=tuple(map(self._entry, selection.runners_up)),
            verdicts=selection.verdicts
            + dispersion_verdicts(design, self.options.family, selection),
            unchecked=self._entry(unchecked) if unchecked else None,
            largest_valid=self._entry(smaller) if smaller else None,
            l1=selection.l1,
            l2=selection.l2,
            penalised=None if self._penalised is None else tuple(self._penalised.tolist()),
            tuning=selection.tuning,
            separated=selection.separated,
            held_out=self.held_out,
            caveat=selection.caveat,
            proof=selection.proof,
            nobs=design.observations.nobs,
            n_fillable=0 if self.held_out else design.n_fillable,
            filled=self._filled(),
            response_levels=design.response.levels,
            hints=self.hints,
            powers=sum(int(candidate.powers) for candidate in chosen),
            forms=tuple(candidate.name for candidate in chosen if candidate.form),
            robust=self.options.sandwich is not None,
        )

    def _filled(self) -> tuple[tuple[str, int], ...]:
        if not (encoders := [x for x in self.recipe.encoders.values() if x.indicator]):
            return ()
        if (disk := self.design.disk) is not None:
            return tuple((x.name, disk.gaps(x.name)) for x in encoders)
        rows, counts = self.design.environment(), self.design.observations.counts
        return tuple((x.name, int(counts @ rows.gaps(x.node))) for x in encoders)

    def _entry(self, choice: Choice) -> ListedModel:
        terms = None
        if (subset := choice.subset) is not None:
            model = self._model if subset == self.subset else self.design.model(subset, rows=False)
            terms = model.terms
        numbers = choice.deviance, choice.objective, choice.aic, choice.bic, choice.criterion
        return ListedModel(choice.size, terms, choice.status, *map(float, (choice.gap, *numbers)))

    @cached_property
    def _penalised(self) -> Floats | None:
        """The selection has them in the design's order, and R may order an interaction anew."""
        if (values := self.selection.penalised) is None:
            return None
        design = self.design
        columns = [j for c in self._model.candidates for j in design.candidates[c].columns]
        places = {column: place for place, column in enumerate(columns)}
        order = np.array([places[j] for j in self._model.positions], np.int64)
        return kind_of(self.options.family).reordered(np.array(values), order, design.intercept)
