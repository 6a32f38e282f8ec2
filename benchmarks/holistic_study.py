"""Bertsimas and Li's (2020) Table 3: holistic regression on five data sets.

A fifth of the rows is kept for the test. Of the rest, a quarter validates k and l1, which makes
their 60/20/20 split; the final model is then selected on those 80%. The paper does not name its
responses, so the losses here cannot be set beside its own.

Sizes run from 1 to 10, which covers the paper's choices. The widest data set also gets k=None,
which stops once three sizes in a row fail to lower the validation loss.
"""

import numpy as np

import holiform as hf
from benchmarks.common import dataset, is_quick, quiet_fit, table, timed

STUDIES = {
    "airfoil": ("sound", 50),
    "cancer": ("mean_radius", 54),
    "parkinsons": ("total_UPDRS", 403),
    "airquality": ("C6H6_GT", 380),
    "communities": ("ViolentCrimesPerPop", 725),
}
"""Our response, and the seconds that the paper reports."""
EPS = 0.01
RULES = (hf.Significant(0.05, test="z"), hf.NoMulticollinearity(EPS))
SIZES = range(1, 11)
L1_SHARES = (0, 0.001, 0.01, 0.1)
"""Of the l1 at which every coefficient is zero."""
TIME_LIMIT = 55


def load(name):
    data = dataset(name)
    if name == "airquality":  # -200 marks a missing value, and nine tenths of NMHC_GT are missing
        data = data.drop(columns="NMHC_GT").replace(-200, np.nan).dropna()
    return data.sample(frac=1, random_state=0).reset_index(drop=True)


def significant_by_bootstrap(X, y, resamples=1000):
    """The share of slopes whose 95% percentile interval leaves out zero."""
    basis = np.column_stack([np.ones(len(X)), (X - X.mean()) / X.std()])
    generator, y = np.random.default_rng(0), y.to_numpy()
    draws = []
    for _ in range(resamples):
        rows = generator.integers(len(y), size=len(y))
        draws.append(np.linalg.lstsq(basis[rows], y[rows], rcond=None)[0][1:])
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return np.mean((low > 0) | (high < 0))


def study(name, sizes=SIZES):
    response, paper_seconds = STUDIES[name]
    data = load(name)
    train, test = data[: round(0.8 * len(data))], data[round(0.8 * len(data)) :]
    X, y = train.drop(columns=response), train[response]
    largest_l1 = (((X - X.mean()) / X.std()).T @ y).abs().max()
    seconds, model = timed(
        lambda: quiet_fit(
            f"{response} ~ .",
            train,
            k=sizes,
            l1=[share * largest_l1 for share in L1_SHARES],
            criterion=hf.Holdout(0.25),
            rules=RULES,
            time_limit=TIME_LIMIT,
        )
    )
    finding, relations = timed(lambda: hf.relations(X, eps=EPS))
    avoided = sum(not set(relation.columns) <= set(model.terms) for relation in relations)
    return {
        "data": name,
        "response": response,
        "n": len(data),
        "p": X.shape[1],
        "sizes": f"{sizes[0]} to {sizes[-1]}" if sizes else "any",
        "k": len(model.terms),
        "test MSE": np.mean((test[response] - model.predict(test)) ** 2),
        "MSE of the mean": np.mean((test[response] - y.mean()) ** 2),
        "significant": f"{significant_by_bootstrap(X[list(model.terms)], y):.0%}",
        "relations avoided": f"{avoided} of {len(relations)}",
        "status": model.status,
        "fit s": seconds,
        "relations s": finding,
        "paper's s": paper_seconds,
    }


def main():
    quick = is_quick(__doc__)
    quiet_fit("sound ~ .", load("airfoil"), k=2, l1=1, rules=RULES)  # compiles, and imports
    rows = [study(name) for name in (["airfoil", "parkinsons"] if quick else STUDIES)]
    rows += [] if quick else [study("communities", None)]
    table("Holistic regression, with k and l1 tuned", rows)


if __name__ == "__main__":
    main()
