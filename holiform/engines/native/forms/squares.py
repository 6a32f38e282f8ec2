"""Bounds for least squares: one penalised fit gives a bound for every option of a box.

The fit on the span of all forms bounds each combination of them, but it has 16 free coefficients
for a variable where a form has two. So each slot adds μ·(Σ (u/reach)² - Σ u²), which is never
positive within a form (see `Union`) and so keeps the bound valid for any μ ≥ 0. It shrinks away the
directions that forms hardly reach. A ridge is counted as far as all allowed forms share it. A lasso
or a limit on coefficients only raises the objective, and is left out.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from holiform.engines.native.forms.scan import Level, Scan
from holiform.engines.native.forms.slots import Box, Slots
from holiform.engines.native.forms.spans import MOST_DIMENSIONS, Spans
from holiform.fitting.sample import RANK_TOLERANCE, Sample
from holiform.support.arrays import Floats, Ints

_TINY_RIDGE = 1e-12
"""The root of a penalty that lets dependent columns be inverted. The bound allows for it."""
_PRICE = 0.8
"""μ·Σ u² in units of σ². It is what the penalty may cost a bound, and so buys the shrinkage."""
_MOST_CACHED = 2**24
_MOST_SCANNED, _WIDEST = 100, 8


class _Block(NamedTuple):
    """The span of one slot's allowed forms, scaled so that each penalised column has length one."""

    options: Ints
    columns: Floats
    added: Floats
    taken: Floats
    """The roots of the positive and of the negative parts of the penalty."""
    scale: Floats
    forms: Floats
    refund: Floats
    """For each form, a root of its own ridge less the penalty, on its basis."""


class _Fit(NamedTuple):
    value: float
    coef: Floats
    root: Floats
    """Of the inverse Hessian."""


class SquaresBounds:
    probes_all = True

    def __init__(self, sample: Sample, slots: Slots, spans: Spans) -> None:
        self._slots, self._spans, target = slots, spans, sample.target * np.sqrt(sample.w)
        self._scale = float(target @ target) or 1.0
        rows = np.column_stack([*spans.frames, target / np.sqrt(self._scale)])
        if rows.shape[0] > rows.shape[1]:
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        ends = np.cumsum([frame.shape[1] for frame in spans.frames])
        *self._frames, self._target = np.split(rows, ends, axis=1)
        room = max(_MOST_CACHED // (16 * len(rows) + 2000), 4 * len(slots))
        self._block = functools.lru_cache(room)(self._new_block)
        self._penalties = self._tuned(sample.nobs)

    def probe(self, box: Box, limits: Floats, slot: int) -> Floats:
        """For each option, a sum of squares that no subset of the box with it is under."""
        slots, costs = self._slots, np.zeros(len(box))
        blocks, fit = self._fit_box(box)
        if fit is None:
            return costs
        variances = np.einsum("ij,ij->i", fit.root, fit.root)
        start, systems = 0, []
        for place, block in blocks.items():
            own = slice(start, start := start + len(block.scale))
            absent = slots.starts.item(place)
            if not box[absent] and len(block.options) == 1 and len(block.scale) > 2:
                costs[absent] = np.max(fit.coef[own] ** 2 / variances[own])
                continue
            if own.stop - own.start == 1:
                costs[absent] = fit.coef[own.start] ** 2 / variances[own.start]
                continue
            # Moving the slot's coefficients by d raises the fit by ‖whitening·d‖².
            whitening = _inverse_factor(fit.root[own].T).T
            target = whitening @ fit.coef[own]
            costs[absent] = target @ target
            if len(block.options) > 1:
                systems.append((block, whitening @ block.forms, target))
        if systems:
            costs[np.concatenate([block.options for block, _, _ in systems])] = _misses(systems)
        return self._lowered(fit, costs, float(variances.sum()))

    def scan(self, box: Box, order: list[int]) -> Scan | None:
        """For a box with no open slot but these; None if it would be too slow."""
        blocks, fit = self._fit_box(box)
        if fit is None or not blocks.keys() >= set(order):
            return None
        ends = dict(zip(blocks, np.cumsum([len(x.scale) for x in blocks.values()]), strict=True))
        own = np.concatenate([np.arange(-len(blocks[s].scale), 0) + ends[s] for s in order])
        if len(own) > _MOST_SCANNED or max(blocks[s].forms.shape[2] for s in order) > _WIDEST:
            return None
        levels = []
        for slot in order:
            block, absent = blocks[slot], self._slots.starts.item(slot)
            options, forms, refund = block.options, block.forms, block.refund
            if box[absent]:
                options = np.append(absent, options)
                forms, refund = (np.concatenate([0 * x[:1], x]) for x in (forms, refund))
            levels.append(Level(options, forms, refund))
        whitening, trace = _inverse_factor(fit.root[own].T).T, float(np.sum(fit.root**2))
        lowered = functools.partial(self._lowered, fit, trace=trace)
        doubt = 1e-6 if trace < 1e10 else np.inf

        def raised(rises: Floats) -> Floats:
            return ((fit.value + rises) * (1 + 1e-6) + doubt * 1e-8) * self._scale

        return Scan(whitening, whitening @ fit.coef[own], levels, lowered, raised)

    def _fit_box(self, box: Box) -> tuple[dict[int, _Block], _Fit | None]:
        """With the first μ under which it is convex."""
        for mu in self._penalties:
            if (fit := self._fit(blocks := self._blocks(box, mu))) is not None:
                break
        return blocks, fit

    def _lowered(self, fit: _Fit, costs: Floats, trace: float) -> Floats:
        """Less what rounding and the tiny ridge can add. No model has longer coefficients."""
        longest = min(trace, len(fit.coef) / RANK_TOLERANCE**2)
        values = np.maximum(fit.value + costs * max(1 - 1e-8 - 4e-15 * np.sqrt(trace), 0.0), 0.0)
        lengths = np.maximum(np.sqrt(values) - 1e-12 * (1 + np.sqrt(longest) / 100), 0.0)
        lowered = lengths**2 * (1 - 1e-8) - _TINY_RIDGE**2 * longest
        return np.nan_to_num(np.maximum(lowered, 0.0) * self._scale, posinf=0.0)

    def _blocks(self, box: Box, mu: Floats) -> dict[int, _Block]:
        slots, held = self._slots, box & self._slots.present
        blocks = (
            (slot, self._block(slot, held[slots.of(slot)].tobytes(), mu.item(slot)))
            for slot in np.flatnonzero(slots.counts(held)).tolist()
        )
        return {slot: block for slot, block in blocks if len(block.scale)}

    def _new_block(self, slot: int, marks: bytes, mu: float) -> _Block:
        options = self._slots.starts[slot] + np.flatnonzero(np.frombuffer(marks, bool))
        axes, reach, forms = self._spans.union(options)
        ridges = np.zeros(forms.shape[::2])
        for row, option in zip(ridges, options.tolist(), strict=True):
            row[: len(self._spans.ridges[option])] = self._spans.ridges[option]
        shared = ridges[:, :1].min(initial=np.inf)  # the first of each form's is its least
        penalty = ridges[0] if len(options) == 1 else mu * (reach**-2 - 1) + shared
        scale = 1 / np.sqrt(1 + np.maximum(penalty, 0))
        added, taken = (np.sqrt(np.maximum(x, 0)) * scale for x in (penalty, -penalty))
        charged = forms.transpose(0, 2, 1) @ (penalty[:, None] * forms)
        values, vectors = np.linalg.eigh(ridges[:, None] * np.eye(forms.shape[2]) - charged)
        refund = np.sqrt(np.maximum(values, 0))[..., None] * vectors.transpose(0, 2, 1)
        columns = self._frames[slot] @ (axes * scale)
        return _Block(options, columns, added, taken, scale, forms / scale[:, None], refund)

    def _fit(self, blocks: dict[int, _Block], convex: bool = False) -> _Fit | None:
        """None if it is too large, or is not clearly convex. `convex` omits the negative part."""
        own, rows = list(blocks.values()), len(self._target)
        if not own:
            return _Fit(float(np.sum(self._target**2)), np.zeros(0), np.zeros((0, 0)))
        added = np.concatenate([block.added for block in own])
        if (size := len(added)) > MOST_DIMENSIONS:
            return None
        system = np.zeros((rows + size, size + 1), order="F")
        np.concatenate([*(block.columns for block in own), self._target], 1, system[:rows])
        np.fill_diagonal(system[rows:, :size], np.maximum(added, _TINY_RIDGE))
        factor = np.triu(lapack.dgeqrf(system, lwork=32 * size + 32, overwrite_a=1)[0][: size + 1])
        root, gains = lapack.dtrtri(factor[:size, :size])[0], factor[:size, size]
        value, taken = factor[size, size] ** 2, np.concatenate([block.taken for block in own])
        if convex or not len(negative := np.flatnonzero(taken)):
            return _Fit(value, root @ gains, root)
        # By Woodbury's identity, (I - C'C)⁻¹ = I + D'D with D = chol(I - CC')⁻¹·C.
        lost = taken[negative, None] * root[negative]
        lower, failed = lapack.dpotrf(np.eye(len(negative)) - lost @ lost.T, lower=True)
        if failed or np.diagonal(lower).min() < 0.1:
            return None
        extra = lapack.dtrtrs(lower, lost, lower=True)[0]
        pull = extra @ gains
        coef = root @ (gains + pull @ extra)
        return _Fit(value - pull @ pull, coef, np.hstack([root, root @ extra.T]))

    def _tuned(self, nobs: int) -> list[Floats]:
        """Values of μ to try: one from each slot's effect, one that is convex at the root, zero."""
        slots, least = self._slots, 1e-30
        everything, none = np.ones(len(slots.slot), bool), np.zeros(len(slots))
        wanted: Floats = np.where(slots.counts(everything) > 2, 1e-3, 0.0)
        if 2 * sum(frame.shape[1] for frame in self._frames) > nobs:  # that fit hides the noise
            lines = self._fit(self._blocks(slots.around(tuple(x[0] for x in slots.members)), none))
            least = max(least, lines.value / 2 if lines else 0.0)
        for _ in range(4):
            if (state := self._at_root(wanted)) is None:
                return [wanted, none]
            noise = max(state[0], least) / nobs
            wanted = (wanted > 0) * _PRICE * noise / (state[1] + 5 * noise)
        convex = wanted
        for _ in range(15):
            if (state := self._at_root(convex)) is None or state[2].sum() < 0.7:
                break
            excess = np.maximum(state[2] * np.count_nonzero(convex) / 0.6, 1.0)
            convex = np.where(excess > 1e8, 0.0, convex / excess)
        return [wanted, none] if convex is wanted else [wanted, convex, none]

    def _at_root(self, mu: Floats) -> tuple[float, Floats, Floats] | None:
        """Without the negative penalties: the fit, each slot's Σ u², and its part of ‖C‖²."""
        blocks = self._blocks(np.ones(len(self._slots.slot), bool), mu)
        if (fit := self._fit(blocks, convex=True)) is None:
            return None
        start, (effects, losses) = 0, np.zeros((2, len(mu)))
        for slot, block in blocks.items():
            own = slice(start, start := start + len(block.scale))
            effects[slot] = np.sum((block.scale * fit.coef[own]) ** 2)
            losses[slot] = np.sum((block.taken[:, None] * fit.root[own]) ** 2)
        return fit.value, effects, losses


def _inverse_factor(matrix: Floats) -> Floats:
    """R⁻¹ for the R of a tall matrix."""
    return lapack.dtrtri(np.triu(lapack.dgeqrf(matrix)[0][: matrix.shape[1]]))[0]


def _misses(systems: list[tuple[_Block, Floats, Floats]]) -> Floats:
    """What each form leaves of its slot's target, by Gram-Schmidt on all forms at once."""
    width = max(forms.shape[2] for _, forms, _ in systems)
    rows = max(forms.shape[1] for _, forms, _ in systems)
    stack = np.zeros((width + 1, sum(len(forms) for _, forms, _ in systems), rows + width))
    start = 0
    for block, forms, target in systems:
        count, height, own_width = forms.shape
        own = stack[:, start : (start := start + count)]
        own[:own_width, :, :height] = forms.transpose(2, 0, 1)
        own[:own_width, :, rows : rows + own_width] = block.refund.transpose(2, 0, 1)
        own[width, :, :height] = target
    for j in range(width):
        products = np.einsum("kfr,fr->kf", stack[j:], stack[j])
        stack[j + 1 :] -= (products[1:] / np.maximum(products[0], 1e-300))[..., None] * stack[j]
    return np.einsum("fr,fr->f", stack[width], stack[width])
