"""A subset that changes at random, and never breaks a clause."""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.structs import Struct
from holiform.engines.native.tree.state import Layout
from holiform.support.arrays import Ints


class Walk(Struct):
    layout: Layout
    seed: int
    """Odd."""
    offered: Ints
    """The candidates that may enter and leave."""
    offered_count: int
    chosen: Ints
    """By candidate."""
    members: Ints
    size: int
    flips: Ints
    """The candidates that the current move changes."""
    flip_count: int
    move: int
    touched: Ints
    """By candidate, the last move that changed it; beyond every move if none may."""


@kernel
def draw(walk: Walk, count: int) -> int:
    """A whole number under `count`, from the high bits of a multiplicative generator."""
    walk.seed *= 6364136223846793005
    return ((walk.seed >> 33) & 0x7FFFFFFF) * count >> 31


@kernel
def flip(walk: Walk, j: int) -> bool:
    """Add a candidate to the move; False if it is fixed, or has been flipped already."""
    if walk.touched[j] >= walk.move:
        return False
    walk.touched[j], walk.chosen[j] = walk.move, 1 - walk.chosen[j]
    walk.flips[walk.flip_count] = j
    walk.flip_count += 1
    return True


@kernel
def mend(walk: Walk, watcher: int) -> bool:
    """Satisfy each broken clause on a watch list by one more flip; False if none can be made."""
    layout = walk.layout
    for watch in range(layout.watch_at[watcher], layout.watch_at[watcher + 1]):
        clause, met, ways, way = layout.watches[watch], False, 0, 0
        for at in range(layout.literal_at[clause], layout.literal_at[clause + 1]):
            j = layout.literals[at] >> 1
            met |= walk.chosen[j] != layout.literals[at] & 1
            if not met and walk.touched[j] < walk.move:
                ways += 1
                way = j if ways == 1 or draw(walk, ways) == 0 else way
        if not met and not (ways and flip(walk, way)):
            return False
    return True


@kernel
def complete(walk: Walk) -> bool:
    """Flip all that follows from the move, such as a term's margins and rivals."""
    layout, done = walk.layout, 0
    while done < walk.flip_count:
        j = walk.flips[done]
        done += 1
        for at in range(layout.enemy_at[j], layout.enemy_at[j + 1] if walk.chosen[j] else 0):
            if walk.chosen[layout.enemies[at]] and not flip(walk, layout.enemies[at]):
                return False
        if not mend(walk, j):
            return False
    return True


@kernel
def propose(walk: Walk, drops: int, flips: int) -> bool:
    """Begin a move that drops some members and flips some candidates; False if it cannot be."""
    walk.move += 1
    walk.flip_count = 0
    for _ in range(drops if walk.size else 0):
        flip(walk, walk.members[draw(walk, walk.size)])
    for _ in range(flips if walk.offered_count else 0):
        flip(walk, walk.offered[draw(walk, walk.offered_count)])
    return walk.flip_count > 0 and complete(walk)


@kernel
def retract(walk: Walk) -> None:
    for at in range(walk.flip_count):
        walk.chosen[walk.flips[at]] ^= 1


@kernel
def list_members(walk: Walk) -> None:
    """Bring `members` up to date once the move's flips are made, or retracted."""
    size = 0
    for at in range(walk.size):
        walk.members[size] = walk.members[at]
        size += walk.chosen[walk.members[at]]
    for at in range(walk.flip_count):
        walk.members[size] = walk.flips[at]
        size += walk.chosen[walk.flips[at]]
    walk.size = size
