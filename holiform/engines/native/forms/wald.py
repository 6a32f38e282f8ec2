"""The classical test of a term in least squares, for many subsets at once."""

from __future__ import annotations

import numpy as np

from holiform.engines.native.forms.slots import Slots
from holiform.fitting.significance import critical_wald
from holiform.problem.conditions import TermsSignificant
from holiform.problem.problem import Problem
from holiform.support.arrays import Floats, Ints

_CLEARLY = 0.999


class WaldScreen:
    """It rejects only what clearly fails, and leaves the rest to the definition."""

    def __init__(self, problem: Problem, slots: Slots, least: Ints) -> None:
        sample, self._least = problem.sample, least
        usable = sample.family.is_gaussian and sample.sandwich is None
        usable = usable and not problem.penalty and not problem.restrictions
        tests = (c for c in problem.conditions if isinstance(c, TermsSignificant) and usable)
        self._test = next((test for test in tests if test.test in ("t", "z")), None)
        self._df = sample.nobs - sample.intercept
        self._normal = self._test is not None and self._test.uses_normal(sample)
        self.tested = slots.present & (least > 0) & (self._test is not None)
        """The options that are tested in every subset."""
        self.tested[slots.option[list(problem.exempt.union(*problem.margins))]] = False

    def shares(self, options: Ints, columns: int) -> Floats:
        """How much more a fit of at least so many columns must leave without each of these.

        A term is significant if RSS(without) ≥ RSS·(1 + critical/df). That share only grows with
        the rank of the term and of the fit.
        """
        if self._test is None:
            return np.zeros(len(options))
        df, ranks = max(self._df - columns, 1), np.maximum(self._least[options], 1).astype(float)
        critical = critical_wald(self._test.level, ranks, None if self._normal else np.array(df))
        return _CLEARLY * critical / df * self.tested[options]
