"""Join a recipe's variables into a formula that another library codes as holiform did."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator

from holiform.errors import DataWarning, OptionError, warn
from holiform.formula.evaluate.bases import contrast_matrix
from holiform.formula.language.syntax import Call, Name, Node, is_call, parse, walk
from holiform.formula.specials import strata_terms
from holiform.matrix.codings import full_model_codings
from holiform.matrix.encoders import Block, Encoder, whole_block
from holiform.matrix.left_side import is_survival
from holiform.matrix.portable.expressions import Value, Writer
from holiform.matrix.portable.languages import Language, Python, R, bare, is_operand, is_term
from holiform.matrix.recipe import Recipe
from holiform.support.arguments import one_of


def write_formula(recipe: Recipe, dialect: str, response: str, identity_link: bool) -> str:
    """The recipe's formula in a dialect, where on the same rows it gives the same columns.

    A recipe of version 1 does not hold its response, so that is read from the name `response`.
    Python's formulas have no offsets. Under an `identity_link` they are taken from the response.
    """
    dialect = one_of(dialect, "dialect", ("patsy", "formulaic", "r"))
    filled = {x.name for e in recipe.encoders.values() if e.indicator for x in e.summands}
    recipe = recipe.term_by_term()
    language = R() if dialect == "r" else Python(dialect, recipe.masked)
    if recipe.response and is_survival(recipe.response, recipe.outside) and dialect != "r":
        raise OptionError(f'A formula of {dialect} has no Surv(). Ask for the dialect "r".')
    variables = {
        i: _WrittenVariable(language, recipe, e, e.name in filled)
        for i, e in recipe.encoders.items()
    }
    if _is_coded_alike(recipe, isinstance(language, Python)):
        terms = [":".join(variables[i].whole() for i in b.variables) for b in recipe.blocks]
    else:
        terms = [term for block in recipe.blocks for term in _columns(block, variables)]
    terms = [*([] if recipe.intercept else ["0"]), *terms] or ["1"]
    left = _response(language, recipe, response, identity_link)
    offsets = [bare(_WrittenVariable(language, recipe, e).value.code) for e in recipe.offsets]
    if isinstance(language, R):
        terms += [f"offset({offset})" for offset in offsets]
        for term in strata_terms(recipe.strata.node) if recipe.strata else ():
            terms.append(_survival_call(recipe, recipe.strata, term))
    elif offsets and identity_link:
        less = (x if is_operand(x) else f"({x})" for x in offsets)
        left = language.protected(" - ".join([left, *less]))
    elif offsets:
        warn(
            f"A formula of {dialect} has no offsets, so pass {' + '.join(offsets)}, computed on "
            "the data, as offset= where you fit it.",
            DataWarning,
        )
    return f"{left} ~ {' + '.join(terms)}"


def r_expression(recipe: Recipe, encoder: Encoder) -> str:
    """R code that gives a variable of the recipe, with every fill, for any rows."""
    return _WrittenVariable(R(), recipe, encoder, fills_unseen=True).whole()


class _WrittenVariable:
    """One variable as code. Unless it `fills_unseen`, only gaps that the fit saw are filled."""

    def __init__(
        self, language: Language, recipe: Recipe, encoder: Encoder, fills_unseen: bool = False
    ) -> None:
        self.language, self.encoder = language, encoder
        self.writer = Writer(language, recipe, encoder)
        self.value = self.writer.value(encoder.node)
        if encoder.levels and self.value.kind == "numeric":  # from a function of the user's
            self.value = self.value._replace(kind=encoder.kind)
        fills = encoder.indicator or (fills_unseen and encoder.filler)
        self.gaps = self.writer.gaps(encoder.node) if fills else ""

    def whole(self) -> str:
        """A term's factor that has all of the variable's columns."""
        language, encoder = self.language, self.encoder
        if encoder.levels:
            return (
                self._python_factor(language) if isinstance(language, Python) else self._r_factor()
            )
        code = self._numbers()
        if encoder.indicator and isinstance(language, R):
            names = [language.literal(encoder.suffix(False, j)) for j in range(encoder.width + 1)]
            code = language.bind(code, self.gaps)
            return f"structure({code}, dimnames = list(NULL, {language.vector(names)}))"
        return self.as_term(language.bind(code, self.gaps) if encoder.indicator else code)

    def column(self, full: bool, j: int) -> str:
        language, encoder = self.language, self.encoder
        if not encoder.levels:
            if j == encoder.width:
                return language.as_float(self.gaps)
            code = self._numbers()
            return code if encoder.width == 1 else language.pick(code, j)
        value, literals = self._levels()
        if full or not encoder.contrast:
            level = literals[j + (not full)]
            return language.as_float(bare(language.is_among(value.code, [level], value.series)))
        coding = contrast_matrix(encoder.contrast, len(literals))[:, j]
        return language.lookup(value.code, literals, coding, value.series)

    def as_term(self, code: str) -> str:
        return code if is_term(code) else self.language.protected(bare(code))

    def _numbers(self) -> str:
        code = self.value.code
        return self.language.fill(code, self.gaps, self.encoder.filler) if self.gaps else code

    def _levels(self) -> tuple[Value, list[str]]:
        """The factor's values with any gaps filled, and the literal for each of its levels."""
        language, encoder = self.language, self.encoder
        seen = encoder.levels[: len(encoder.levels) - encoder.indicator]
        value, literals = self.writer.levels(self.value, seen)
        if not self.gaps:
            return value, literals
        if isinstance(language, Python):
            literals = [*literals, language.literal(encoder.levels[-1])]
            objects = language.call("asarray", value.code, "'object'")
            return Value(language.call("where", self.gaps, literals[-1], objects)), literals
        filler, codes = str(int(encoder.filler[0]) + 1), self.writer.codes(self.value, seen)
        places = [str(place + 1) for place in range(len(encoder.levels))]
        return Value(language.call("ifelse", self.gaps, filler, codes), storage="place"), places

    def _python_factor(self, language: Python) -> str:
        value, literals = self._levels()
        # formulaic does not take every type of pandas' strings for a factor by itself.
        if self._is_plain_text() and language.library == "patsy":
            return value.code
        return self.as_term(language.factor(bare(value.code), literals, self.encoder.contrast))

    def _r_factor(self) -> str:
        language, encoder = self.language, self.encoder
        if self._is_plain_text() or (encoder.kind == "logical" and not self.gaps):
            return self.as_term(self.value.code)
        value, literals = self._levels()
        labels = language.vector(map(language.literal, encoder.levels))
        if value.storage == "number" and any(len(literal) > 5 for literal in literals):
            # R writes 100000 in two ways, so such levels are matched as numbers.
            code = self.writer.codes(self.value, encoder.levels)
            args = [code, f"levels = 1:{len(literals)}", f"labels = {labels}"]
        else:
            args = [bare(value.code), f"levels = {language.vector(literals)}"]
            if value.renamed or value.storage in ("place", "date"):
                args.append(f"labels = {labels}")
        if encoder.contrast == "contr.poly":
            return language.call("ordered", *args)
        # R's factor() would keep a column ordered.
        code = language.call("factor", *args, *["ordered = FALSE"] * self._was_ordered())
        return f'C({code}, "{encoder.contrast}")' if encoder.contrast else code

    def _was_ordered(self) -> bool:
        kinds = (self.writer.recipe.type_of(name).kind for name in self.encoder.sources)
        return "ordered" in kinds and not self.gaps

    def _is_plain_text(self) -> bool:
        """Whether it is a column of text whose levels any library finds in the same order."""
        encoder = self.encoder
        plain = isinstance(encoder.node, Name) and self.value.kind == "text" and not self.gaps
        return plain and not self.value.storage and list(encoder.levels) == sorted(encoder.levels)


def _columns(block: Block, variables: dict[int, _WrittenVariable]) -> Iterator[str]:
    own = [variables[i] for i in block.variables]
    for part in block.parts:
        codes = [x.column(full, j) for x, full, j in zip(own, block.full, part, strict=True)]
        yield ":".join(x.as_term(code) for x, code in zip(own, codes, strict=True))


def _is_coded_alike(recipe: Recipe, python: bool) -> bool:
    """Whether the library, given whole terms, would choose these very columns."""
    encoders, blocks = recipe.encoders, recipe.blocks
    terms = [tuple(sorted(block.variables)) for block in blocks]
    factors = {i for i, encoder in encoders.items() if encoder.levels}
    if len(set(terms)) < len(terms) or terms != sorted(terms, key=len):
        return False
    for block, coding in zip(
        blocks, full_model_codings(terms, factors, recipe.intercept), strict=True
    ):
        full = tuple(x for _, x in sorted(zip(block.variables, block.full, strict=True)))
        whole = whole_block(block.variables, block.full, encoders)
        if full != coding.full or len(block.parts) != len(whole.parts):
            return False
    if not python:
        return True
    # patsy's rule is not R's, but they agree where every margin is in, and on one factor alone.
    present = {*map(frozenset, terms), *([frozenset[int]()] if recipe.intercept else [])}
    for block in blocks:
        own, numbers = factors.intersection(block.variables), frozenset(block.variables) - factors
        inner = (x for size in range(len(own)) for x in itertools.combinations(own, size))
        if any(block.full):
            if len(own) > 1 or sum(term - factors == numbers for term in present) > 1:
                return False
        elif not all(numbers.union(x) in present for x in inner):
            return False
    return True


def _response(language: Language, recipe: Recipe, name: str, identity_link: bool) -> str:
    if (encoder := recipe.response) is None:
        if isinstance(language, R):
            return name
        encoder, recipe = _old_response(recipe, name, identity_link)
    if is_survival(encoder, recipe.outside):
        return _survival_call(recipe, encoder, encoder.node)
    variable = _WrittenVariable(language, recipe, encoder)
    if isinstance(language, R):
        code = variable.whole()
        return f"factor({code})" if code == encoder.name and encoder.kind == "factor" else code
    if isinstance(node := encoder.node, Call) and is_call(node, "cbind"):
        return " + ".join(variable.as_term(variable.writer.number(arg)) for arg in node.args)
    if len(encoder.levels) > 2:
        return language.protected(f"{variable.writer.codes(variable.value, encoder.levels)} - 1")
    if encoder.kind == "logical":
        return language.as_float(bare(variable.value.code))
    return variable.as_term(variable.column(True, 1)) if encoder.levels else variable.whole()


def _survival_call(recipe: Recipe, encoder: Encoder | None, node: Node) -> str:
    """`Surv` or `strata` in R, where the survival package must be attached."""
    assert encoder is not None and isinstance(node, Call)
    writer = Writer(R(), recipe, encoder)
    args = [f"{key} = " * bool(key) + bare(writer.value(arg).code) for key, arg in node.named()]
    return f"{node.function}({', '.join(args)})"


def _old_response(recipe: Recipe, name: str, identity_link: bool) -> tuple[Encoder, Recipe]:
    """The response as numbers, for a recipe that does not say what it is."""
    node = parse(name)
    names = (part.text for part in walk(node) if isinstance(part, Name))
    sources = tuple(x for x in names if x not in recipe.outside.constants and x != "pi")
    if isinstance(node, Name) and not identity_link:
        warn(
            f"This model was saved without the type of its response. If {name} is text or "
            "logical, make it 0 and 1 before you fit the formula.",
            DataWarning,
        )
    kinds = {**dict.fromkeys(sources, "numeric"), **recipe.kinds}
    outside = dataclasses.replace(
        recipe.outside, constants={"pi": [math.pi], **recipe.outside.constants}
    )
    return Encoder(name, node, sources, "numeric", {}), dataclasses.replace(
        recipe, kinds=kinds, outside=outside
    )
