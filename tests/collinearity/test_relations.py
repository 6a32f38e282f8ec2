"""`relations` against enumeration, planted relations and awkward data."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from benchmarks.relations import marks, planted_instance
from holiform import errors
from holiform.collinearity.equations import relations
from holiform.engines.gurobi import Gurobi
from tests.support import SHARED, needs_gurobi, needs_shared

ENGINES = ["native", pytest.param("gurobi", marks=needs_gurobi)]


def normal(n, names, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, len(names))), columns=[*names])


def least(data, columns):
    return np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(data[list(columns)].T)))[0]


def is_minimal(data, columns, eps):
    smaller = itertools.combinations(columns, len(columns) - 1)
    return least(data, columns) < eps and all(least(data, part) >= eps for part in smaller)


def check_promises(data, found, eps=0.01):
    sizes = [len(relation.columns) for relation in found]
    assert sizes == sorted(sizes)
    vectors = pd.DataFrame(0.0, range(len(found)), data.columns)
    for row, relation in enumerate(found):
        assert is_minimal(data, relation.columns, eps)
        misfit = data[relation.columns] @ relation.coefficients - relation.constant
        scaled = relation.coefficients * data[relation.columns].std(ddof=0)
        share = (misfit**2).mean() / (scaled**2).sum()
        assert share == pytest.approx(relation.eigenvalue, abs=1e-9)
        vectors.loc[row, relation.columns] = scaled / np.linalg.norm(scaled)
    assert not found or np.linalg.matrix_rank(vectors.to_numpy(), 1e-6) == len(found)
    assert len(found) <= (np.linalg.eigvalsh(data.corr()) < eps).sum()


def tangled(seed):
    """Overlapping relations, exact and noisy, on columns of varied scale."""
    rng = np.random.default_rng(seed)
    data = normal(200, "abcdef", seed)
    for name in "uvw":
        parts = rng.choice(data.columns, rng.integers(1, 5), replace=False)
        total = data[parts] @ (rng.uniform(0.5, 2, len(parts)) * rng.choice([-1, 1], len(parts)))
        data[name] = total / total.std() + rng.choice([0, 0.01, 0.08]) * rng.normal(size=200)
    return data * 10.0 ** rng.integers(-3, 4, 9) + rng.normal(size=9)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("engine", ENGINES)
def test_tangled_relations_against_enumeration(seed, engine):
    data = tangled(seed)
    found = relations(data, engine=engine)
    check_promises(data, found)
    assert len(found) == 3
    values = data.corr().to_numpy()
    sets = (list(s) for k in range(2, 10) for s in itertools.combinations(range(9), k))
    related = [s for s in sets if np.linalg.eigvalsh(values[np.ix_(s, s)])[0] < 0.01]
    # Sets smaller than the i-th relation do not clearly span i directions of the eigenspace.
    small = np.linalg.eigh(values)[1][:, :3]
    for count, relation in enumerate(found, 1):
        fewer = [s for s in related if len(s) < len(relation.columns)]
        spans = [np.linalg.eigh(values[np.ix_(s, s)])[1][:, 0] @ small[s] for s in fewer]
        for chosen in itertools.islice(itertools.combinations(spans, count), 2000):
            assert np.linalg.svd(np.array(chosen), compute_uv=False)[-1] < 0.35
    assert [r.columns for r in found] == [r.columns for r in relations(data)]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_papers_example_gives_the_two_sparse_relations(engine):
    data = normal(50, "abde").assign(c=lambda d: d.a + d.b, f=lambda d: 7 - d.d - 2.5 * d.e)
    assert sorted(map(str, relations(data, engine=engine))) == ["c = a + b", "f = -d - 2.5 * e + 7"]


@pytest.mark.parametrize(
    ("rows", "columns", "noise"), [(1000, 100, 0.03), (300, 300, 0.01), (100, 400, 0.01)]
)
def test_planted_relations_are_found_and_chance_ones_are_not(rows, columns, noise):
    data, planted = planted_instance(rows, columns, (3, 1, 1), noise, seed=1)
    found = relations(data)
    assert marks(found, planted) == (5, 0) and len(found) == 5
    check_promises(data, found)


@needs_gurobi
def test_gurobi_finds_the_planted_relations():
    data, planted = planted_instance(1000, 100, (3, 1, 1), 0.01, seed=0)
    assert marks(relations(data, engine="gurobi"), planted) == (5, 0)


@pytest.mark.parametrize("shape", [(10, 40), (60, 60), (200, 5), (3, 3)])
def test_unrelated_columns_have_none(shape):
    assert relations(normal(shape[0], [f"x{j}" for j in range(shape[1])])) == []


def test_a_total_of_many_columns():
    data = normal(400, [f"x{j}" for j in range(90)])
    data["total"] = data.iloc[:, :70].sum(axis=1)
    (found,) = relations(data, eps=1e-4)
    assert found.columns == [*data.columns[:70], "total"]
    assert found.coefficients.to_numpy() == pytest.approx([-1] * 70 + [1])


def test_data_of_low_rank_get_a_whole_basis():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 4)) @ rng.normal(size=(4, 25))).add_prefix("x")
    found = relations(data, eps=1e-8)
    assert len(found) == 21
    check_promises(data, found, 1e-8)


@pytest.mark.parametrize("engine", ENGINES)
def test_factors_missing_rows_and_constants(engine):
    data = normal(60, ["y", "odd name"]).assign(g=["a", "b", "c"] * 20, flat=1.0)
    data["dose"] = data.g.map({"a": 1.0, "b": 2.0, "c": 5.0})
    data.loc[3, "y"] = np.nan
    before = data.copy()
    with pytest.warns(errors.DataWarning, match="flat"):
        (found,) = relations(data, engine=engine)
    assert str(found) == "dose = gb + 4 * gc + 1"
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    pd.testing.assert_frame_equal(data, before)


def test_columns_keep_the_names_that_they_have_in_the_data():
    data = normal(30, ["odd name", "b"]).assign(c=lambda d: d["odd name"] * 2)
    (found,) = relations(data)
    assert found.columns == ["odd name", "c"]


def test_scale_does_not_matter():
    data = normal(50, "ab").assign(c=lambda d: d.a + d.b)
    (found,) = relations(data * [1e-150, 1, 1e150] + [0, 1e9, 0])
    assert found.coefficients.to_numpy() == pytest.approx([-1e300, -1e150, 1], rel=1e-5)


@needs_shared
@pytest.mark.parametrize("name", ["cancer", "parkinsons", "communities"])
def test_real_data_get_a_relation_for_each_small_eigenvalue(name):
    data = pd.read_csv(SHARED / "data" / f"{name}.csv")
    found = relations(data)
    check_promises(data, found)
    assert len(found) == (np.linalg.eigvalsh(data.corr()) < 0.01).sum()


@needs_gurobi
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "gurobi", "time_limit": 1e-6}, "The time limit stopped"),
        ({"engine": Gurobi(WorkLimit=0)}, "parameters stopped"),
    ],
)
def test_gurobi_stopped_early_says_so(options, message):
    with pytest.warns(errors.HoliformWarning, match=message):
        assert len(relations(tangled(0), **options)) == 3


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (normal(9, "ab"), {"eps": 0}, "eps must be"),
        (normal(9, "ab"), {"eps": 1}, "eps must be"),
        (normal(9, "ab"), {"engine": "gurobbi"}, 'Did you mean "gurobi"'),
        (normal(9, "ab"), {"time_limit": -1}, "time_limit"),
        (normal(2, "ab"), {}, "at least 3"),
        (normal(9, "ab").assign(b=[*range(8), np.inf]), {}, "b is infinite"),
        (np.ones((9, 2)), {}, "must be a pandas"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(errors.HoliformError, match=message):
        relations(data, **options)


def test_one_column_has_no_relation():
    assert relations(normal(9, "a")) == []
