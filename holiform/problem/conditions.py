"""Conditions on a subset's fit. These definitions decide validity for every engine."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import singledispatch
from typing import ClassVar

import numpy as np

from holiform.errors import ArgumentTypeError, literal
from holiform.fitting import residual_tests, significance
from holiform.fitting.constrained import INTERCEPT, Restriction, constrain
from holiform.fitting.inflation import inflation_factors
from holiform.fitting.losses.absorbed import AbsorbedLoss
from holiform.fitting.sample import Sample
from holiform.fitting.sandwich import Heteroskedastic
from holiform.fitting.subset import SubsetFit, to_raw_scale
from holiform.problem.clauses import Origin
from holiform.problem.trial import CandidateModel, Member, Trial
from holiform.support.arrays import Floats, Ints, Subset


class Kind(enum.Enum):
    """What becomes of a condition when no subset is valid."""

    FIRM = enum.auto()
    """Holds even for the closest model."""
    OWN = enum.auto()
    """A user's function: the closest model may fail it only if no subset passes it."""
    SIGNIFICANCE = enum.auto()
    LINEARITY = enum.auto()
    VARIANCE = enum.auto()


class Topic(enum.Enum):
    """What a verdict is about, where summaries and advice treat it specially."""

    SIGNIFICANCE = "significance"
    """The test that the `significance` option imposes."""
    EQUAL_VARIANCE = "equal variance"
    VARIANCE_TEST = "variance test"
    """One of the two tests behind `EQUAL_VARIANCE`."""
    DISPERSION = "dispersion"
    OTHER = "other"


@dataclass(frozen=True)
class Verdict:
    """One line of a model's diagnostics. Numbers that do not apply are NaN."""

    check: str
    """Its name in print."""
    passed: bool
    statistic: float = np.nan
    pvalue: float = np.nan
    limit: float = np.nan
    term: str | None = None
    imposed: bool = True
    topic: Topic = Topic.OTHER
    separating: bool = False
    """Whether the term separates the data, and so was tested by likelihood ratio."""


@dataclass(frozen=True)
class Condition(ABC):
    """Something that a valid subset's fit must satisfy."""

    source: str
    """The option or rule that asked for it, as the user wrote it."""
    rule: int | None = field(default=None, kw_only=True)
    """As in a `Clause`."""
    kind: ClassVar[Kind] = Kind.FIRM

    @property
    def origin(self) -> Origin:
        return Origin(self.source, self.rule)

    @abstractmethod
    def judge(self, trial: Trial) -> list[Verdict]:
        """Verdicts that must all pass."""

    def holds(self, trial: Trial) -> bool:
        return all(verdict.passed for verdict in self.judge(trial))


@dataclass(frozen=True)
class TermsSignificant(Condition):
    level: float
    test: str = "t"
    """One of `significance.TESTS`, or "sandwich" for the sample's own covariance. Engines may
    assume classical errors only for "t" and "z"."""
    resamples: int = 999
    seed: int = 0
    normal: bool = False
    """Whether a "sandwich" test takes normal quantiles."""
    kind = Kind.SIGNIFICANCE

    def uses_normal(self, sample: Sample) -> bool:
        return self.test == "z" or self.normal or sample.family.fixed_dispersion

    def judge(self, trial: Trial) -> list[Verdict]:
        name, topic = f"significance ({self.test})", Topic.OTHER
        if self.test == "t" or trial.fit.sample.sandwich is not None:
            name, topic = "significance", Topic.SIGNIFICANCE
        tested = [member for member in trial.members if member.tested]
        usual = self._outcomes(trial, [m for m in tested if not trial.separates(m.index)])
        verdicts = []
        for member in tested:
            separating = member.index not in usual
            statistic, p = _by_deviance(trial, member) if separating else usual[member.index]
            verdicts.append(
                Verdict(
                    name,
                    p <= self.level,
                    statistic,
                    p,
                    self.level,
                    member.name,
                    topic=topic,
                    separating=separating,
                )
            )
        return verdicts

    def _outcomes(self, trial: Trial, members: list[Member]) -> dict[int, residual_tests.Outcome]:
        fit = trial.fit
        if not members:
            return {}
        if self.test == "bootstrap":
            draws = significance.bootstrap_coefficients(fit, self.resamples, self.seed)
            return {
                m.index: significance.percentile_test(m.part(fit.coef), m.part(draws.T).T)
                for m in members
            }
        covariance = fit.covariance(Heteroskedastic(3) if self.test == "hc3" else None)
        df = np.inf if self.uses_normal(fit.sample) else fit.df_resid
        doubtful = fit.sample.sandwich is not None and fit.deviance > fit.sample.negligible
        usual, outcomes = fit.classical, {}
        for member in members:
            if member.drop is not None:
                gain, rank = member.drop(False)
                outcomes[member.index] = significance.gain_test(fit, gain, rank, np.isinf(df))
                continue
            own = replace(covariance, root=member.part(covariance.root))
            classical = replace(usual, root=member.part(usual.root))
            held_at_zero = not len(own.root)
            if held_at_zero or (doubtful and not significance.is_testable(own, classical)):
                outcomes[member.index] = residual_tests.Outcome(0.0, 1.0)
            else:
                outcomes[member.index] = significance.wald(member.part(fit.coef), own.matrix, df)
        return outcomes


def _by_deviance(trial: Trial, member: Member) -> residual_tests.Outcome:
    if member.drop is not None:
        return significance.gain_test(trial.fit, *member.drop(True))
    own = trial.fit.columns[member.place] if member.dropped is None else member.dropped
    rest = trial.fit.without(own)
    if rest is not None and trial.binding is not None:
        rest, _ = constrain(rest, trial.restrictions) or (rest, None)
    return significance.compare_fits(trial.fit, rest)


@dataclass(frozen=True)
class ResidualTest(Condition):
    """A test whose rejection, at `level`, makes a subset invalid."""

    level: float
    name: ClassVar[str]
    topic: ClassVar[Topic] = Topic.OTHER

    @abstractmethod
    def outcome(self, trial: Trial) -> residual_tests.Outcome: ...

    def judge(self, trial: Trial) -> list[Verdict]:
        exact = trial.fit.deviance <= trial.fit.sample.negligible
        statistic, pvalue = (0.0, 1.0) if exact else self.outcome(trial)
        return [
            Verdict(self.name, pvalue > self.level, statistic, pvalue, self.level, topic=self.topic)
        ]


@singledispatch
def variance_tests(fit: SubsetFit) -> tuple[residual_tests.Outcome, residual_tests.Outcome]:
    """Chung et al.'s two tests. A fit whose rows are on disk registers its own way."""
    counts, loss = fit.sample.frequencies, fit.sample.loss
    levels = loss.levels if isinstance(loss, AbsorbedLoss) else None
    return (
        residual_tests.slope_test(np.abs(fit.residuals), fit.eta, counts),
        residual_tests.breusch_pagan(
            fit.residuals, fit.basis[:, : len(fit.columns)], counts, levels
        ),
    )


@dataclass(frozen=True)
class EqualVariance(ResidualTest):
    """Fails only when both of Chung et al.'s tests reject, so it reports the larger p-value."""

    name = "equal variance"
    kind = Kind.VARIANCE
    topic = Topic.EQUAL_VARIANCE

    def both(self, trial: Trial) -> tuple[residual_tests.Outcome, residual_tests.Outcome]:
        return variance_tests(trial.fit)

    def outcome(self, trial: Trial) -> residual_tests.Outcome:
        return max(self.both(trial), key=lambda outcome: outcome.pvalue)


@dataclass(frozen=True)
class NoResidualTrend(ResidualTest):
    """Chung et al.'s linearity test, which can reject only if there is no intercept."""

    name = "residual trend"
    kind = Kind.LINEARITY

    def outcome(self, trial: Trial) -> residual_tests.Outcome:
        fit, observed = trial.fit, trial.fit.sample.loss.observed
        fitted = fit.eta * observed.prior**0.5
        return residual_tests.slope_test(fit.residuals, fitted, observed.frequencies)


@dataclass(frozen=True)
class NoCurvature(ResidualTest):
    name = "linearity (RESET)"
    kind = Kind.LINEARITY

    def outcome(self, trial: Trial) -> residual_tests.Outcome:
        fit = trial.fit
        scale, known = np.sqrt(fit.working_weights), fit.sample.family.fixed_dispersion
        basis, nobs = trial.free_basis, fit.sample.nobs
        return residual_tests.reset(fit.pearson, fit.eta, basis, scale, nobs, known)


@dataclass(frozen=True)
class NoAutocorrelation(ResidualTest):
    order: int = 1
    name = "independence"
    kind = Kind.VARIANCE

    def outcome(self, trial: Trial) -> residual_tests.Outcome:
        columns = trial.free_basis * np.sqrt(trial.fit.working_weights)[:, None]
        return residual_tests.breusch_godfrey(trial.fit.pearson, columns, self.order)


@dataclass(frozen=True)
class WithinLimits(Condition):
    """`Problem.trial` fits within these, so a subset fails only if no fit of it can."""

    restrictions: tuple[Restriction, ...]

    def holds(self, trial: Trial) -> bool:
        return trial.is_within or super().holds(trial)

    def judge(self, trial: Trial) -> list[Verdict]:
        fit, verdicts = trial.fit, []
        columns = [INTERCEPT] * fit.sample.intercept + fit.columns.tolist()
        coef = dict(zip(columns, to_raw_scale(fit.sample, fit.columns, fit.coef)[1], strict=False))
        for limit in self.restrictions:
            if not limit.is_bound or limit.columns[0] in coef:
                value = float(np.dot(limit.weights, [coef.get(j, 0.0) for j in limit.columns]))
                passed = trial.is_within or limit.lower <= value <= limit.upper
                verdicts.append(Verdict("constraints", passed, value, term=limit.text()))
        return verdicts


@dataclass(frozen=True)
class Signs(Condition):
    signs: Mapping[int, int]
    """The sign that the coefficient of every kept column of a candidate must have."""

    def judge(self, trial: Trial) -> list[Verdict]:
        verdicts = []
        for member in trial.members:
            lengths = trial.fit.sample.length[trial.fit.columns[member.place]]
            if len(lengths) and (sign := self.signs.get(member.index)):
                worst = float(np.min(sign * trial.fit.coef[member.place] / lengths))
                verdicts.append(Verdict("sign", worst > 0, sign * worst, np.nan, sign, member.name))
        return verdicts


@dataclass(frozen=True)
class Collinearity(Condition):
    """A limit on the correlation matrix of the columns kept.

    Eigenvalues interlace and a VIF only grows with the set, so a superset of a failing set fails
    too, provided that it keeps the same columns of those terms. Engines prune and cut on that.
    """

    limit: float
    name: ClassVar[str]

    @abstractmethod
    def measure(self, correlation: Floats, terms: Sequence[slice]) -> tuple[float, bool]:
        """The statistic and whether it passes. `terms` says where each term's columns lie."""

    def verdict(self, sample: Sample, terms: Sequence[Ints | Subset]) -> Verdict:
        """For terms with these columns."""
        ends = np.cumsum([0, *(len(term) for term in terms if len(term))])
        columns = np.array([column for term in terms for column in term], np.int64)
        matrix = sample.correlation_among(columns) if len(columns) else np.eye(1)
        statistic, passed = self.measure(matrix, list(map(slice, ends, ends[1:])))
        return Verdict(self.name, passed, statistic, limit=self.limit)

    def judge(self, trial: Trial) -> list[Verdict]:
        return [self.verdict(trial.fit.sample, [trial.fit.columns[m.place] for m in trial.members])]


@dataclass(frozen=True)
class InflationLimit(Collinearity):
    name = "largest VIF"

    def measure(self, correlation: Floats, terms: Sequence[slice]) -> tuple[float, bool]:
        largest = max(inflation_factors(correlation, terms), default=1.0)
        return largest, largest <= self.limit * (1 + 1e-12)


@dataclass(frozen=True)
class ConditionLimit(Collinearity):
    name = "condition number"

    def measure(self, correlation: Floats, terms: Sequence[slice]) -> tuple[float, bool]:
        values = np.maximum(np.linalg.eigvalsh(correlation), 1e-300)
        ratio = float(values[-1] / values[0])
        return ratio, ratio <= self.limit * (1 + 1e-12)


@dataclass(frozen=True)
class EigenvalueFloor(Collinearity):
    name = "smallest eigenvalue"

    def measure(self, correlation: Floats, terms: Sequence[slice]) -> tuple[float, bool]:
        least = max(float(np.linalg.eigvalsh(correlation)[0]), 1e-300)
        return least, least >= self.limit * (1 - 1e-12)


@dataclass(frozen=True)
class OwnCheck(Condition):
    function: Callable[[CandidateModel], object]
    kind = Kind.OWN

    def judge(self, trial: Trial) -> list[Verdict]:
        answer = self.function(CandidateModel(trial))
        if answer is None or np.ndim(answer) != 0 or isinstance(answer, str):  # type: ignore[arg-type]
            raise ArgumentTypeError(
                f"{self.source} must return {literal(True)} or {literal(False)}, "
                f"not {type(answer).__name__}."
            )
        return [Verdict(self.source, bool(answer))]
