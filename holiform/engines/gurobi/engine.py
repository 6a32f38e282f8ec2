"""The public face of the Gurobi engine: its options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

from holiform.engines.base import Budget, Engine
from holiform.engines.gurobi.parameters import Parameters, read_parameters
from holiform.engines.gurobi.search import CutLoop, Method
from holiform.engines.gurobi.session import open_session
from holiform.engines.gurobi.tangents import METHODS
from holiform.errors import OptionError, literal
from holiform.families.family import Family
from holiform.problem.goal import Goal, Solution
from holiform.problem.problem import Problem
from holiform.support.arguments import as_flag, as_number, as_whole, one_of

_CANONICAL = {("poisson", "log"), ("binomial", "logit")}
"""The likelihoods that the tangent lines are written for."""
_CONFIDENTIAL = ("secret", "password", "accessid", "key", "token")


@dataclass(frozen=True, init=False, repr=False)
class Gurobi(Engine):
    """Solve with Gurobi: pass it as `engine`. It needs ``pip install gurobipy``.

    It takes the Gaussian, Poisson and logit models and their quasi forms.

    Parameters
    ----------
    cuts : {"lazy", "iterative"}
        Cut off subsets that fail a test within one solve (Chung et al.), or solve, cut and solve
        again (Bertsimas and King).
    t_cut : bool
        Add Chung et al.'s relaxed t-test (8g), a least size for each selected coefficient. It
        applies to unpenalised least squares with t or z tests, and never changes the answer.
    big_m : "proved", "sampled", None or float
        How a coefficient is tied to its term's binary variable: by a proved bound where there is
        one and otherwise an indicator; by a bound guessed from random subsets; by indicators
        alone; or by this bound on the standardised coefficients. A guess never gives "optimal".
    tangents : {"lazy", "equal", "area", "gap", "adaptive", "simultaneous"}
        For a likelihood: add tangent lines until the answer is exact, or fix them beforehand in
        one of Saishu et al.'s five ways. Fixed lines never give "optimal".
    lines : int
        How many lines to fix.
    params : dict, optional
        Gurobi's own parameters. They may also be given as keywords, as in ``MIPFocus=1``.
        Those that the proof rests on, such as `PoolSearchMode` or a looser tolerance, are refused.

    Examples
    --------
    >>> Gurobi(t_cut=True, MIPFocus=2)
    Gurobi(t_cut=True, MIPFocus=2)
    """

    cuts: str = "lazy"
    t_cut: bool = False
    big_m: str | float | None = "proved"
    tangents: str = "lazy"
    lines: int = 30
    _params: Parameters = ()

    def __init__(
        self,
        *,
        cuts: str = "lazy",
        t_cut: bool = False,
        big_m: str | float | None = "proved",
        tangents: str = "lazy",
        lines: int = 30,
        params: Mapping[str, float | str] | None = None,
        **keywords: float | str,
    ) -> None:
        if isinstance(big_m, str):
            title = f"big_m (unless it is a number or {literal(None)})"
            big_m = one_of(big_m, title, ("proved", "sampled"))
        elif big_m is not None:
            big_m = as_number(big_m, "big_m", high=1e9, above=True)
        for name in keywords:
            if not name[:1].isupper():
                options = ("cuts", "t_cut", "big_m", "tangents", "lines", "params")
                one_of(name, "An option of Gurobi (its own parameters start in capitals)", options)
        values = {
            "cuts": one_of(cuts, "cuts", ("lazy", "iterative")),
            "t_cut": as_flag(t_cut, "t_cut"),
            "big_m": big_m,
            "tangents": one_of(tangents, "tangents", ("lazy", *METHODS)),
            "lines": as_whole(as_number(lines, "lines", low=1, high=1000), "lines"),
            "_params": read_parameters(params, keywords),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def params(self) -> dict[str, float | str]:
        """Gurobi's own parameters."""
        return dict(self._params)

    def __repr__(self) -> str:
        # Summaries and saved models show the call, so a licence's secrets stay out of it.
        shown = [
            (field.name, getattr(self, field.name))
            for field in fields(self)
            if not field.name.startswith("_") and getattr(self, field.name) != field.default
        ]
        for name, value in self._params:
            shown.append((name, "***" if any(w in name.lower() for w in _CONFIDENTIAL) else value))
        return f"Gurobi({', '.join(f'{name}={value!r}' for name, value in shown)})"

    def _solve(self, problem: Problem, goal: Goal, budget: Budget) -> tuple[Solution, ...]:
        self._check_family(problem.sample.family)
        fixed = None if self.tangents == "lazy" else (self.tangents, self.lines)
        method = Method(self.cuts == "lazy", self.t_cut, self.big_m, fixed)
        with open_session(self._params, budget.n_jobs) as session:
            return CutLoop(problem, goal, budget, method, session).run()

    def _check_family(self, family: Family) -> None:
        if family.is_gaussian and self.tangents != "lazy":
            raise OptionError(
                f'tangents="{self.tangents}" approximates a Poisson or logit likelihood. Least '
                "squares needs no tangents: leave the option out, or set family."
            )
        if (
            not family.is_gaussian
            and (family.distribution.name, family.link.name) not in _CANONICAL
        ):
            raise OptionError(
                f"The {family.name} family with the {family.link.name} link needs the native "
                'engine: use engine="native". Gurobi takes the Gaussian, Poisson and logit models.'
            )
