"""R's number formats, on values that fitted models seldom reach."""

import numpy as np

from holiform.results.text import rnumbers
from tests.support import needs_r, run_r

pytestmark = needs_r


def compare(expression, function, vectors):
    calls = [f"show(c({', '.join(float(x).hex() for x in vector)}))" for vector in vectors]
    printed = run_r(f"show <- function(x) cat({expression}, '\\n', sep = '|')\n" + "\n".join(calls))
    assert [function(list(v)) for v in vectors] == [
        line.split("|")[:-1] for line in printed.splitlines()
    ]


def vectors():
    rng = np.random.default_rng(0)
    found = [rng.normal(size=3) * 10 ** rng.normal(rng.normal(0, 6), 1.5, 3) for _ in range(400)]
    neat = [[1e5], [123456], [0, -0.0], [99999.5, 1], [0.99996], [1e-300, 1e300], [1e-4], [1e15]]
    return found + [rng.normal(0, 50, 3).round(2) for _ in range(50)] + neat


def test_format():
    compare("format(x, digits = 4)", lambda x: rnumbers.format_numbers(x, 4), vectors())


def test_zap_small():
    def zapped(x):
        return rnumbers.format_numbers(rnumbers.zap_small(x, 5))

    compare("format(zapsmall(x, 5))", zapped, vectors())


def test_round_at_halves():
    def rounded(x):
        return rnumbers.format_numbers(rnumbers.round_to(value, 1) for value in x)

    compare("format(round(x, 1))", rounded, np.arange(5, 1000, 10).reshape(-1, 2) / 100)


def test_pvalues():
    rng = np.random.default_rng(1)
    pvalues = [10 ** -rng.exponential(rng.choice([1, 15]), rng.integers(1, 4)) for _ in range(300)]
    for digits in (3, 4):
        compare(
            f"format.pval(x, {digits})",
            lambda x, digits=digits: rnumbers.format_pvalues(x, digits),
            [*pvalues, [0, 1], [0, 0.5], [1e-4, 1e-3], [0]],
        )
