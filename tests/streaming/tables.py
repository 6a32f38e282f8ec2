"""Seeded tables, written in several files, and the comparison with their fit in memory."""

import warnings

import numpy as np
import pandas as pd
import pytest

import holiform as hf

pa = pytest.importorskip("pyarrow", reason="pyarrow is not installed")
ds = pytest.importorskip("pyarrow.dataset")
parquet = pytest.importorskip("pyarrow.parquet")


def draw(n=3000, seed=0, gaps=False):
    """The first and the last rows differ from the rest, as in a file that is sorted."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.standard_normal((3, n))
    size = np.sort(rng.gamma(2, size=n))[::-1] - 0.3
    g = rng.choice(["m", "k", "z"], n)
    g[-40:] = "b"
    count = rng.integers(1, 5, n)
    eta = 0.5 * a - 0.3 * b + 0.4 * np.log(size + 1.3) + 0.5 * (g == "k") + 0.07 * c
    data = pd.DataFrame(
        {
            "y": eta + rng.standard_normal(n),
            "hit": (rng.random(n) < 1 / (1 + np.exp(-eta))).astype(int),
            "events": rng.poisson(count * np.exp(eta - 1)),
            "amount": rng.gamma(3, np.exp(eta) / 3),
            "a": a,
            "b": b,
            "c": c + 0.5 * a,
            "size": size,
            "g": g,
            "count": count,
            "flag": rng.random(n) < 0.3,
            "w": np.where(rng.random(n) < 0.05, 0, rng.gamma(4, 0.25, n)),
        }
    )
    for name in ("y", "a", "g", "size") if gaps else ():
        data[name] = data[name].mask(rng.random(n) < 0.02)
    return data


def write(data, folder, parts=3):
    folder.mkdir(exist_ok=True)
    table = pa.Table.from_pandas(data, preserve_index=False).replace_schema_metadata()
    step = -(-len(data) // parts)
    for part in range(parts):
        own = table.slice(part * step, step)
        parquet.write_table(own, folder / f"part{part}.parquet", row_group_size=700)
    return ds.dataset(folder)


def recorded(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = hf.fit(formula, data, **{"n_jobs": 1, "time_limit": None} | options)
    return model, [str(warning.message) for warning in caught]


def agree(formula, data, lazy, digits=1e-9, **options):
    """Both fits, once everything that they show and warn of has been compared."""
    (memory, said), (disk, also) = (recorded(formula, x, **options) for x in (data, lazy))
    assert disk._source.design.disk is not None, also
    assert also == said
    assert (disk.formula, disk.status, disk.nobs) == (memory.formula, memory.status, memory.nobs)
    for name in ("params", "bse", "fittedvalues", "resid"):
        mine, theirs = getattr(disk, name), getattr(memory, name)
        pd.testing.assert_series_equal(mine, theirs, rtol=digits, atol=digits / 10)
    for name in ("deviance", "null_deviance", "llf", "aic", "bic", "dispersion"):
        assert getattr(disk, name) == pytest.approx(getattr(memory, name), digits, nan_ok=True)
    for name in ("path", "runners_up", "diagnostics", "tuning"):
        if (theirs := getattr(memory, name)) is not None:
            pd.testing.assert_frame_equal(getattr(disk, name), theirs, rtol=1e4 * digits)
    mine, theirs = (str(x.summary()).splitlines() for x in (disk, memory))
    assert mine == theirs, [pair for pair in zip(mine, theirs, strict=False) if len(set(pair)) > 1]
    return disk, memory
