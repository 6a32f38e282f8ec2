"""A small quadratic programme, by a dual active-set method after Goldfarb and Idnani (1983)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from holiform.support.arrays import Floats

_ROUNDING = 1e-12


class Kinks(NamedTuple):
    """The function Σ max m·(target - row'x) over multipliers m from `least` to `most`.

    Multipliers in [0, ∞) make a lower limit, those in (-∞, 0] an upper one, and those in [-w, w]
    the term w·|row'x - target| of a lasso.
    """

    rows: Floats
    targets: Floats
    least: Floats
    most: Floats

    def joined(self, other: Kinks) -> Kinks:
        return Kinks(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


def combination(rows: Floats, wanted: Floats) -> Floats | None:
    """The weights with which some independent rows add up to another; None if there are none."""
    if not len(rows):
        return None if wanted.any() else np.empty(0)
    # With columns and rows of one size, no weight is lost for the units that it is in.
    units = np.maximum(np.abs(rows).max(axis=0), np.abs(wanted))
    units[units == 0] = 1
    rows, wanted = rows / units, wanted / units
    sizes = np.abs(rows).max(axis=1)
    weights = np.linalg.lstsq(rows.T / sizes, wanted, rcond=None)[0]
    largest = np.abs(weights).max()
    if np.abs(weights / sizes @ rows - wanted).max() > 100 * _ROUNDING * largest:
        return None
    return np.where(np.abs(weights) > 100 * _ROUNDING * largest, weights / sizes, 0.0)


def implied(weights: Floats, targets: Floats) -> float:
    """weights'targets, which is zero if only rounding error is left of it."""
    value = float(weights @ targets)
    return value if abs(value) > _ROUNDING * (np.abs(weights) @ np.abs(targets)) else 0.0


def solve(centre: Floats, spread: Floats, kinks: Kinks) -> tuple[Floats, list[int]] | None:
    """Minimise ‖z‖²/2 plus the kinks at x = centre + spread·z; None if no x meets the limits.

    Gives z, and the independent rows that are held at their targets. Starting from z = 0, each
    round takes the row that is furthest from where its multiplier would rest, and moves that
    multiplier while the rows already held stay on target.
    """
    rows, targets, least, most = kinks
    normals, start = rows @ spread, targets - rows @ centre
    lengths = np.linalg.norm(normals, axis=1)
    noise = _ROUNDING * (np.abs(targets) + np.abs(rows) @ np.abs(centre))
    z, multipliers, held = np.zeros(spread.shape[1]), np.zeros(len(rows)), list[int]()
    met: list[int] = []
    for _ in range(50 * len(rows) + 50):
        gaps = start - normals @ z
        movable = np.where(gaps > 0, multipliers < most, multipliers > least)
        movable &= np.abs(gaps) > noise + _ROUNDING * (np.abs(normals) @ np.abs(z))
        movable[held + met] = False
        if not movable.any():
            break
        row = int(np.argmax(np.where(movable, np.abs(gaps) / lengths, -1)))
        sign, weights = np.sign(gaps[row]), combination(rows[held], rows[row])
        if weights is not None and sign * implied(np.r_[1, -weights], targets[[row, *held]]) <= 0:
            met.append(row)  # the rows held put it on target, whatever rounding says
            continue
        met.clear()
        while True:
            path, needed = np.zeros(len(z)), np.inf
            if weights is None:
                frame, factor = np.linalg.qr(normals[[*held, row]].T)
                weights = np.linalg.solve(factor[:-1, :-1], factor[:-1, -1])
                path = sign * frame[:, -1] * factor[-1, -1]
                needed = max(sign * (start[row] - normals[row] @ z), 0) / factor[-1, -1] ** 2
            moving, change = [*held, row], sign * np.r_[-weights, 1]
            ends = np.where(change > 0, most[moving], least[moving])
            room = np.full(len(moving), np.inf)
            np.divide(ends - multipliers[moving], change, out=room, where=change != 0)
            if (step := min(needed, room[first := int(room.argmin())])) == np.inf:
                return None
            z, multipliers[moving] = z + step * path, multipliers[moving] + step * change
            if step == needed:
                held.append(row)
                break
            multipliers[moving[first]] = ends[first]
            if moving[first] == row:
                break
            del held[first]
            weights = combination(rows[held], rows[row])
    return z, held
