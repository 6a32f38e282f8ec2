"""Translate patsy's and NumPy's spellings into R's, so that the rest sees one language."""

from __future__ import annotations

from collections.abc import Container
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
    """The text of a formula given as a string or as a `patsy.ModelDesc`."""
    if isinstance(formula, str):
        return str(formula)
    if hasattr(formula, "rhs_termlist"):
        left = [_patsy_term(term) for term in formula.lhs_termlist]
        right = [_patsy_term(term) for term in formula.rhs_termlist if term.factors]
        if len(right) == len(formula.rhs_termlist):
            right.insert(0, "0")
        return f"{' + '.join(left)} ~ {' + '.join(right) or '1'}"
    raise ArgumentTypeError(
        f'formula must be text such as "y ~ x + z", not {type(formula).__name__}. '
        "The formula comes first and the data second."
    )


def translate(node: Node, taken: Container[str]) -> Node:
    """R's form of one variable. Names in `taken` belong to the user and are left alone."""
    check_depth(node)
    return _translate(node, taken)


def _patsy_term(term: Any) -> str:
    parts = []
    for factor in term.factors:
        if not hasattr(factor, "code"):
            parts.append(spell_name(factor.name()))
        else:
            # A factor's code is arithmetic, even where it looks like formula operators.
            arithmetic = is_call(parse(factor.code), *BINARY, "(")
            parts.append(f"I({factor.code})" if arithmetic else factor.code)
    return ":".join(parts)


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
        if name == "Treatment" and len(given) == 1:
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
