"""The candidates that a formula's terms offer, with their columns and how they are linked."""

from __future__ import annotations

import operator
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from holiform.errors import FormulaError
from holiform.formula.evaluate.environment import Outside
from holiform.formula.forms import Form
from holiform.formula.terms import Term, too_large
from holiform.formula.variables import Variable
from holiform.matrix.candidates import Candidate
from holiform.matrix.codings import (
    Coding,
    all_codings,
    find_margins,
    find_rivals,
    full_model_codings,
)
from holiform.matrix.encoders import Block, Encoder, reserve, whole_block
from holiform.matrix.factors import MANY_LEVELS
from holiform.support.spelling import listing

MAX_COLUMNS = 1_000_000


class Offer(NamedTuple):
    """`blocks` lie side by side, and `labels` names their columns as `encoders` spell them."""

    encoders: dict[int, Encoder]
    blocks: list[Block]
    labels: tuple[str, ...]
    candidates: tuple[Candidate, ...]


def offer_candidates(
    terms: list[Term],
    variables: Mapping[int, Variable],
    encoders: Mapping[int, Encoder],
    removed: Sequence[Sequence[Variable]],
    outside: Outside,
    intercept: bool,
    by: str,
    pairing: bool,
    n: int,
) -> Offer:
    """A candidate for each coding of each term, or for each column of the full model."""
    factors = {i for i in variables if encoders[i].levels and not variables[i].suffix}
    if by == "term":
        margins = find_margins(terms)
        codings = all_codings(terms, margins, factors, intercept)
    else:
        margins = [[]] * len(terms)
        codings = full_model_codings(terms, factors, intercept)
    _check_width(terms, codings, encoders, n)
    blocks = [whole_block(terms[coding.term], coding.full, encoders) for coding in codings]
    if removed or any(variable.suffix for variable in variables.values()):
        codings, blocks = _named_columns(codings, blocks, variables, encoders, removed)
        placed = {
            coding.term: block.variables for coding, block in zip(codings, blocks, strict=True)
        }
        terms = [placed.get(t, ()) for t in range(len(terms))]
        used = sorted(set().union(*terms))
        variables, encoders = {i: variables[i] for i in used}, {i: encoders[i] for i in used}
    encoders = _told_apart(blocks, encoders, variables)
    labels = tuple([label for block in blocks for label in block.labels(encoders)])
    rivals = find_rivals(terms, variables, outside) if pairing else [[]] * len(terms)

    units: list[tuple[str, tuple[int, ...], Coding]] = []
    start = 0
    for coding, block in zip(codings, blocks, strict=True):
        own = range(start, start := start + len(block.parts))
        if by == "term":
            units.append((block.name(encoders), tuple(own), coding))
        else:
            units += [(labels[j], (j,), coding) for j in own]
    of_term: list[list[int]] = [[] for _ in terms]
    excludes: dict[int, set[int]] = defaultdict(set)
    for c, (_, _, coding) in enumerate(units):
        siblings = of_term[coding.term] if by == "term" else ()
        for other in (*coding.excludes, *siblings):
            excludes[c].add(other)
            excludes[other].add(c)
        of_term[coding.term].append(c)
    rivals_of = [tuple([c for u in x for c in of_term[u]]) if x else () for x in rivals]
    margins_of = [tuple([c for u in x for c in of_term[u]]) if x else () for x in margins]
    candidates = [
        Candidate(
            name,
            own_columns,
            rivals_of[coding.term],
            margins_of[coding.term],
            coding.needs,
            tuple(sorted(excludes[c])) if c in excludes else (),
        )
        for c, (name, own_columns, coding) in enumerate(units)
    ]
    if by == "term":
        candidates = _with_forms(candidates, blocks, variables)
    return Offer(encoders, blocks, labels, tuple(candidates))


def _with_forms(
    candidates: list[Candidate], blocks: Sequence[Block], variables: Mapping[int, Variable]
) -> list[Candidate]:
    """The forms of a variable share its term's name, and exclude each other whatever is forced."""
    siblings: dict[str, dict[int, Form]] = defaultdict(dict)
    for c, block in enumerate(blocks):
        if len(block.variables) == 1 and (form := variables[block.variables[0]].form):
            siblings[form.term][c] = form
    for term, forms in siblings.items():
        for c, form in forms.items():
            candidates[c] = replace(
                candidates[c],
                name=term,
                rivals=tuple([i for i in candidates[c].rivals if i not in forms]),
                excludes=tuple([i for i in forms if i != c]),
                form=candidates[c].name,
                powers=form.estimated,
            )
    return candidates


def _named_columns(
    codings: Sequence[Coding],
    blocks: Sequence[Block],
    variables: Mapping[int, Variable],
    encoders: Mapping[int, Encoder],
    removed: Sequence[Sequence[Variable]],
) -> tuple[list[Coding], list[Block]]:
    """The blocks of a formula that adds or takes away single columns, with no column twice."""
    first = {x.name: i for i, x in reversed(list(variables.items()))}
    taken: set[frozenset[tuple[str, str]]] = set()

    def key(block: Block, part: tuple[int, ...]) -> frozenset[tuple[str, str]]:
        own = zip(block.variables, block.full, part, strict=True)
        return frozenset((encoders[i].name, encoders[i].suffix(full, j)) for i, full, j in own)

    def named(block: Block, wanted: Sequence[Variable]) -> list[tuple[int, ...]]:
        suffixes = {(x.name, x.suffix) for x in wanted if x.suffix}
        if parts := [part for part in block.parts if suffixes <= key(block, part)]:
            return parts
        label = ":".join(x.name + x.suffix for x in wanted)
        raise FormulaError(
            f"The term {block.name(encoders)} has no column {label}. Its columns are "
            f"{listing(block.labels(encoders))}."
        )

    found = []
    for coding, block in zip(codings, blocks, strict=True):
        own = [variables[i] for i in block.variables]
        if any(x.suffix for x in own):
            levels = [
                x.suffix in encoders[i].levels for i, x in zip(block.variables, own, strict=True)
            ]
            full = tuple(map(operator.or_, block.full, levels))
            block = whole_block(tuple(first[x.name] for x in own), full, encoders)
            parts = named(block, own)
        else:
            alike = (x for x in removed if {y.name for y in x} == {y.name for y in own})
            gone = {part for wanted in alike for part in named(block, wanted)}
            parts = [part for part in block.parts if part not in gone]
            block = block._replace(variables=tuple(first[x.name] for x in own))
        if parts := [part for part in parts if key(block, part) not in taken]:
            taken.update(key(block, part) for part in parts)
            found.append((coding, block._replace(parts=tuple(parts))))
    return [coding for coding, _ in found], [block for _, block in found]


def _check_width(
    terms: list[Term], codings: list[Coding], encoders: Mapping[int, Encoder], n: int
) -> None:
    """Count the columns before any is named: crossed factors multiply."""
    width = held_as_codes = 0
    for coding in codings:
        size = 1
        for i, full in zip(terms[coding.term], coding.full, strict=True):
            size *= encoders[i].size(full)
        width += size
        held_as_codes += size * (len(coding.full) == 1 and size >= MANY_LEVELS)
    if width > max(MAX_COLUMNS, len(terms)):
        raise too_large(f"more than the limit of {MAX_COLUMNS:,} columns")
    reserve(n, width - held_as_codes)


def _told_apart(
    blocks: Sequence[Block], encoders: Mapping[int, Encoder], variables: Mapping[int, Variable]
) -> dict[int, Encoder]:
    """The encoders, with brackets for those whose columns R would name like another's."""
    codings = {pair for b in blocks for pair in zip(b.variables, b.full, strict=True)}
    codings = {(i, full) for i, full in codings if not variables[i].form}  # these share columns
    labels = {
        (encoders[i].label(full, j), i)
        for i, full in codings
        for j in range(encoders[i].size(full))
    }
    owners = Counter(label for label, _ in {(label, encoders[i].name) for label, i in labels})
    twins = {encoders[i].name for label, i in labels if owners[label] > 1}
    return {i: e._replace(bracketed=True) if e.name in twins else e for i, e in encoders.items()}
