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

    @functools.cached_property
    def separates(self):
        """Whether a term separates rows that its margins and the forced terms do not."""
        possible = self.options["family"] not in ("gaussian", "gamma")
        return functools.cache(lambda term: possible and _separates(self, term))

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


def awkward_case(seed, family=("gaussian", "identity"), rules=False, penalty=False):
    """Nested, overlapping and sparsely crossed factors, a full set of dummies, a pure level."""
    rng = np.random.default_rng(seed)
    maybe = lambda chance: rng.random() < chance  # noqa: E731
    gaussian = family[0] == "gaussian"
    n = 48 if gaussian else 150
    plot = rng.permutation(np.resize(np.arange(6), n))
    codes = {"s": plot // 2, "h": np.where(plot < 2, 0, rng.integers(1, 4, n))}
    data = pd.DataFrame({name: np.array(list("pqrt"))[x] for name, x in codes.items()})
    data = data.assign(a=rng.normal(size=n), b=rng.normal(size=n) + plot / 3)
    dummies = lambda x: np.eye(x.max() + 1)[x]  # noqa: E731
    blocks = {"a": data[["a"]].to_numpy(), "b": data[["b"]].to_numpy()}
    blocks |= {name: dummies(x)[:, 1:] for name, x in codes.items()}
    margins, stated = {}, []
    if maybe(0.4):
        data["f"], blocks["f"] = np.array(list("uvwxyz"))[plot], dummies(plot)[:, 1:]
    if maybe(0.4):
        for level, column in enumerate(dummies(rng.permutation(plot) % 3).T):
            data[f"d{level}"], blocks[f"d{level}"] = column, column[:, None]
        stated += [hf.Together("d0", "d1", "d2")] * maybe(0.8)
    data["v"] = rare = 1.0 * (rng.permutation(n) < n // 10)
    blocks["v"] = rare[:, None]
    if maybe(0.6):
        blocks["s:h"] = np.hstack([blocks["s"] * column[:, None] for column in blocks["h"].T])
        margins["s:h"] = {"s", "h"}

    matrix = np.hstack(list(blocks.values()))
    eta = matrix @ (rng.normal(size=matrix.shape[1]) * (rng.random(matrix.shape[1]) < 0.7))
    if gaussian:
        data["y"] = eta + rng.normal(size=n) / 2
    else:
        mean = FAMILIES[family].fitted((eta - eta.mean()) / eta.std())
        draw = {"poisson": rng.poisson, "gamma": lambda m: rng.gamma(3, m / 3)}
        data["y"] = draw.get(family[0].removeprefix("quasi"), lambda m: rng.binomial(1, m))(mean)
        if family[0] != "gamma":
            data.loc[(rare > 0) if maybe(0.6) else (codes["h"] == 3), "y"] = 0
    options = {"family": family[0], "link": family[1]}
    options["significance"] = [None, 0.05, 0.05, 0.3][rng.integers(4)]
    if maybe(0.3):
        data["w"], options["weights"] = rng.integers(1, 4, n), "w"
    if maybe(0.25):
        options["include"] = [str(rng.choice(["a", "s"]))]
    if rules:
        offered = [
            hf.Sign({"h": int(rng.choice([-1, 1]))}),
            hf.MaxVIF(rng.uniform(1.2, 3)),
            hf.MaxCondition(rng.uniform(8, 40)),
            hf.NoMulticollinearity(rng.uniform(0.03, 0.3)),
            hf.Significant(0.1, test="hc3" if gaussian else "z"),
        ]
        stated += [offered[place] for place in rng.choice(5, rng.integers(1, 3), replace=False)]
    if penalty:
        options["l1"], options["l2"] = [(0, 5), (2, 0), (1, 2)][rng.integers(3)]
    return Case(f"y ~ {' + '.join(blocks)}", data, options | {"rules": stated}, blocks, [], margins)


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


def _gvif(correlation, own):
    """Fox and Monette's ratio of determinants, per degree of freedom."""
    parts = [np.linalg.det(correlation[np.ix_(part, part)]) for part in (own, ~own)]
    return (parts[0] * parts[1] / np.linalg.det(correlation)) ** (1 / own.sum())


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
            obeys &= all(_gvif(correlation, owners == term) <= rule.limit for term in set(owners))
        elif isinstance(rule, hf.MaxCondition):
            obeys &= eigenvalues[-1] / eigenvalues[0] <= rule.limit
        elif isinstance(rule, hf.NoMulticollinearity):
            obeys &= eigenvalues[0] >= rule.eps
    return obeys


def _rank(X):
    lengths = np.linalg.norm(X, axis=0)
    return np.linalg.matrix_rank(X / np.where(lengths, lengths, 1), 1e-9) if X.size else 0


def _matrix(case, terms):
    """The columns that `lm` keeps of these terms in this order, any intercept last, and whose."""
    n = len(case.data)
    ones, slopes, owners = np.ones((n, int(case.intercept))), np.empty((n, 0)), []
    offered = [(term, column) for term in terms for column in case.blocks[term].T]
    whole = np.column_stack([*(column for _, column in offered), ones])
    if _rank(whole) == whole.shape[1]:
        return whole, np.array([term for term, _ in offered], dtype=object)
    for term, column in offered:
        if _rank(np.column_stack([slopes, column, ones])) > len(owners) + case.intercept:
            slopes, owners = np.column_stack([slopes, column]), [*owners, term]
    return np.hstack([slopes, ones]), np.array(owners, dtype=object)


def _adds_rank(case, part, terms):
    """Whether some terms add to the others, leaving aside those of which one is a margin."""
    rest = [t for t in terms if t not in part and case.margins.get(t, set()).isdisjoint(part)]
    return len(_matrix(case, [*rest, *part])[1]) > len(_matrix(case, rest)[1])


def _tested_with(case, term, terms):
    """The terms that a term's test drops: itself, or its group. None if that adds no rank."""
    if _adds_rank(case, [term], terms):
        return [term]
    for rule in case.options.get("rules", ()):
        group = list(rule.terms) if isinstance(rule, hf.Together) else []
        if term in group and not all(_adds_rank(case, [t], group) for t in group):
            return group if _adds_rank(case, group, terms) else None
    return None


def _rows_separated(case, terms):
    """The most rows whose means these terms can drive to the edge, by one linear programme."""
    X, y = _matrix(case, terms)[0], case.data.y.to_numpy()
    side = 1.0 * (y == 1) * ("binomial" in case.options["family"]) - (y == 0)
    edge, width = side != 0, X.shape[1]
    if not edge.any() or not width:
        return 0
    best = optimize.linprog(
        np.r_[np.zeros(width), -np.ones(edge.sum())],
        A_ub=np.hstack([-side[edge, None] * X[edge], np.eye(edge.sum())]),
        b_ub=np.zeros(edge.sum()),
        A_eq=np.hstack([X[~edge], np.zeros(((~edge).sum(), edge.sum()))]),
        b_eq=np.zeros((~edge).sum()),
        bounds=[(None, None)] * width + [(0, 1)] * edge.sum(),
    )
    return round(-best.fun)


def _separates(case, term):
    base = list({*case.options.get("include", ()), *case.margins.get(term, ())})
    return _rows_separated(case, [*base, term]) > _rows_separated(case, base)


def _fit(case, X, y, w, offset, robust=False):
    """The statsmodels result, its deviance, its dispersion and its covariance."""
    family = FAMILIES.get((case.options["family"], case.options["link"]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if family is None:
            fit = WLS(y - offset, X, w).fit(method="qr")
            hc3 = robust and WLS((y - offset) * w**0.5, X * w[:, None] ** 0.5).fit(cov_type="HC3")
            return fit, fit.ssr, fit.scale, (hc3 or fit).cov_params()
        model, start = GLM(y, X, family, offset, var_weights=w), None
        if case.options["family"] == "gamma":  # scoring alone can diverge
            start = WLS(np.log(y) - offset, X).fit().params
            start = model.fit(start, method="newton", scale=1.0, max_start_irls=0).params
        fit = model.fit(start, tol=1e-12, maxiter=300 if start is None else 1)
        fixed = case.options["family"] in ("poisson", "binomial")
        scale = 1.0 if fixed else fit.pearson_chi2 / fit.df_resid
        return fit, fit.deviance, scale, fit.normalized_cov_params * scale


def _judge(case, terms):
    """None if the subset breaks a rule that never bends."""
    data, options, n = case.data, case.options, len(case.data)
    if not _obeys_structure(case, set(terms)) or not (terms or case.intercept):
        return None
    X, owners = _matrix(case, terms)
    slopes, fixed = X[:, : len(owners)], options["family"] in ("poisson", "binomial")
    aliased = len(owners) < sum(case.blocks[term].shape[1] for term in terms)
    dropped = {term: _tested_with(case, term, terms) if aliased else [term] for term in terms}
    if X.shape[1] > n - (not fixed) or None in dropped.values():
        return None
    w = data.w.to_numpy(float) if "weights" in options else np.ones(n)
    y, offset = data.y.to_numpy(float), data.o.to_numpy() if "o" in data else np.zeros(n)
    family = FAMILIES.get((options["family"], options["link"]))
    rules = {type(rule): rule for rule in options.get("rules", ())}
    level, test = options.get("significance", 0.05), "t"
    if hf.Significant in rules:
        level, test = rules[hf.Significant].level, rules[hf.Significant].test
    fit, deviance, scale, covariance = _fit(case, X, y, w, offset, test == "hc3")
    coef = fit.params[: len(owners)]
    if not _obeys_firm_rules(case, slopes, owners, coef):
        return None

    untested = set(options.get("include", ())).union(*(case.margins.get(t, ()) for t in terms))
    for rule in options.get("rules", ()):
        if isinstance(rule, hf.Requires) and rule.margin and rule.terms[0] in terms:
            untested.add(rule.terms[1])
    significant = True
    for term in set(terms) - untested if level else ():
        rest = [t for t in terms if t not in dropped[term]]
        last, whose, by_deviance = fit, owners, case.separates(term)
        if aliased:
            reordered, whose = _matrix(case, [*rest, *dropped[term]])
            last, _, _, covariance = _fit(case, reordered, y, w, offset, test == "hc3")
        at = np.flatnonzero([owner in dropped[term] for owner in whose])
        if by_deviance:
            squares = (_fit(case, _matrix(case, rest)[0], y, w, offset)[1] - deviance) / scale
        else:
            spread = np.sqrt(np.diag(covariance)[at])
            correlation = covariance[np.ix_(at, at)] / np.outer(spread, spread)
            t = last.params[at] / spread
            squares = t @ np.linalg.lstsq(correlation, t, rcond=1e-15)[0]
        if fixed or (test == "z" and not by_deviance):
            significant &= stats.chi2.sf(squares, len(at)) <= level
        else:
            significant &= stats.f.sf(squares / len(at), len(at), n - X.shape[1]) <= level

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
