import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import glm
from statsmodels.genmod import families

import holiform as hf
from tests.oracle import random_case
from tests.selection.posing import Slow, frame
from tests.support import needs_gurobi

WEAK = (1.2, 0.35, 0.3, 0.2, 0)


def enumerated(case, sizes):
    """The BIC of every valid subset, up to a constant."""
    n, gaussian = len(case.data), case.options["family"] == "gaussian"
    return {
        frozenset(s.terms): (n * np.log(s.deviance) if gaussian else s.deviance)
        + s.columns * np.log(n)
        for k in sizes
        for s in case.enumerate(k)
    }


def listed(near):
    def spelled(term):
        return ":".join(sorted(term.split(":")))

    sets = [frozenset(map(spelled, terms)) for terms in near.models.terms]
    return dict(zip(sets, near.models.delta, strict=True))


@pytest.mark.parametrize(
    ("family", "seeds"),
    [(("gaussian", "identity"), range(10)), (("poisson", "log"), (1, 2, 3))],
    ids=["gaussian", "poisson"],
)
def test_the_list_is_that_of_enumeration(family, seeds):
    lengths = []
    for seed in seeds:
        case = random_case(seed, family, rules=seed % 2)
        k = [None, None, 3, range(1, 4)][seed % 4]
        sizes = range(len(case.blocks) + 1) if k is None else np.atleast_1d(k)
        if scores := enumerated(case, sizes):
            best, within = min(scores.values()), (6, 15, 40)[seed % 3]
            near = case.fit(k).near_best(within)
            expected = {s: x - best for s, x in scores.items() if x <= best + within}
            assert listed(near) == pytest.approx(expected, abs=1e-5), seed
            assert near.complete
            assert near.models.delta.round(6).is_monotonic_increasing
            lengths.append(len(near))
    assert sum(lengths) > 2 * len(seeds)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_averages_are_those_of_the_models_fitted_one_by_one(family):
    rng = np.random.default_rng(0)
    data = frame(90, WEAK[:3], family).assign(g=list("abc") * 30, o=rng.normal(size=90) / 9)
    data, new = data[:80], data[80:]
    options = {"family": family, "criterion": "aic", "significance": None}
    near = hf.fit("y ~ x1 + x2 * x3 + g + offset(o)", data, **options).near_best(9)
    kind = families.Poisson() if family == "poisson" else families.Gaussian()
    fits = [
        glm(f"y ~ {' + '.join(['1', *terms])}", data, family=kind, offset=data.o).fit(tol=1e-12)
        for terms in near.models.terms
    ]
    weights = np.exp(-np.array([fit.aic for fit in fits]) / 2)
    weights /= weights.sum()
    assert len(near) > 5
    assert list(near.models.weight) == pytest.approx(weights)

    names = {"Intercept": "(Intercept)", "g[T.b]": "gb", "g[T.c]": "gc"}
    coef, errors = (
        pd.DataFrame([getattr(fit, x) for fit in fits]).fillna(0).rename(columns=names)
        for x in ("params", "bse")
    )
    mean = weights @ coef
    assert near.params.to_dict() == pytest.approx(mean.to_dict(), rel=1e-5)
    unconditional = np.sqrt(weights @ (errors**2 + (coef - mean) ** 2))
    assert near.bse.to_dict() == pytest.approx(unconditional.to_dict(), rel=1e-4)
    for term in ("x1", "x2", "x3", "g", "x2:x3"):
        held = [term in terms for terms in near.models.terms]
        assert near.importance[term] == pytest.approx(weights @ held)

    means = np.array([fit.predict(new, offset=new.o) for fit in fits])
    assert list(near.predict(new).index) == list(new.index)
    assert list(near.predict(new)) == pytest.approx(weights @ means, rel=1e-5)
    assert list(near.predict(new, "link")) == pytest.approx(weights @ kind.link(means), rel=1e-5)
    pd.testing.assert_series_equal(near.predict(), near.predict(data))


def test_terms_with_several_codings_are_listed_once_and_predict_alike():
    data = frame(60, (0.3,)).assign(g=list("ab") * 30, h=list("uvw") * 20)
    formula, options = "y ~ 0 + g + h + x1", {"significance": None}
    near = pickle.loads(pickle.dumps(hf.fit(formula, data, **options))).near_best(100)
    assert len(near) == 7
    fits = [hf.fit(formula, data, len(x), include=x, **options) for x in near.models.terms]
    expected = near.models.weight.to_numpy() @ [fit.predict(data) for fit in fits]
    assert list(near.predict(data)) == pytest.approx(expected)


def test_importance_covers_every_candidate_and_a_margin_of_zero_leaves_the_best():
    model = hf.fit("y ~ .", frame())
    near = model.near_best(0)
    assert (len(near), near.complete, near.models.terms[1]) == (1, True, model.terms)
    assert near.importance.to_dict() == {"x1": 1, "x2": 1, "x3": 0, "x4": 0}
    assert near.models.criterion[1] == pytest.approx(model.bic)
    pd.testing.assert_series_equal(near.bse, model.bse)
    assert list(near.predict(frame()[["x1", "x2"]])) == pytest.approx(list(model.predict()))


def test_the_cap_keeps_the_best_and_says_so():
    model = hf.fit("y ~ .", frame(60, WEAK), significance=None)
    whole = model.near_best(10)
    assert model.near_best(10, max_models=len(whole)).complete
    with pytest.warns(hf.HoliformWarning, match="More than 3 valid models.*max_models"):
        cut = model.near_best(10, max_models=3)
    assert (len(cut), cut.complete) == (3, False)
    assert list(cut.models.terms) == list(whole.models.terms[:3])
    assert cut.models.weight.sum() == pytest.approx(1)
    assert "There may be more" in repr(cut)


def test_a_search_cut_short_is_not_complete():
    with pytest.warns(hf.TimeLimitWarning):
        model = hf.fit("y ~ .", frame(), engine=Slow(60), time_limit=0.05)
    with pytest.warns(hf.TimeLimitWarning, match="may lack models"):
        assert not model.near_best().complete


@needs_gurobi
def test_gurobi_gives_the_same_list():
    data, options = frame(60, WEAK), {"significance": 0.5}
    native, gurobi = (
        hf.fit("y ~ .", data, engine=engine, **options).near_best()
        for engine in ("native", "gurobi")
    )
    assert len(native) > 2
    assert gurobi.complete
    assert listed(gurobi) == pytest.approx(listed(native))


def test_it_prints_pickles_and_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data = frame(60, WEAK).rename(columns={"x2": "<b>$x"})
    near = hf.fit("y ~ . + f(x1)", data, significance=None, env={"f": lambda x: x**3}).near_best(12)
    assert repr(near).startswith(f"{len(near)} valid models within 12 of the best BIC. The list is")
    assert "<b>" not in near._repr_html_()
    again = pickle.loads(saved := pickle.dumps(near))
    assert b"holiform.inference" not in saved
    assert repr(again) == repr(near)
    pd.testing.assert_series_equal(again.predict(data), near.predict(data))
    figure = near.plot()
    rows = [itertools.chain(bars.get_paths()) for bars in figure.axes[0].collections]
    ink = [sum(path.get_extents().width for path in row) for row in rows]
    assert ink == pytest.approx(list(near.importance[near.importance > 0]))
    pyplot.close(figure)


@pytest.mark.filterwarnings("ignore::holiform.NoValidModelWarning")
@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"within": -1}, "within"),
        ({}, {"max_models": 0}, "max_models"),
        ({}, {"k": 2}, "cannot be set here"),
        ({"criterion": hf.CV(2)}, {}, 'criterion="bic"'),
        ({"criterion": "adjr2"}, {}, 'criterion="bic"'),
        ({"l2": 1}, {}, "penalty"),
        ({"k": 4, "significance": 1e-9}, {}, "No model passes every check"),
    ],
)
def test_what_cannot_be_listed_says_why(options, arguments, message):
    with pytest.raises(hf.OptionError, match=message):
        hf.fit("y ~ .", frame(), **options).near_best(**arguments)
