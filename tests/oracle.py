"""Random problems, and their answers by plain enumeration.

Nothing here uses holiform's formulas, fits or tests. Columns are built by hand, each subset is
fitted by statsmodels, and every rule is spelled out from its description.
"""

import functools
import itertools
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import optimize, stats
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

import holiform as hf

FAMILIES = {
    ("poisson", "log"): families.Poisson(),
    ("quasipoisson", "log"): families.Poisson(),
    ("binomial", "logit"): families.Binomial(),
    ("binomial", "probit"): families.Binomial(families.links.Probit()),
    ("binomial", "cloglog"): families.Binomial(families.links.CLogLog()),
    ("quasibinomial", "logit"): families.Binomial(),
    ("gamma", "log"): families.Gamma(families.links.Log()),
}


@dataclass
class Case:
    formula: str
    data: pd.DataFrame
    options: dict
    """For `fit`, all but k."""
    blocks: dict
    """The columns of each candidate, in formula order."""
    rivals: list = field(default_factory=list)
    margins: dict = field(default_factory=dict)
    intercept: bool = True

    def fit(self, k, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hf.HoliformWarning)
            return hf.fit(self.formula, self.data, k, **self.options, **options)

    @functools.cached_property
    def _judged(self):
        return {}

    def judge(self, terms):
        if terms not in self._judged:
            self._judged[terms] = _judge(self, terms)
        return self._judged[terms]

    def enumerate(self, k, valid=True):
        """The valid subsets of size k, best first; or all that meet the firm rules."""
        judged = filter(None, map(self.judge, itertools.combinations(self.blocks, k)))
        return sorted((s for s in judged if s.valid or not valid), key=lambda s: s.objective)


@dataclass
class Judged:
    terms: tuple
    columns: int
    deviance: float
    objective: float
    valid: bool
    significant: bool
    variance_pvalue: float


def random_case(seed, family=("gaussian", "identity"), rules=False, penalty=False):
    """Five to nine candidates, with a random mix of everything that shapes a search."""
    rng = np.random.default_rng(seed)
    maybe = lambda chance: rng.random() < chance  # noqa: E731
    gaussian = family[0] == "gaussian"
    n = int(rng.integers(25, 70) if gaussian else rng.integers(70, 120))
    x = rng.normal(size=(n, 4)) + rng.uniform(0, 1.5) * rng.normal(size=(n, 1))
    data = pd.DataFrame(x, columns=["a", "b", "c", "d"]).assign(e=rng.uniform(0.3, 4, n))
    by_column, intercept = maybe(0.25), maybe(0.85)
    blocks = {name: data[[name]].to_numpy() for name in data}
    written, rivals, margins = list(blocks), [], {}

    def offer(name, columns):
        written.append(name)
        blocks[name] = np.asarray(columns, float).reshape(n, -1)

    if maybe(0.4):
        data["s"] = data.a - 2 * data.b + rng.choice([0, 0, 1e-3]) * rng.normal(size=n)
        offer("s", data.s)
    if maybe(0.5):
        offer("log(e)", np.log(data.e))
        rivals.append({"e", "log(e)"})
    if intercept and maybe(0.6):
        data["g"] = rng.permutation(np.resize(["p", "q", "r"], n))
        offer("g", np.column_stack([data.g == "q", data.g == "r"]))
        if by_column:
            blocks["gq"], blocks["gr"] = np.hsplit(blocks.pop("g"), 2)
        elif maybe(0.5):
            offer("c:g", blocks["c"] * blocks["g"])
            margins["c:g"] = {"c", "g"}
    if len(blocks) < 9 and maybe(0.4):
        offer("c:d", data.c * data.d)
        margins.update({} if by_column else {"c:d": {"c", "d"}})

    matrix = np.hstack(list(blocks.values()))
    effects = rng.normal(size=matrix.shape[1]) * (rng.random(matrix.shape[1]) < 0.6)
    eta = (matrix - intercept * matrix.mean(0)) / matrix.std(0) @ effects
    options = {"family": family[0], "link": family[1], "by": "column" if by_column else "term"}
    if maybe(0.3):
        data["w"], options["weights"] = rng.integers(1, 4, n), "w"
    if maybe(0.2):
        data["o"] = rng.normal(size=n) / 4
        written.append("offset(o)")
    if gaussian:
        data["y"] = eta + rng.normal(size=n) * np.exp(rng.choice([0, 0.5]) * x[:, 0])
    else:
        mean = FAMILIES[family].fitted(0.9 * eta / max(eta.std(), 0.5))
        draw = {"poisson": rng.poisson, "gamma": lambda m: rng.gamma(3, m / 3)}
        data["y"] = draw.get(family[0].removeprefix("quasi"), lambda m: rng.binomial(1, m))(mean)

    names = list(blocks)
    pick = lambda count: [str(name) for name in rng.choice(names, count, replace=False)]  # noqa: E731
    options["significance"] = [None, 0.05, 0.05, 0.3][rng.integers(4)]
    if maybe(0.25):
        options["include"] = pick(1)
    if gaussian and maybe(0.35):
        options["residuals"] = float(rng.choice([0.01, 0.2]))
    if rules:
        offered = [
            hf.Together(*pick(2)),
            hf.AtMostOne(*pick(3)),
            hf.AtLeastOne(*pick(2)),
            hf.Requires(*pick(2)),
            hf.Sign({name: int(rng.choice([-1, 1])) for name in pick(2)}),
            hf.MaxCorrelation(rng.uniform(0.4, 0.9)),
            hf.MaxVIF(rng.uniform(1.5, 5)),
            hf.MaxCondition(rng.uniform(4, 30)),
            hf.NoMulticollinearity(rng.uniform(0.05, 0.4)),
            hf.Significant(0.1, test=str(rng.choice(["z", "hc3"] if gaussian else ["z"]))),
            *([hf.Linear(0.2)] if gaussian else []),
        ]
        chosen = rng.choice(len(offered), rng.integers(1, 4), replace=False)
        options["rules"] = [offered[place] for place in chosen]
    if penalty:
        options["l1"], options["l2"] = [(0, 5), (2, 0), (1, 2), (12, 0)][rng.integers(4)]
    formula = f"y ~ {'' if intercept else '0 + '}{' + '.join(written)}"
    return Case(formula, data, options, blocks, rivals, margins, intercept)


def _obeys_structure(case, chosen):
    included = set(case.options.get("include", ()))
    obeys = included <= chosen
    obeys &= not any(pair <= chosen and not pair <= included for pair in case.rivals)
    obeys &= all(needed <= chosen for term, needed in case.margins.items() if term in chosen)
    for rule in case.options.get("rules", ()):
        inside = [term in chosen for term in getattr(rule, "terms", ())]
        if isinstance(rule, hf.Together):
            obeys &= all(inside) or not any(inside)
        elif isinstance(rule, hf.AtMostOne):
            obeys &= sum(inside) <= 1
        elif isinstance(rule, hf.AtLeastOne):
            obeys &= any(inside)
        elif isinstance(rule, hf.Requires):
            obeys &= inside[1] or not inside[0]
    return obeys


def _obeys_firm_rules(case, slopes, owners, coef):
    correlation = np.atleast_2d(np.corrcoef(slopes.T)) if len(owners) else np.eye(1)
    eigenvalues, obeys = np.linalg.eigvalsh(correlation), True
    for rule in case.options.get("rules", ()):
        if isinstance(rule, hf.Sign):
            obeys &= all(
                (sign * coef[owners == term] > 0).all() for term, sign in rule.signs.items()
            )
        elif isinstance(rule, hf.MaxCorrelation) and len(owners):
            obeys &= not (np.abs(correlation[owners[:, None] != owners]) >= rule.limit).any()
        elif isinstance(rule, hf.MaxVIF):
            obeys &= np.diag(np.linalg.inv(correlation)).max() <= rule.limit
        elif isinstance(rule, hf.MaxCondition):
            obeys &= eigenvalues[-1] / eigenvalues[0] <= rule.limit
        elif isinstance(rule, hf.NoMulticollinearity):
            obeys &= eigenvalues[0] >= rule.eps
    return obeys


def _judge(case, terms):
    """None if the subset breaks a rule that never bends."""
    data, options, n = case.data, case.options, len(case.data)
    if not _obeys_structure(case, set(terms)) or not (terms or case.intercept):
        return None
    slopes = np.hstack([np.empty((n, 0)), *(case.blocks[term] for term in terms)])
    owners = np.array([term for term in terms for _ in case.blocks[term].T], dtype=object)
    X = np.hstack([slopes, np.ones((n, int(case.intercept)))])
    if X.shape[1] >= n or np.linalg.matrix_rank(X / np.linalg.norm(X, axis=0), 1e-9) < X.shape[1]:
        return None
    w = data.w.to_numpy(float) if "weights" in options else np.ones(n)
    y, offset = data.y.to_numpy(float), data.o.to_numpy() if "o" in data else np.zeros(n)
    family = FAMILIES.get((options["family"], options["link"]))
    fixed = options["family"] in ("poisson", "binomial")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if family is None:
            fit = WLS(y - offset, X, w).fit(method="qr")
            deviance, covariance = fit.ssr, fit.cov_params()
        else:
            model, start = GLM(y, X, family, offset, var_weights=w), None
            if options["family"] == "gamma":  # scoring alone can diverge
                start = WLS(np.log(y) - offset, X).fit().params
                start = model.fit(start, method="newton", scale=1.0, max_start_irls=0).params
            fit = model.fit(start, tol=1e-12, maxiter=300 if start is None else 1)
            scale = 1.0 if fixed else fit.pearson_chi2 / fit.df_resid
            deviance, covariance = fit.deviance, fit.normalized_cov_params * scale
    coef = fit.params[: len(owners)]
    if not _obeys_firm_rules(case, slopes, owners, coef):
        return None

    rules = {type(rule): rule for rule in options.get("rules", ())}
    level, test = options.get("significance", 0.05), "t"
    if hf.Significant in rules:
        level, test = rules[hf.Significant].level, rules[hf.Significant].test
    if test == "hc3":
        covariance = (
            WLS((y - offset) * w**0.5, X * w[:, None] ** 0.5).fit(cov_type="HC3").cov_params()
        )
    untested = set(options.get("include", ())).union(*(case.margins.get(t, ()) for t in terms))
    significant = True
    for term in set(terms) - untested if level else ():
        at = np.flatnonzero(owners == term)
        wald = coef[at] @ np.linalg.solve(covariance[np.ix_(at, at)], coef[at])
        if fixed or test == "z":
            significant &= stats.chi2.sf(wald, len(at)) <= level
        else:
            significant &= stats.f.sf(wald / len(at), len(at), n - X.shape[1]) <= level

    valid, variance_pvalue = significant, 1.0
    fitted = X @ fit.params + offset
    errors = (y - fitted) * w**0.5
    if options.get("residuals") and terms:
        squares = WLS(errors**2, np.column_stack([slopes, np.ones(n)])).fit()
        breusch_pagan = stats.chi2.sf(n * squares.rsquared, len(owners))
        variance_pvalue = max(stats.linregress(fitted, np.abs(errors)).pvalue, breusch_pagan)
        valid &= variance_pvalue > options["residuals"]
        if not case.intercept:
            valid &= stats.linregress(fitted * w**0.5, errors).pvalue > options["residuals"]
    if hf.Linear in rules:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wider = WLS(y - offset, np.column_stack([X, fitted**2, fitted**3]), w).fit()
        if wider.df_resid < fit.df_resid:
            valid &= wider.compare_f_test(fit)[1] > rules[hf.Linear].level
    objective = _penalised(case, X, len(owners), y, w, offset, family) or deviance
    return Judged(terms, len(owners), deviance, objective, valid, significant, variance_pvalue)


def _penalised(case, X, slopes, y, w, offset, family):
    """Twice the least penalised loss, with each coefficient split into its two signs."""
    l1, l2 = case.options.get("l1", 0), case.options.get("l2", 0)
    if not (l1 or l2):
        return None
    family = family or families.Gaussian()
    X = np.column_stack([X[:, :slopes] / X[:, :slopes].std(0, ddof=1), X[:, slopes:]])
    penalised = np.arange(X.shape[1]) < slopes

    def objective(parts):
        up, down = np.split(parts, 2)
        mean = family.fitted(X @ (up - down) + offset)
        pull = w * (mean - y) / (family.variance(mean) * family.link.deriv(mean))
        ridge = l2 * penalised * (up - down)
        value = family.deviance(y, mean, w) / 2 + l1 * penalised @ (up + down) + ridge @ (up - down)
        gradient = X.T @ pull + 2 * ridge
        return value, np.concatenate([gradient, -gradient]) + l1 * np.tile(penalised, 2)

    start = np.zeros(2 * X.shape[1])
    settings = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 2000}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        bounds = [(0, None)] * len(start)
        return (
            2 * optimize.minimize(objective, start, jac=True, bounds=bounds, options=settings).fun
        )
