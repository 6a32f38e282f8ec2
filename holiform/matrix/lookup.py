"""Find candidates by the names that users give in options and rules."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Mapping, Sequence

from holiform.errors import ArgumentTypeError, FormulaError, OptionError
from holiform.formula.evaluate.functions import FUNCTIONS
from holiform.formula.evaluate.invocation import match_arguments
from holiform.formula.language.deparse import spell
from holiform.formula.language.dialect import translate
from holiform.formula.language.syntax import COMPARISONS, Call, Node, is_call, parse
from holiform.formula.terms import Term, term_names
from holiform.formula.variables import Variable
from holiform.matrix.candidates import Candidate
from holiform.matrix.encoders import Encoder
from holiform.support.spelling import listing, nearest, spell_name


class Directory:
    """Candidates by name. `terms` gives the variables of each candidate's term."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        columns: Sequence[str],
        terms: Mapping[int, Term],
        variables: Mapping[int, Variable],
        encoders: Mapping[int, Encoder],
    ) -> None:
        self.by_name: dict[str, list[int]] = defaultdict(list)
        self.by_term: dict[Term, list[int]] = defaultdict(list)
        self.owner: dict[str, str] = {}
        for c, candidate in enumerate(candidates):
            self.by_name[candidate.name].append(c)
            self.owner.update({columns[j]: candidate.name for j in candidate.columns})
        for c, term in terms.items():
            self.by_term[term].append(c)
        self.forms = {x.form: c for c, x in enumerate(candidates) if x.form}
        self.fractional = {spell(x.form.base): x.form.term for x in variables.values() if x.form}
        self.variable = {variable.name: i for i, variable in variables.items()}
        self.variable.update({encoder.name: i for i, encoder in encoders.items()})
        self.sources = {name for variable in variables.values() for name in variable.sources}

    def find(self, name: str) -> tuple[int, ...]:
        if found := self._match(name):
            return tuple(found)
        if len(terms := self.split(name)) > 1:
            raise OptionError(
                f"{name!r} stands for several terms. Name them apart: {listing(terms)}."
            )
        if name in self.owner:
            raise OptionError(
                f"{name!r} is one column of the term {self.owner[name]}, which enters whole. "
                'Name the term, or use by="column".'
            )
        wrapped = [x for x in self.variable if f"({spell_name(name)})" in x]
        close = wrapped[0] if wrapped else nearest(name, [*self.by_name, *self.variable])
        choices = listing(list(self.by_name)) or "none"
        advice = f"Did you mean {close}?" if close else f"They are {choices}."
        raise OptionError(f"{name!r} is not among the formula's candidates. {advice}")

    def selected(self, term: str) -> tuple[int, ...]:
        """As `find`, for a term as a model spells it: there x is only the line."""
        return (self.forms[term],) if term in self.forms else self.find(term)

    def split(self, text: str) -> list[str]:
        """The name itself if a candidate has it, and else the terms that it writes as a formula."""
        if self._match(text):
            return [text]
        try:
            return term_names(text) or [text]
        except FormulaError:
            return [text]

    def _match(self, name: str) -> list[int] | None:
        if not isinstance(name, str):
            raise ArgumentTypeError(f"A term is named by a string, not by {name!r}.")
        return (
            self.by_name.get(name)
            or self._all_forms(name)
            or self._term([spell_name(name)])
            or self._term(self._parsed(name))
            or self._term([spell_name(part.strip()) for part in name.split(":")])
            or self._loosely(name)
        )

    def _all_forms(self, name: str) -> list[int] | None:
        """Both x and fp(x), with any options, stand for every form of x."""
        if not self.fractional:
            return None
        spellings = [spell_name(name)]
        with contextlib.suppress(FormulaError):
            node = translate(parse(name), self.sources)
            if isinstance(node, Call) and node.function == "fp":
                node = node.args[match_arguments(node, FUNCTIONS["fp"])[0]["x"]]
            spellings.append(spell(node))
        term = next((self.fractional[x] for x in spellings if x in self.fractional), "")
        return self.by_name.get(term)

    def _term(self, names: list[str]) -> list[int] | None:
        if not all(name in self.variable for name in names):
            return None
        return self.by_term.get(tuple(sorted({self.variable[name] for name in names})))

    def _parsed(self, name: str) -> list[str]:
        """R's spelling of each variable in a term, or nothing if the text is not a term."""
        try:
            stack: list[Node] = [parse(name)]
            names = []
            while stack:
                node = stack.pop()
                if isinstance(node, Call) and node.function in (":", "("):
                    stack += node.args
                else:
                    node = translate(node, self.sources)
                    names.append(spell(Call("I", (node,)) if is_call(node, *COMPARISONS) else node))
        except FormulaError:
            return []
        return names

    def _loosely(self, name: str) -> list[int] | None:
        """The one candidate that matches apart from spaces, backticks and the order of parts."""

        def key(text: str) -> list[str]:
            return sorted("".join(text.replace("`", "").replace("'", '"').split()).split(":"))

        wanted = key(name)
        matches = [found for other, found in self.by_name.items() if key(other) == wanted]
        return matches[0] if len(matches) == 1 else None
