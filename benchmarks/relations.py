"""Bertsimas and Li's Table 1: find the relations planted among random columns."""

import numpy as np
import pandas as pd

from benchmarks.common import dataset, is_quick, table, timed
from holiform.collinearity.equations import relations

# Columns; relations of 3, of 4 and of 5 to 10 columns; noise; their false positives and seconds.
ROWS = [
    (100, (3, 1, 1), 0.01, "0%", 0.27),
    (500, (3, 1, 1), 0.01, "0%", 2.37),
    (1000, (3, 1, 1), 0.01, "5%", 20.23),
    (500, (5, 3, 2), 0.01, "0%", 33.40),
    (1000, (5, 3, 2), 0.01, "24%", 5940.56),
    (500, (3, 1, 1), 0.03, "0%", 2.29),
    (1000, (3, 1, 1), 0.03, "11%", 32.17),
]


def planted_instance(rows, columns, counts, noise, seed):
    """(data, planted sets) by the paper's recipe.

    `noise` is read as a standard deviation. The sets share no column, so that none overwrites
    another.
    """
    generator = np.random.default_rng(seed)
    X = generator.standard_normal((rows, columns))
    sizes = [3] * counts[0] + [4] * counts[1] + generator.integers(5, 11, counts[2]).tolist()
    sets = np.split(generator.permutation(columns), np.cumsum(sizes))[:-1]
    for replaced, *others in sets:
        X[:, replaced] = X[:, others] @ generator.uniform(-10, 10, len(others))
    X += noise * generator.standard_normal(X.shape)
    data = pd.DataFrame(X, columns=[f"x{j}" for j in range(columns)])
    return data, [{f"x{j}" for j in members} for members in sets]


def marks(found, planted):
    """How many planted sets hold a reported relation, and how many reported ones lie in none."""
    inside = np.array([[set(r.columns) <= members for members in planted] for r in found], bool)
    inside = inside.reshape(len(found), len(planted))
    return int(inside.any(axis=0).sum()), int((~inside.any(axis=1)).sum())


def table_one(quick):
    for columns, counts, noise, their_false, their_seconds in ROWS[:1] if quick else ROWS:
        results = []
        for seed in range(2 if quick else 10):
            data, planted = planted_instance(1000, columns, counts, noise, seed)
            seconds, found = timed(lambda data=data: relations(data))
            results.append((*marks(found, planted), len(found), seconds))
        hits, false, reported, seconds = np.array(results).T
        yield {
            "p": columns,
            "MR(3), MR(4), MR(4+)": ", ".join(map(str, counts)),
            "noise": noise,
            "found": f"{hits.sum():.0f} of {len(results) * sum(counts)}",
            "false": f"{false.sum():.0f} of {reported.sum():.0f}",
            "mean s": seconds.mean(),
            "most s": seconds.max(),
            "paper: false": their_false,
            "paper: s": their_seconds,
        }


def real_data():
    for name in ("cancer", "parkinsons", "communities"):
        data = dataset(name)
        seconds, found = timed(lambda data=data: relations(data))
        yield {
            "data": name,
            "p": data.shape[1],
            "eigenvalues under 0.01": int((np.linalg.eigvalsh(data.corr()) < 0.01).sum()),
            "relations": len(found),
            "their sizes": " ".join(str(len(relation.columns)) for relation in found),
            "s": seconds,
        }


def main():
    quick = is_quick(__doc__)
    table("Planted relations, n = 1,000", list(table_one(quick)))
    table("Real data", list(real_data()))


if __name__ == "__main__":
    main()
