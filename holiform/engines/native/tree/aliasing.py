"""Terms whose columns are aliased in some subsets, and so have no fixed width.

The tree keeps a basis of each subset's columns. It takes a term's margins before the term, so that
every further pick must raise the rank, which is what lets a criterion's cutoffs fall with the size.
"""

from __future__ import annotations

from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.linalg.factor import entry
from holiform.engines.native.linalg.rank import Rank, is_dependent, is_independent
from holiform.engines.native.tree.state import FREE, NEEDED, Tree

_INVOLVED = 1e-9


@kernel
def margins_first(tree: Tree, j: int) -> int:
    """This candidate, or a margin of it that has still to be taken or dropped."""
    layout = tree.layout
    at = layout.margin_at[j]
    while layout.aliasing and at < layout.margin_at[j + 1]:
        state = tree.state[layout.margins[at]]
        if state == FREE or state == NEEDED:  # noqa: SIM109
            j = layout.margins[at]
            at = layout.margin_at[j]
        else:
            at += 1
    return j


@kernel
def list_columns(tree: Tree, rank: Rank, place: int) -> bool:
    """List the columns that the candidate chosen at this place adds; False if too few or many.

    A column whose independence is in doubt is listed, but does not count toward `surplus`.
    """
    layout, j, count = tree.layout, tree.chosen[place], tree.column_count[place]
    first, sure = layout.first[j], 0
    checked = layout.aliasing and layout.wide[j]
    for column in range(first, first + layout.width[j]):
        tree.columns[count] = column
        flat = rank.tolerance[column] > 2 or entry(rank.plain, column, column) == 0
        if checked and (flat or is_dependent(rank, tree.columns, count + 1)):
            continue
        count += 1
        sure += not checked or (rank.singular and rank.plain.size == count and is_independent(rank))
        if count > layout.most_columns:
            return False
    tree.work -= checked * layout.width[j] * (count * count // 4 + rank.frame_length)
    tree.column_count[place + 1] = count
    tree.surplus[place + 1] = tree.surplus[place] + max(sure, layout.least_rank[j]) - 1
    return count - tree.column_count[place] >= layout.least_rank[j]


@kernel
def entangle(tree: Tree, rank: Rank, size: int) -> None:
    """For each chosen candidate, count the aliased columns of others that its own help explain.

    Only those can take its place when it is dropped. An interaction's do not count against its
    margins, which are not tested, and need add no rank to it.
    """
    layout, count = tree.layout, tree.column_count[size]
    tree.aliased = 0
    for place in range(size):
        tree.entangled[place] = 0
    for place in range(size if layout.aliasing else 0):
        j, listed = tree.chosen[place], tree.column_count[place]
        for column in range(layout.first[j], layout.first[j] + layout.width[j]):
            if listed < tree.column_count[place + 1] and tree.columns[listed] == column:
                listed += 1
                continue
            tree.aliased += 1
            tree.columns[count] = column
            known = is_dependent(rank, tree.columns, count + 1) and rank.plain.size == count
            for other in range(size):
                involved = not known
                for t in range(tree.column_count[other], tree.column_count[other + 1]):
                    involved |= abs(rank.plain.projection[t]) > _INVOLVED
                for at in range(layout.margin_at[j], layout.margin_at[j + 1]):
                    involved &= layout.margins[at] != tree.chosen[other]
                tree.entangled[other] += involved and other != place
