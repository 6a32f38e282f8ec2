"""Translate patsy's and NumPy's spellings into R's, so that the rest sees one language."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from typing import Any

from holiform.errors import ArgumentTypeError, FormulaError
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import (
    BINARY,
    Call,
    Constant,
    Name,
    Node,
    check_depth,
    is_call,
    parse,
)
from holiform.support.spelling import spell_name, spell_number

_MODULES = ("np", "numpy", "math")
_NUMPY_NAMES = {
    **{name: name for name in ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs")},
    **{name: name for name in ("sin", "cos", "tan", "tanh", "floor", "round", "sign")},
    **{name: name for name in ("mean", "median", "min", "max", "sum")},
    "absolute": "abs",
    "fabs": "abs",
    "ceil": "ceiling",
    "arctan": "atan",
    "arcsin": "asin",
    "arcsinh": "asinh",
    "minimum": "pmin",
    "maximum": "pmax",
    "where": "ifelse",
}
_CONTRASTS = {"Sum": "contr.sum", "Helmert": "contr.helmert", "Poly": "contr.poly"}
_NAMES: dict[str, Node] = {
    "True": Constant(True),
    "False": Constant(False),
    **{f"{module}.pi": Name("pi") for module in _MODULES},
}


def formula_text(formula: Any) -> str:
    """The text of a formula given as a string, a `patsy.ModelDesc` or a `formulaic.Formula`."""
    if isinstance(formula, str):
        return str(formula)
    if hasattr(formula, "rhs_termlist"):
        return _written(formula.lhs_termlist, formula.rhs_termlist, _patsy_factor)
    if type(formula).__module__.startswith("formulaic.formula"):
        sides = [getattr(formula, side, None) for side in ("lhs", "rhs")]
        if not all(isinstance(side, Sequence) and type(side) is not tuple for side in sides):
            raise FormulaError(
                "The formula needs a response, a ~ and one list of terms, with no |. It is "
                f"{' '.join(str(formula).split())[:80]!r}."
            )
        return _written(sides[0], sides[1], _formulaic_factor)
    raise ArgumentTypeError(
        f'formula must be text such as "y ~ x + z", not {type(formula).__name__}. '
        "The formula comes first and the data second."
    )


def translate(node: Node, taken: Container[str]) -> Node:
    """R's form of one variable. Names in `taken` belong to the user and are left alone."""
    check_depth(node)
    return _translate(node, taken)


def _written(left: Any, right: Any, write: Callable[[Any], str]) -> str:
    """Another library's lists of terms as text. Its intercept is a term without variables."""
    response, terms = (
        [":".join(map(write, term.factors)) or "1" for term in x] for x in (left, right)
    )
    terms = [term for term in terms if term != "1"] if "1" in terms else ["0", *terms]
    written = (
        response[0] if len(response) == 1 else f"cbind({', '.join(response)})" * bool(response)
    )
    return f"{written} ~ {' + '.join(terms) or '1'}"


def _patsy_factor(factor: Any) -> str:
    return _as_variable(factor.code) if hasattr(factor, "code") else spell_name(factor.name())


def _formulaic_factor(factor: Any) -> str:
    is_name = factor.eval_method.value == "lookup"
    return spell_name(factor.expr) if is_name else _as_variable(factor.expr)


def _as_variable(code: str) -> str:
    """A factor's code is arithmetic, even where it looks like formula operators."""
    return f"I({code})" if is_call(parse(code), *BINARY, "(") else code


def _translate(node: Node, taken: Container[str]) -> Node:
    if isinstance(node, Name) and node.text not in taken:
        return _NAMES.get(node.text, node)
    if not isinstance(node, Call):
        return node
    args = tuple([_translate(arg, taken) for arg in node.args])
    keys = tuple("intercept" if key == "include_intercept" else key for key in node.keys)
    call = Call(node.function, args, keys if node.function == "bs" else node.keys)
    return call if f"{call.function}()" in taken else _rewrite(call)


def _rewrite(call: Call) -> Node:
    function, args = call.function, call.args
    module, _, member = function.partition(".")
    if module in _MODULES:
        if member in _NUMPY_NAMES:
            return Call(_NUMPY_NAMES[member], args, call.keys)
        if (member, len(args)) in (("square", 1), ("power", 2), ("pow", 2)):
            base, power, *_ = (*map(_grouped, args), Constant(2.0))
            return Call("I", (Call("^", (base, power)),))
    if function == "Q":
        if len(args) != 1 or not isinstance(args[0], Constant):
            raise FormulaError(f'{spell(call)} needs one quoted name, as in Q("leaf area").')
        return Name(_label(args[0]))
    if function == "bs" and not {"lower_bound", "upper_bound"}.isdisjoint(call.keys):
        given = dict(call.named())
        low = given.get("lower_bound", Call("min", args[:1]))
        high = given.get("upper_bound", Call("max", args[:1]))
        rest = [(key, arg) for key, arg in call.named() if not key.endswith("er_bound")]
        keys, args = zip(*rest, ("Boundary.knots", Call("c", (low, high))), strict=True)
        return Call("bs", args, keys)
    if function == "center" and len(args) == 1:
        return Call("scale", (*args, Constant(False)), ("", "scale"))
    if function in ("standardize", "standardise") and len(args) == 1:
        return Call("scale", args)
    return _categorical(call) if function == "C" and args else call


def _categorical(call: Call) -> Node:
    """patsy's C(), which also covers R's C(f, contr.sum)."""
    (_, x), *options = call.named()
    levels = [arg for key, arg in options if key == "levels"]
    contrasts = [arg for key, arg in options if key != "levels"]
    if levels:
        x = Call("factor", (x, levels[0]), ("", "levels"))
    elif not is_call(x, "factor", "as.factor", "ordered", "relevel"):
        x = Call("factor", (x,))
    if not contrasts:
        return x
    contrast = contrasts[0]
    name = contrast.function if isinstance(contrast, Call) else spell(contrast).strip('"')
    given = contrast.args if isinstance(contrast, Call) else ()
    name = _CONTRASTS.get(name, name)
    if len(contrasts) == 1:
        if name in ("Treatment", "contr.treatment") and len(given) == 1:
            # R reads a number here as a position, and patsy as the level itself.
            ref = Constant(_label(given[0])) if isinstance(given[0], Constant) else given[0]
            return Call("relevel", (x, ref), ("", "ref"))
        if name == "Treatment" and not given:
            return x
        if name in (*_CONTRASTS.values(), "contr.treatment") and not given:
            return Call("C", (x, Constant(name)))
    raise FormulaError(
        f"{spell(call)} asks for contrasts that holiform does not have. "
        'Use Treatment("level"), Sum, Helmert or Poly.'
    )


def _label(constant: Constant) -> str:
    value = constant.value
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else spell_number(value)
    return value if isinstance(value, str) else spell(constant)


def _grouped(node: Node) -> Node:
    return Call("(", (node,)) if is_call(node, *BINARY, "!") else node
