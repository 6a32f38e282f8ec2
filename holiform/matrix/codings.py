"""How terms depend on each other: margins, R's codings of factors, and rivals."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

from holiform.formula.evaluate.environment import Outside
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import COMPARISONS, Call, Constant, Node, is_call, walk
from holiform.formula.terms import MAX_STEPS, Term, too_large
from holiform.formula.variables import Variable

_MOST_CODINGS = 64
_PIECEWISE = (*COMPARISONS, "%in%", "%%", "!", "ifelse", "pmin", "pmax", "sin", "cos")


class Coding(NamedTuple):
    """One way in which R codes a term, and what else is selected when it does.

    `full` marks the factors that get a column for every level. `needs` and `excludes` hold
    positions of codings, and mean what they do in a `Candidate`.
    """

    term: int
    full: tuple[bool, ...]
    needs: tuple[tuple[int, ...], ...] = ()
    excludes: tuple[int, ...] = ()


def find_margins(terms: Sequence[Term]) -> list[list[int]]:
    """For each term, the offered terms that it contains."""
    if sum(min(2 ** len(term), len(terms)) for term in terms if len(term) > 1) > MAX_STEPS:
        raise too_large(f"more than {MAX_STEPS:,} pairs of an interaction and its margin")
    position = {term: t for t, term in enumerate(terms)}
    margins: list[list[int]] = []
    for t, term in enumerate(terms):
        if len(term) == 1:
            margins.append([])
        elif 2 ** len(term) > len(terms):
            margins.append([u for u in range(t) if set(terms[u]) < set(term)])
        else:
            inner = (itertools.combinations(term, size) for size in range(1, len(term)))
            margins.append(sorted(position[x] for x in itertools.chain(*inner) if x in position))
    return margins


def full_model_codings(
    terms: Sequence[Term], factors: Container[int], intercept: bool
) -> list[Coding]:
    """R's coding of each term when all of them are in.

    A factor gets contrasts if the rest of its term is empty or lies within an earlier term.
    Without an intercept, the factors of the first term that has any get all their levels.
    """
    codings, owed = [], not intercept
    for t, (term, covers) in enumerate(zip(terms, _covers(terms, factors), strict=True)):
        full = [i in covers and not covers[i] for i in term]
        if owed and any(i in factors for i in term):
            full, owed = [i in factors for i in term], False
        codings.append(Coding(t, tuple(full)))
    return codings


def all_codings(
    terms: Sequence[Term], margins: list[list[int]], factors: Container[int], intercept: bool
) -> list[Coding]:
    """Every coding that the rule of `full_model_codings` can give a term in a subset."""
    codings: list[Coding] = []
    of_term: list[tuple[int, ...]] = []
    with_factors: list[int] = []
    links = 0

    def any_of(others: Sequence[int]) -> tuple[int, ...]:
        return tuple([c for u in others for c in of_term[u]])

    for t, (term, covers) in enumerate(zip(terms, _covers(terms, factors), strict=True)):
        if len(term) == 1 and term[0] not in factors:
            of_term.append((len(codings),))
            codings.append(Coding(t, (False,)))
            continue
        options = [Coding(t, (), tuple([of_term[u] for u in margins[t]]))]
        for i in term:
            if i not in covers or not set(covers[i]).isdisjoint(margins[t]):
                options = [_extend(option, False) for option in options]
            else:
                cover = any_of(covers[i])
                with_cover = [_extend(option, False, needs=cover) for option in options if cover]
                options = with_cover + [_extend(option, True, excludes=cover) for option in options]
            if len(options) > _MOST_CODINGS:
                raise too_large("interactions with too many codings, as their margins are absent")
        full = tuple([i in factors for i in term])
        if not intercept and any(full):
            earlier = any_of(with_factors)
            options = [x for option in options for x in _without_intercept(option, full, earlier)]
            with_factors.append(t)
        start = len(codings)
        codings += options
        of_term.append(tuple(range(start, len(codings))))
        links += sum(len(c.excludes) + sum(map(len, c.needs)) for c in codings[start:])
        if links > MAX_STEPS:
            raise too_large(f"more than {MAX_STEPS:,} links between the codings of its factors")
    return codings


def find_rivals(
    terms: Sequence[Term], variables: Mapping[int, Variable], outside: Outside
) -> list[list[int]]:
    """For each term, those that use another expression of one of its columns instead."""
    by_column = defaultdict(list)
    for i, variable in variables.items():
        node = variable.form.base if variable.form else variable.node
        if len(variable.sources) == 1 and not _is_companion(node, outside):
            by_column[variable.sources[0]].append(i)
    groups = [group for group in by_column.values() if len(group) > 1]
    holders = _holders(terms) if groups else {}
    pairs = [pair for group in groups for pair in itertools.permutations(group, 2)]
    if sum(len(holders[a]) * len(holders[b]) for a, b in pairs) > MAX_STEPS:
        raise too_large(f"more than {MAX_STEPS:,} pairs of rivals")
    rivals: dict[int, set[int]] = defaultdict(set)
    for a, b in pairs:
        only_b = holders[b] - holders[a]
        for t in holders[a] - holders[b]:
            rivals[t] |= only_b
    return [sorted(rivals[t]) if t in rivals else [] for t in range(len(terms))]


def _holders(terms: Sequence[Term]) -> dict[int, set[int]]:
    holders = defaultdict(set)
    for t, term in enumerate(terms):
        for i in term:
            holders[i].add(t)
    return holders


def _covers(terms: Sequence[Term], factors: Container[int]) -> Iterator[dict[int, list[int]]]:
    """For each factor of each interaction, the earlier terms that contain the rest of it."""
    # An earlier term is no longer than this one, so it is the rest or has one more variable.
    containing: dict[Term, list[int]] = defaultdict(list)
    crossed = bool(terms) and len(terms[-1]) > 1
    for t, term in enumerate(terms):
        if not crossed:
            yield {}
            continue
        rests = {i: term[:k] + term[k + 1 :] for k, i in enumerate(term)} if term[1:] else {}
        yield {i: list(containing[rest]) for i, rest in rests.items() if i in factors}
        for key in (term, *rests.values()):
            containing[key].append(t)


def _extend(
    coding: Coding, full: bool, needs: tuple[int, ...] = (), excludes: tuple[int, ...] = ()
) -> Coding:
    return Coding(
        coding.term,
        (*coding.full, full),
        (*coding.needs, needs) if needs else coding.needs,
        coding.excludes + excludes,
    )


def _without_intercept(
    coding: Coding, full: tuple[bool, ...], earlier: tuple[int, ...]
) -> Iterator[Coding]:
    """Split a coding by whether any of the `earlier` codings with a factor is selected."""
    if coding.full == full or any(map(set(earlier).issuperset, coding.needs)):
        yield coding
        return
    if not set(earlier) <= set(coding.excludes):
        yield coding._replace(needs=(*coding.needs, earlier))
    yield Coding(coding.term, full, coding.needs, coding.excludes + earlier)


def _is_companion(node: Node, outside: Outside) -> bool:
    """Whether an expression adds to its column rather than standing in for it."""
    if not isinstance(node, Call):
        return False
    return _is_whole_power(node) or any(
        is_call(part, *_PIECEWISE) or outside.is_sequential(part) for part in walk(node)
    )


def _is_whole_power(node: Node) -> bool:
    if not isinstance(node, Call) or not node.args:
        return False
    first, last = node.args[0], node.args[-1]
    if node.function == "^":
        while isinstance(last, Call) and last.function == "(":
            last = last.args[0]
        return isinstance(last, Constant) and last.value in range(2, 100)
    if node.function == "*":
        return spell(first) == spell(last) or _is_whole_power(first) or _is_whole_power(last)
    return node.function in ("I", "(", "/", "scale") and _is_whole_power(first)
