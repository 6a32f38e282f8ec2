"""Fractional polynomials chosen jointly, against the cyclic method of mfp and Stata.

python -m benchmarks.fractional [--quick]

Both minimise BIC with no test of significance, so that their criteria can be compared.
"""

import itertools
import time

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.common import is_quick, quiet_fit

POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)
FORMS = [(), *((p,) for p in POWERS), *itertools.combinations_with_replacement(POWERS, 2)]
SHAPES = {
    "mixed": [np.log, lambda x: x, np.zeros_like, lambda x: 1 / x + x / 4, np.sqrt, np.zeros_like],
    "all curved": [
        lambda x: np.log(x / 2) ** 2,
        lambda x: np.sin(np.log(x) * 1.5),
        lambda x: np.tanh(2 * np.log(x / 2)),
        lambda x: np.exp(-((x - 2) ** 2) / 4),
        lambda x: 1 / x + x / 3,
        lambda x: np.abs(np.log(x / 1.5)),
    ],
    "noise": [np.zeros_like],
}


def simulate(shapes, count, correlation, strength, family, seed, n=500):
    """Log-normal variables whose effects each have this standard deviation."""
    generator = np.random.default_rng(seed)
    spread = correlation ** np.abs(np.subtract.outer(range(count), range(count)))
    X = 2 * np.exp(
        0.6 * generator.multivariate_normal(np.zeros(count), spread, n, method="cholesky")
    )
    effects = [shape(x) for x, shape in zip(X.T, itertools.cycle(SHAPES[shapes]))]
    eta = sum(strength * (e - e.mean()) / (e.std() or 1) for e in effects)
    if family == "gaussian":
        y = eta + generator.normal(size=n)
    else:
        y = generator.binomial(1, special.expit(eta))
    return pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(count)]).assign(y=y)


def columns(x, form):
    made = [x**p if p else np.log(x) for p in form]
    if len(form) == 2 and form[0] == form[1]:
        made[1] = made[1] * np.log(x)
    return [(column - column.mean()) / column.std() for column in made]


def bic(X, y, forms, family):
    """With 1 degree of freedom for the line, 2 for another single power and 4 for two."""
    n, parts = len(y), (c for x, form in zip(X.T, forms, strict=True) for c in columns(x, form))
    frame = np.linalg.qr(np.column_stack([np.ones(n), *parts]))[0]
    df = 1 + sum(1 if form == (1,) else 2 * len(form) for form in forms)
    if family == "gaussian":
        squares = np.sum((y - frame @ (y @ frame)) ** 2)
        return n * (np.log(2 * np.pi * squares / n) + 1) + (df + 1) * np.log(n)
    eta, least = np.zeros(n), np.inf
    for _ in range(50):
        mean = special.expit(eta)
        hessian = (frame.T * mean * (1 - mean)) @ frame
        eta = eta + frame @ np.linalg.lstsq(hessian, (y - mean) @ frame, rcond=None)[0]
        deviance = 2 * np.sum(np.logaddexp(0, eta) - y * eta)
        if deviance > least - 1e-9:
            break
        least = deviance
    return min(least, deviance) + df * np.log(n)


def cyclic(data, family):
    """From all lines, give each variable its best form in turn, the most significant first."""
    X, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
    forms = [(1,)] * X.shape[1]

    def having(j, form):
        return bic(X, y, [*forms[:j], form, *forms[j + 1 :]], family)

    order, before = sorted(range(len(forms)), key=lambda j: -having(j, ())), None
    while forms != before:
        before = forms.copy()
        for j in order:
            forms[j] = min([forms[j], *FORMS], key=lambda form, j=j: having(j, form))
    return bic(X, y, forms, family)


def cases(quick):
    if quick:
        return [("gaussian", 3, "mixed", 0.5, 0.5, 5)]
    kinds = [("mixed", 0.5), ("all curved", 0.5), ("all curved", 0.2), ("noise", 0.0)]
    return [
        *(("gaussian", 6, *kind[:1], rho, kind[1], 20) for kind in kinds for rho in (0.0, 0.7)),
        *(("binomial", count, shapes, 0.5, 0.8, 15) for count in (3, 6) for shapes in SHAPES),
        *(("gaussian", 12, *kind[:1], rho, kind[1], 8) for kind in kinds[:3] for rho in (0.0, 0.7)),
        ("binomial", 12, "mixed", 0.5, 0.8, 8),
    ]


def main():
    quick = is_quick(__doc__)
    names = "family, variables, shapes, correlation, effect, status, seconds, BIC, cyclic less BIC"
    print("\n### Fractional polynomials on 500 rows\n")
    print(f"| {names.replace(', ', ' | ')} |\n" + "| --- " * 9 + "|")
    for seed, (family, count, shapes, rho, strength, limit) in enumerate(cases(quick)):
        data = simulate(shapes, count, rho, strength, family, seed)
        quiet_fit("y ~ fp(x1)", data, family=family)  # compiles
        start = time.perf_counter()
        model = quiet_fit("y ~ fp(.)", data, family=family, significance=None, time_limit=limit)
        seconds, own = time.perf_counter() - start, model.path["criterion"].iloc[0]
        cells = [family, count, shapes, rho, strength, model.status, f"{seconds:.1f}", f"{own:.2f}"]
        cells.append(f"{round(cyclic(data, family) - own, 4) + 0.0:.2f}")
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
