"""Write a variable's tree in another language, with what it learned as constants."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from holiform.data.columns import Column, as_days, as_factor
from holiform.errors import OptionError
from holiform.formula.evaluate.environment import Environment
from holiform.formula.evaluate.expressions import evaluate_part, reads_rows
from holiform.formula.evaluate.functions import ELEMENTWISE, FUNCTIONS, SUMMARIES
from holiform.formula.evaluate.invocation import Invocation, match_arguments, numeric
from holiform.formula.language.deparse import spell
from holiform.formula.language.syntax import COMPARISONS, Call, Constant, Name, Node
from holiform.matrix.encoders import Encoder
from holiform.matrix.portable.languages import Language, Python, R, is_operand
from holiform.matrix.portable.pieces import polynomial_pieces, spline_pieces
from holiform.matrix.recipe import Recipe
from holiform.support.arrays import Floats

_FACTORS = ("factor", "as.factor", "ordered", "as.ordered", "relevel", "C")


class Value(NamedTuple):
    """Code, and what is known of its value.

    `kind` is that of a `Column`, with dates in days. The levels of a factor are values of the
    type that `storage` names, and `renamed` maps a level's label back to its value's. `series`
    marks a pandas series, and `clock` is the code for a time on the clock of its zone.
    """

    code: str
    kind: str = "numeric"
    storage: str = ""
    width: int = 1
    series: bool = False
    renamed: Mapping[str, str] | None = None
    clock: str = ""

    @property
    def coded(self) -> bool:
        return self.kind in ("text", "factor", "ordered")


class Writer:
    """Writes the expressions of one variable."""

    def __init__(self, language: Language, recipe: Recipe, encoder: Encoder) -> None:
        self.language, self.recipe = language, recipe
        self.learned = {**recipe.outside.learned, **encoder.learned}
        columns = dict.fromkeys(encoder.sources, numeric(0.0))
        self.rows = Environment(columns, pd.RangeIndex(1), recipe.outside, "validate")

    def value(self, node: Node) -> Value:
        if not reads_rows(node, self.rows):
            column = self._constant(node)
            code = self.language.literal(self._items(column)[0])
            return Value(f"({code})" if code[0] == "-" else code, column.kind)
        if isinstance(node, Name):
            return self._column(node.text)
        assert isinstance(node, Call)
        if node.function in self.recipe.outside.functions:
            return self._own_call(node)
        named, rest = match_arguments(node, FUNCTIONS[node.function])
        given = {key: node.args[i] for key, i in named.items()}
        return self._call(node, given, [node.args[i] for i in rest])

    def number(self, node: Node) -> str:
        value = self.value(node)
        is_boolean = value.kind == "logical" and isinstance(self.language, Python)
        return f"({value.code} * 1.0)" if is_boolean else value.code

    def gaps(self, node: Node) -> str:
        """Whether the expression is missing, for each row."""
        language = self.language
        tests: dict[str, None] = {}
        for part in self.rows.inputs(node):
            if isinstance(part, Name):
                padded = self.recipe.type_of(part.text).storage == "padded"
                test = language.is_missing(language.name(part.text), padded)
            else:
                series = f"__import__('pandas').Series({self.value(part).code}).isna().to_numpy()"
                test = series if isinstance(language, Python) else f"is.na({self.value(part).code})"
            tests[test] = None
        return f"({' | '.join(tests)})" if len(tests) > 1 else next(iter(tests))

    def levels(self, value: Value, labels: Any) -> tuple[Value, list[str]]:
        """The value as a factor, and the literal that it equals at each of these levels."""
        labels = [(value.renamed or {}).get(label, label) for label in labels]
        value = self.as_factor(value)
        items: list[Any] = labels
        if value.storage == "logical":
            items = [{"TRUE": True, "FALSE": False}.get(x.upper(), x) for x in labels]
        elif value.storage == "date":
            items = as_days(pd.to_datetime(labels, format="ISO8601")).tolist()
        elif value.storage == "number":
            items = [_as_number(label) for label in labels]
            if any(isinstance(item, float) for item in items):
                value = value._replace(code=self.language.rounded(value.code), series=False)
        return value, [self.language.literal(item) for item in items]

    def is_among(self, value: Value, labels: Any) -> str:
        value, literals = self.levels(value, labels)
        return self.language.is_among(value.code, literals, value.series)

    def codes(self, value: Value, labels: Any) -> str:
        """Each row's position among these levels, counted from one."""
        value, literals = self.levels(value, labels)
        places = range(1, len(literals) + 1)
        return self.language.lookup(value.code, literals, places, value.series)

    @staticmethod
    def as_factor(value: Value) -> Value:
        if value.coded:
            return value
        storage = "number" if value.kind == "numeric" else value.kind
        return value._replace(code=value.clock or value.code, kind="factor", storage=storage)

    def _constant(self, node: Node) -> Column:
        with np.errstate(all="ignore"):
            return evaluate_part(self._with_summaries(node), self.rows, self.learned)

    def _with_summaries(self, node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        if node.function in SUMMARIES and spell(node) in self.learned:
            return Call("c", tuple(map(Constant, np.ravel(self.learned[spell(node)]).tolist())))
        return Call(node.function, tuple(map(self._with_summaries, node.args)), node.keys)

    @staticmethod
    def _items(column: Column) -> list[Any]:
        if column.coded:
            return [column.levels[code] for code in column.values if code >= 0]
        return list(column.values.astype(bool if column.kind == "logical" else float).tolist())

    def _labels(self, node: Node) -> list[str]:
        return self._items(as_factor(self._constant(node)))

    def _column(self, name: str) -> Value:
        language, (kind, zone, storage, width) = self.language, self.recipe.type_of(name)
        code, python = language.name(name), isinstance(language, Python)
        if kind == "date":
            clock = language.days(code, kind, zone) if zone else ""
            return Value(language.days(code, kind), kind, clock=clock)
        if storage == "duration":
            return Value(language.days(code, storage))
        if storage == "padded":
            code = f"{code}.str.strip()" if python else f"trimws({code})"
        elif python and (storage == "other" or width > 1):
            if kind == "numeric":
                return Value(language.as_float(code), width=width)
            code = f"{code}.isin([True])" if kind == "logical" else f"{code}.astype('str')"
        return Value(code, kind, storage, width, series=python)

    def _own_call(self, node: Call) -> Value:
        """The function must be at hand where the formula is used."""
        language, args = self.language, []
        for key, arg in node.named():
            if reads_rows(arg, self.rows):
                value = self.value(arg)
                code, dtype = value.code, {"logical": "bool"}.get(value.kind, "float")
                dtype = "object" if value.coded else dtype
            else:
                items = self._items(self._constant(arg))
                code, dtype = language.vector(map(language.literal, items)), ""
                if len(items) == 1:
                    whole = isinstance(items[0], float) and items[0].is_integer()
                    code, dtype = language.literal(int(items[0]) if whole else items[0]), "none"
            if isinstance(language, Python) and dtype != "none":
                code = language.call("array", code, *([f"'{dtype}'"] if dtype else []))
            args.append(f"{key}={code}" if key else code)
        code = f"{node.function}({', '.join(args)})"
        return Value(language.call("asarray", code) if isinstance(language, Python) else code)

    def _call(self, node: Call, given: dict[str, Node], rest: list[Node]) -> Value:
        language, function = self.language, node.function
        python = isinstance(language, Python)
        if function in ("(", "I", "offset"):
            inner = self.value(given["x"])
            return inner if is_operand(inner.code) else inner._replace(code=f"({inner.code})")
        if function in ("+", "-", "*", "/", "^"):
            return self._arithmetic(node)
        if function in COMPARISONS:
            return Value(self._comparison(node), "logical")
        if function in ("&", "|", "!"):
            args = [self.operand(arg) for arg in node.args]
            return Value(language.call(function, *args), "logical")
        if function == "%in%":
            labels = self._labels(given["table"])
            return Value(self.is_among(self.value(given["x"]), labels), "logical")
        if function in _FACTORS:
            return self._factor(node, given)
        if function in ("poly", "bs", "ns", "cr", "cc"):
            return self._basis(node, given)
        if function == "te":
            return self._tensor_product(node, rest)
        if function in ("c", "cbind") and len(rest) == 1:
            return self.value(Call("(", (rest[0],)))
        if function == "cbind":
            return Value(language.bind(*map(self.number, rest)), width=len(rest))
        if function == "ifelse":
            test, yes, no = (self.value(given[key]) for key in ("test", "yes", "no"))
            if yes.coded and not python:
                yes, no = (x._replace(code=f"as.character({x.code})") for x in (yes, no))
            kind = "text" if yes.coded else "logical" if yes.kind == no.kind == "logical" else ""
            return Value(language.call(function, test.code, yes.code, no.code), kind or "numeric")
        if function == "scale":
            centre, spread = (self.value(Constant(x)).code for x in self.learned[spell(node)])
            return Value(f"(({self.operand(given['x'])} - {centre}) / {spread})")
        if function in ("as.numeric", "as.Date"):
            return self._conversion(node, given["x"])
        if function == "log" and "base" in given:
            top, bottom = (language.call("log", self.number(given[k])) for k in ("x", "base"))
            return Value(f"({top} / {bottom})")
        if function == "round" and "digits" in given:
            digits = str(int(self._constant(given["digits"]).values[0]))
            return Value(language.call("round", self.number(given["x"]), digits))
        if function in (*ELEMENTWISE, "log", "round", "pmin", "pmax", "%%", "%/%"):
            write = self.number if function[0].isalpha() else self.operand
            return Value(language.call(function, *map(write, given.values())))
        raise OptionError(f"{spell(node)} has no counterpart in that language.")

    def operand(self, node: Node) -> str:
        code = self.number(node)
        return code if is_operand(code) else f"({code})"

    def _arithmetic(self, node: Call) -> Value:
        """Both languages give these operators the same precedence, so the tree is kept."""
        sign, python = node.function, isinstance(self.language, Python)
        values = [self.value(arg) for arg in node.args]
        codes = [f"({x.code} * 1.0)" if python and x.kind == "logical" else x.code for x in values]
        whole = all(value.storage == "number" for value in values)
        if len(codes) == 1:
            return Value(sign + codes[0], storage="number" * whole)
        if whole and sign in "*^":  # Integers would overflow.
            codes[0], whole = self.language.as_float(codes[0]), False
        tight = sign in "/^" and not python
        sign = "**" if python and sign == "^" else sign
        code = (sign if tight else f" {sign} ").join(codes)
        return Value(code, storage="number" * (whole and sign != "/"))

    def _comparison(self, node: Call) -> str:
        sides = [self.value(arg) for arg in node.args]
        fixed = [not reads_rows(arg, self.rows) for arg in node.args]
        codes = [side.code for side in sides]
        if any(side.kind == "date" for side in sides):
            if not all(side.clock for side in sides):
                codes = [side.clock or side.code for side in sides]
            for i in (i for i, side in enumerate(sides) if side.coded):
                codes[i] = self.value(Call("as.Date", (node.args[i],))).code
        elif (order := self.learned.get(spell(node))) is not None:
            for i, arg in enumerate(node.args):
                if fixed[i]:
                    place = as_factor(self._constant(arg)).recoded(order).values[0]
                    codes[i] = str(place + 1)
                else:
                    codes[i] = self.codes(sides[i], order)
        elif any(side.coded for side in sides) and any(fixed):
            same = self.is_among(sides[fixed[0]], self._labels(node.args[fixed[1]]))
            return same if node.function == "==" else self.language.call("!", same)
        elif any(side.coded for side in sides):
            if isinstance(self.language, R):
                codes = [f"as.character({code})" for code in codes]
            else:
                codes = [self.language.call("asarray", code, "'object'") for code in codes]
        return f"({f' {node.function} '.join(codes)})"

    def _factor(self, node: Call, given: dict[str, Node]) -> Value:
        """The order of the levels and their contrasts are in the variable's encoder."""
        value = self.as_factor(self.value(given["x"]))
        if "labels" in given:
            before = [(value.renamed or {}).get(x, x) for x in self.learned[spell(node)]]
            renamed = dict(zip(self._labels(given["labels"]), before, strict=True))
            value = value._replace(renamed=renamed)
        return value._replace(kind="factor")

    def _conversion(self, node: Call, arg: Node) -> Value:
        language, value = self.language, self.value(arg)
        if node.function == "as.Date":
            days = language.days(value.code, "date") if value.coded else value.clock or value.code
            return Value(language.call("floor", days), "date")
        if spell(node) in self.learned:
            return Value(self.codes(value, self.learned[spell(node)]))
        is_text = value.coded and isinstance(language, R)
        return Value(language.as_float(f"as.character({value.code})" if is_text else value.code))

    def _basis(self, node: Call, given: dict[str, Node]) -> Value:
        language, function, x = self.language, node.function, self.operand(given["x"])
        options = {key: self._constant(arg) for key, arg in given.items() if key != "x"}
        call = Invocation(node, [], self.learned, "validate")

        def basis(values: Floats) -> Floats:
            return FUNCTIONS[function](call, numeric(values), **options).values

        learned, width = self.learned.get(spell(node)), basis(np.ones(1)).shape[1]
        degree = width if function == "poly" else call.count(options.get("degree"), "degree", 3)
        if isinstance(language, R) and function in ("poly", "bs", "ns"):
            intercept = call.flag(options.get("intercept"), "intercept")
            code = _r_basis(language, function, x, degree, intercept, learned)
        elif learned is None:
            powers = language.numbers(range(1, degree + 1))
            code = language.call("power.outer", language.as_float(x), powers)
        else:
            if function == "poly":
                pieces = polynomial_pieces(basis, learned[0][0], 2 * learned[2][1], degree)
            else:
                knots = learned[0] if function in ("cr", "cc") else learned[0] + learned[1]
                pieces = spline_pieces(basis, knots, degree, natural=function in ("ns", "cr"))
            if function == "cc":
                start, period = (
                    self.value(Constant(c)).code for c in (knots[0], knots[-1] - knots[0])
                )
                x = f"({start} + {language.call('%%', f'({x} - {start})', period)})"
            code = language.times(language.powers(x, pieces), pieces.coefficients)
        return Value(language.pick(code, 0) if width == 1 else code, width=width)

    def _tensor_product(self, node: Call, args: list[Node]) -> Value:
        import patsy

        language, bases = self.language, [self.value(arg) for arg in args]
        widths = [basis.width for basis in bases]
        width = math.prod(widths)
        places = np.unravel_index(range(width), widths)  # the last basis changes fastest
        parts = [
            language.pick(language.bind(basis.code), columns.tolist())
            for basis, columns in zip(bases, places, strict=True)
        ]
        code = f"({' * '.join(parts)})"
        if (constraint := self.learned.get(spell(node))) is not None:
            code = language.times(code, patsy.te(np.eye(width), constraints=constraint))
            width -= 1
        return Value(language.pick(code, 0) if width == 1 else code, width=width)


def _r_basis(language: R, function: str, x: str, degree: int, intercept: bool, learned: Any) -> str:
    if function == "poly":
        if learned is None:
            return f"poly({x}, {degree}, raw = TRUE)"
        (origin,), centres, norms = learned
        alpha = language.numbers(origin + np.array(centres))
        norm2 = language.numbers([1.0, *np.cumprod(np.square(norms))])
        return f"poly({x}, degree = {degree}, coefs = list(alpha = {alpha}, norm2 = {norm2}))"
    inner, ends = map(language.numbers, learned)
    options = [f"knots = {inner}"] * bool(learned[0]) + [f"Boundary.knots = {ends}"]
    options += [f"degree = {degree}"] * (degree != 3) + ["intercept = TRUE"] * intercept
    return f"splines::{function}({', '.join([x, *options])})"


def _as_number(label: str) -> float | str:
    try:
        value = float(label)
    except ValueError:
        return label
    return (
        int(label) if label.lstrip("-").isdigit() else int(value) if value.is_integer() else value
    )
