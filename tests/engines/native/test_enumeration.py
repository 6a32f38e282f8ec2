"""The search against plain enumeration, on seeded mixes of everything that shapes it."""

import math

import numpy as np
import pytest

import holiform as hf
from tests.oracle import FAMILIES, awkward_case, random_case


def check_size(case, k, **options):
    """The three best valid subsets of a size are the enumeration's."""
    expected = case.enumerate(k)
    if not case.enumerate(k, valid=False):
        with pytest.raises(hf.OptionError):
            case.fit(k, **options)
        return
    model = case.fit(k, nbest=3, **options)
    assert model.status == ("optimal" if expected else "infeasible")
    found = [case.judge(tuple(t for t in case.blocks if t in terms)) for terms in ranking(model)]
    assert all(found), "a subset breaks a firm rule"
    assert model.deviance == pytest.approx(found[0].deviance, rel=1e-6)
    if expected:
        assert all(subset.valid for subset in found)
        wanted = [subset.objective for subset in expected[:3]]
        assert [subset.objective for subset in found] == pytest.approx(wanted, rel=1e-7)
        assert case.fit(k, **options).terms == model.terms


def ranking(model):
    return [set(terms) for terms in model.runners_up["terms"]]


def bic(case, subset):
    n = len(case.data)
    misfit = (
        n * math.log(subset.deviance) if case.options["family"] == "gaussian" else subset.deviance
    )
    return misfit + math.log(n) * subset.columns


def check_all_sizes(case, **options):
    sizes = range(len(case.blocks) + 1)
    valid = {k: case.enumerate(k) for k in sizes}
    if not any(valid.values()):
        return
    path = case.fit(sizes, **options).path
    for k, subsets in valid.items():
        assert path["status"][k] == ("optimal" if subsets else "infeasible")
        if subsets:
            chosen = case.judge(tuple(t for t in case.blocks if t in path["terms"][k]))
            assert chosen.objective == pytest.approx(subsets[0].objective, rel=1e-7)
    if case.options["family"] in ("gaussian", "poisson", "binomial") and "l1" not in case.options:
        best = min(bic(case, subset) for subsets in valid.values() for subset in subsets)
        model = case.fit(None, **options)
        chosen = case.judge(tuple(t for t in case.blocks if t in model.terms))
        assert (model.status, chosen.valid) == ("optimal", True)
        assert bic(case, chosen) == pytest.approx(best, abs=1e-5)


@pytest.fixture(params=[1, 2], ids=["one thread", "two threads"])
def n_jobs(request, monkeypatch):
    # Small searches would end before a second thread started, so hand over work at every step.
    monkeypatch.setattr("holiform.engines.native.runtime.threads._ALONE", 0.0)
    monkeypatch.setattr("holiform.engines.native.runtime.worker._WORK", 100)
    monkeypatch.setattr("holiform.engines.native.runtime.threads._SLICE", 0.0)
    monkeypatch.setattr("holiform.engines.native.runtime.schedule._TOGETHER", 1e-5)
    monkeypatch.setattr("holiform.engines.native.runtime.schedule._FIRST_TURN", 1e-4)
    return request.param


@pytest.mark.parametrize("seed", range(40))
def test_least_squares_of_one_size(seed, n_jobs):
    check_size(random_case(seed), 1 + seed % 5, n_jobs=n_jobs)


@pytest.mark.parametrize("seed", range(100, 112))
def test_least_squares_of_every_size(seed, n_jobs):
    check_all_sizes(random_case(seed, rules=seed % 2), n_jobs=n_jobs)


@pytest.mark.parametrize("seed", range(200, 260))
def test_rules_and_penalties(seed):
    check_size(random_case(seed, rules=seed % 3 > 0, penalty=seed % 3 < 2), 2 + seed % 4)


@pytest.mark.parametrize("family", FAMILIES, ids=" ".join)
@pytest.mark.parametrize("seed", range(300, 308))
def test_likelihoods_of_one_size(seed, family):
    seed += 10 * list(FAMILIES).index(family)
    case = random_case(seed, family, rules=seed % 2, penalty=seed % 4 == 3)
    check_size(case, 2 + seed % 3)


@pytest.mark.parametrize("family", FAMILIES, ids=" ".join)
def test_likelihoods_of_every_size(family, n_jobs):
    check_all_sizes(random_case(400 + list(FAMILIES).index(family), family), n_jobs=n_jobs)


@pytest.mark.parametrize("seed", range(600, 624))
def test_aliased_columns(seed):
    case = awkward_case(seed, rules=seed % 3 == 1, penalty=seed % 6 == 2)
    check_size(case, 2 + seed % 4)
    if seed % 3 == 0:
        check_all_sizes(case)


@pytest.mark.parametrize("family", ["binomial logit", "poisson log", "quasipoisson log"])
@pytest.mark.parametrize("seed", range(700, 704))
def test_aliased_columns_and_separating_terms(seed, family):
    case = awkward_case(seed + 10 * len(family), tuple(family.split()), rules=seed % 4 == 3)
    check_size(case, 2 + seed % 3)


@pytest.mark.parametrize("seed", range(500, 530))
def test_closest_minimises_q_among_significant_subsets(seed):
    case, k = random_case(seed), 2 + seed % 2
    case.options.update(significance=0.2, residuals=0.9)
    significant = [subset for subset in case.enumerate(k, valid=False) if subset.significant]
    if case.enumerate(k) or not significant or not case.intercept:
        return check_size(case, k)
    null, n = random_case(seed), len(case.data)
    null.options.pop("include", None)
    variance = null.judge(()).deviance / (n - 1)

    def q(subset):
        error = subset.deviance / (n - 1 - subset.columns) / variance
        return error + 0.125 * max(1 - subset.variance_pvalue / 0.9, 0)

    model = case.fit(k)
    chosen = case.judge(tuple(t for t in case.blocks if t in model.terms))
    assert (model.status, chosen.significant) == ("infeasible", True)
    assert q(chosen) == pytest.approx(np.min([q(subset) for subset in significant]), rel=1e-7)
