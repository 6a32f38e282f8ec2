"""The calls that have a place of their own: `Surv` on the left, `strata` and `fp` on the right."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from holiform.errors import FormulaError
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import Call, Name, Node, is_call, walk
from holiform.formula.variables import Namespace, Variable

_AS_FACTOR = ("factor", "as.factor", "ordered", "as.ordered", "C")


def is_special(node: Node, function: str, names: Namespace) -> bool:
    """Whether this is a call of the built-in function, which one in `env` would hide."""
    return is_call(node, function) and f"{function}()" not in names


def check_place(node: Node, names: Namespace, left: bool) -> None:
    """Refuse a special call inside another, or on the wrong side."""
    for part in walk(node):
        whole = part is node
        if is_special(part, "Surv", names) and not (whole and left):
            raise FormulaError(
                f"{spell(part)} must be the whole response, as in {spell(part)} ~ x + z."
            )
        is_term = is_special(part, "strata", names) or is_special(part, "fp", names)
        if is_term and not (whole and not left):
            raise FormulaError(f"{spell(part)} must be a term of its own, added with +.")


def stratifying_columns(right: Node, names: Namespace) -> Iterator[str]:
    """The columns that are constant within the strata, so that the dot has no use for them."""
    for part in walk(right):
        if isinstance(part, Call) and is_special(part, "strata", names):
            for arg in map(names.translate, part.args):
                while isinstance(arg, Call) and is_call(arg, *_AS_FACTOR) and arg.args:
                    arg = arg.args[0]
                if isinstance(arg, Name):
                    yield arg.text


def crossed_strata(terms: Sequence[Variable]) -> Variable | None:
    """One variable for all `strata` terms."""
    if len(terms) < 2:
        return terms[0] if terms else None
    node = Call("strata", tuple(term.node for term in terms))
    sources = dict.fromkeys(name for term in terms for name in term.sources)
    return Variable(spell(node), node, tuple(sources))


def strata_terms(node: Node) -> list[Call]:
    """The terms that `crossed_strata` joined."""
    assert isinstance(node, Call)
    inner = [arg for arg in node.args if isinstance(arg, Call) and arg.function == "strata"]
    return inner or [node]
