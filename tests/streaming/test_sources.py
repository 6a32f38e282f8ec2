"""Datasets, polars queries and Dask frames: what is read, what is refused, and what is loaded."""

import os
import pickle
import threading

import numpy as np
import pandas as pd
import pytest

import holiform as hf
from holiform.data import lazy, tables
from holiform.engines.plain import Plain
from holiform.streaming import passes
from holiform.support import memory
from tests.streaming.tables import agree, draw, ds, pa, parquet, recorded, write

pl = pytest.importorskip("polars", reason="polars is not installed")
dd = pytest.importorskip("dask.dataframe", reason="Dask is not installed")

FORMULA = "y ~ a + b + log(size + 1) + g"
READERS = {
    "arrow": ds.dataset,
    "polars": lambda folder: pl.scan_parquet(folder / "*.parquet"),
    "dask": dd.read_parquet,
}


@pytest.mark.parametrize("kind", READERS)
def test_columns_of_every_type(kind, tmp_path):
    data = draw(gaps=True)[["y", "a", "g", "flag"]].assign(
        day=pd.Timestamp("2020-01-01", tz="Europe/Oslo") + pd.to_timedelta(np.arange(3000), "h"),
        late=pd.array([None] * 1000 + [100000, 3] * 1000, "Int64"),
        level=lambda d: pd.Categorical(np.where(d.y > 2, "up", "down"), ["up", "none", "down"]),
        single=lambda d: (d.y.fillna(0).shift(fill_value=0)).astype("float32"),
    )
    write(data, tmp_path)
    given = READERS[kind](tmp_path)
    options = {"missing": "fill", "significance": None, "k": [6, 7], "criterion": hf.CV(2)}
    agree("y ~ . - late + factor(late)", lazy.as_lazy(given).collect(), given, **options)


def test_a_filter_and_the_columns_of_folders(tmp_path):
    data = draw().sort_values("g", kind="stable", ignore_index=True)
    for level, part in data.groupby("g"):
        write(part.drop(columns="g"), tmp_path / f"g={level}", 1)
    given = ds.dataset(tmp_path, partitioning="hive").filter(
        (ds.field("c") < 1) & (ds.field("g") != "b")
    )
    agree(FORMULA, data.query("c < 1 and g != 'b'").reset_index(drop=True), given)


@pytest.mark.parametrize("form", ["ipc", "memory"])
def test_other_datasets(form, tmp_path):
    table = pa.Table.from_pandas(data := draw())
    ds.write_dataset(table, tmp_path, format="ipc")
    agree(FORMULA, data, ds.dataset(tmp_path, format="ipc") if form == "ipc" else ds.dataset(table))


def spoil(path, how):
    table, content = parquet.read_table(path), path.read_bytes()
    if how == "cut":
        path.write_bytes(content[:-50])
    elif how == "pages":
        path.write_bytes(content[:4] + bytes(len(content) // 2) + content[4 + len(content) // 2 :])
    elif how == "lacks":
        parquet.write_table(table.drop_columns("b"), path)
    elif how == "extra":
        parquet.write_table(table.append_column("more", table["a"]), path)
    else:
        parquet.write_table(table.set_column(4, "a", table["g"]), path)


@pytest.mark.parametrize("how", ["cut", "pages", "lacks", "extra", "type"])
@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("most", [0, 2**24])
def test_an_error_names_the_file_at_fault(how, kind, most, tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "MOST_COLLECTED", most)
    write(draw(600), tmp_path)
    spoil(tmp_path / "part1.parquet", how)
    with pytest.raises(hf.DataError, match=r"part1\.parquet"):
        hf.fit(FORMULA, READERS[kind](tmp_path))


def test_columns_that_were_not_asked_for_may_differ(tmp_path):
    write(data := draw(600), tmp_path)
    spoil(tmp_path / "part1.parquet", "extra")
    agree("y ~ .", data[["y", "a"]], dd.read_parquet(tmp_path, columns=["y", "a"]))


def test_files_that_change_after_the_fit(tmp_path):
    model = hf.fit(FORMULA, write(draw(), tmp_path))
    kept, query = pickle.dumps(model), hf.fit(FORMULA, READERS["polars"](tmp_path))
    write(draw(seed=1), tmp_path)
    with pytest.raises(hf.DataError, match="differ from those that were read"):
        _ = model.resid
    with pytest.raises(hf.DataError, match="differ from those that this model"):
        _ = pickle.loads(kept).resid
    write(draw(2400), tmp_path)
    with pytest.raises(hf.DataError, match=r"must not change|have changed"):
        _ = query.resid
    for path in tmp_path.iterdir():
        path.unlink()
    assert str(pickle.loads(kept).summary()) == str(model.summary())
    with pytest.raises(hf.DataError, match=r"part0\.parquet"):
        _ = model.resid


def test_a_query_whose_order_changes_is_loaded():
    data = draw(600)
    shuffled = dd.from_pandas(data, 2).map_partitions(lambda part: part.sample(frac=1))
    model, said = recorded(FORMULA, shuffled)
    assert "order change each time needs all rows" in said[0]
    pd.testing.assert_series_equal(model.params, recorded(FORMULA, data)[0].params)


def test_dask_keeps_its_partitions_whatever_columns_are_read(tmp_path):
    data = draw(1200)
    data = data.assign(**{f"unused{j}": data.b + j for j in range(20)})
    write(data, tmp_path, 8)
    agree("y ~ . - " + " - ".join(data.columns[5:20]), data, dd.read_parquet(tmp_path), k=1)


@pytest.mark.parametrize("kind", READERS)
def test_predictions_are_made_in_batches(kind, tmp_path, monkeypatch):
    write(data := draw(gaps=True), tmp_path)
    model, given = hf.fit(FORMULA, data), READERS[kind](tmp_path)
    monkeypatch.setattr(tables, "_PIECE_CELLS", 2000)
    monkeypatch.delattr(lazy.Lazy, "collect")
    expected = model.predict(data, interval="prediction")
    pd.testing.assert_frame_equal(model.predict(given, interval="prediction"), expected)
    with pytest.raises(hf.DataError, match=r"no column named aa\. Did you mean a"):
        hf.fit("y ~ aa", data.assign(aa=data.a)).predict(given)


def test_a_frame_that_fits_in_memory_is_saved_with_its_rows(tmp_path):
    write(draw(600, gaps=True), tmp_path / "data")
    model = hf.fit(FORMULA, READERS["polars"](tmp_path / "data"))
    model.save(tmp_path / "model.json")
    pd.testing.assert_series_equal(hf.load(tmp_path / "model.json").resid, model.resid)


IN_MEMORY = {
    "residuals=0.01": (FORMULA, {"residuals": 0.01}),
    "vcov": (FORMULA, {"vcov": hf.Cluster("count")}),
    "Linear": (FORMULA, {"rules": [hf.Linear()]}),
    "hc3": (FORMULA, {"rules": [hf.Significant(test="hc3")]}),
    "weights": (FORMULA, {"weights": np.arange(1.0, 601)}),
    "negbin": ("events ~ a", {"family": "negbin"}),
    "Bounds": ("hit ~ a", {"family": "binomial", "rules": hf.Bounds({"a": (0, 0.1)})}),
    "cox": ("Surv(amount, hit) ~ a", {"family": "cox"}),
    "multinomial": ("g ~ a", {"family": "multinomial"}),
    "l2": ("hit ~ a", {"family": "binomial", "l2": 1}),
    r"cr\(a": ("y ~ cr(a, df=3)", {}),
    "function lag": ("y ~ lag(a)", {"env": {"lag": lambda x: np.roll(x, 1)}}),
    "vector z": ("y ~ a + z", {"env": {"z": np.arange(600)}}),
    r"scale\(as.numeric": ("y ~ scale(as.numeric(factor(count)))", {}),
}


@pytest.mark.parametrize("name", IN_MEMORY)
def test_what_needs_all_rows_says_so(name, tmp_path):
    data, (formula, options) = draw(600), IN_MEMORY[name]
    options = options | {"engine": Plain()}
    with pytest.raises(hf.OptionError, match=f"{name}.* needs all rows in memory"):
        hf.fit(formula, write(data, tmp_path), **options)
    loaded, said = recorded(formula, READERS["polars"](tmp_path), **options)
    assert "so the 600 rows are loaded" in said[0]
    pd.testing.assert_series_equal(loaded.params, recorded(formula, data, **options)[0].params)


def test_a_term_of_very_many_columns_needs_all_rows(tmp_path):
    given = write(draw().assign(firm=np.arange(3000) % 1100), tmp_path)
    with pytest.raises(hf.OptionError, match=r"firm\), with its 1,099 columns, needs all rows"):
        hf.fit("y ~ a + factor(firm)", given)


def test_resampling_needs_all_rows(tmp_path):
    data = draw(600)
    with pytest.raises(hf.OptionError, match=r"stability\(\) needs all rows"):
        hf.fit(FORMULA, write(data, tmp_path)).stability(3)
    with pytest.warns(hf.HoliformWarning, match="are loaded"):
        table = hf.fit(FORMULA, READERS["dask"](tmp_path)).stability(3)
    pd.testing.assert_frame_equal(table, hf.fit(FORMULA, data).stability(3))


@pytest.mark.parametrize("kind", READERS)
def test_small_data_take_every_option(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "MOST_COLLECTED", 2**24)
    write(data := draw(600), tmp_path)
    model, said = recorded(FORMULA, READERS[kind](tmp_path), vcov="HC1", engine=Plain())
    assert not said
    pd.testing.assert_series_equal(model.bse, hf.fit(FORMULA, data, vcov="HC1", engine=Plain()).bse)


def test_the_memory_guard(tmp_path, monkeypatch):
    given = write(draw(), tmp_path)
    monkeypatch.setattr(memory, "_NOT_WORTH_ASKING", 0)
    monkeypatch.setattr(memory, "available", lambda: 600_000)
    model = hf.fit(FORMULA, given, n_jobs=1)
    assert len(model.resid) == 3000
    with pytest.raises(hf.TooLargeError, match="columns in memory"):
        model.residuals("studentized")
    with pytest.raises(hf.TooLargeError, match=r"residuals=0\.01 needs all rows"):
        hf.fit(FORMULA, READERS["polars"](tmp_path), residuals=0.01)
    with pytest.raises(hf.TooLargeError, match="in batches"):
        hf.fit("y ~ .", given, n_jobs=2)


@pytest.mark.parametrize("kind", READERS)
def test_a_time_limit_ends_the_reading(kind, tmp_path, monkeypatch, tick):
    """But not that of a frame which could have been loaded, since loading is never cut short."""
    write(draw(), tmp_path)
    tick(10)
    if kind != "arrow":
        assert recorded(FORMULA, READERS[kind](tmp_path), time_limit=20)[0].nobs == 3000
        monkeypatch.setattr(memory, "available", lambda: 10_000)
    with pytest.raises(hf.EngineError, match="time_limit=20 ran out before any model"):
        hf.fit(FORMULA, READERS[kind](tmp_path), time_limit=20)


def test_progress_and_ctrl_c(tmp_path, monkeypatch, capsys):
    given, before = write(draw(), tmp_path), set(threading.enumerate())
    hf.fit(FORMULA, given, progress=True)
    assert "factorising" in capsys.readouterr().err
    starts, call = [], passes._Task.__call__

    def interrupted(task, frame):
        starts.append(task.start)
        if task.start:
            raise KeyboardInterrupt
        return call(task, frame)

    monkeypatch.setattr(passes._Task, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hf.fit(FORMULA, given, n_jobs=1)
    assert len(starts) == 2
    for thread in set(threading.enumerate()) - before:
        if thread.name.startswith("holiform"):
            thread.join(30)
            assert not thread.is_alive()


def test_dask_works_on_its_cluster_and_outlives_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed", reason="distributed is not installed")
    write(data := draw(gaps=True), tmp_path / "data", 6)
    log, caller = str(tmp_path / "log"), os.getpid()

    def watched(part):
        """The worker that reads the ninth partition, in the second pass, dies on it."""
        if len(part) > 10:
            with open(log, "a") as file:
                file.write(f"{os.getpid()}\n")
            with open(log) as file:
                late = len(file.readlines()) > 15 and not os.path.exists(log + ".died")
            if late and os.getpid() != caller:
                os.close(os.open(log + ".died", os.O_CREAT))
                os._exit(1)
        return part

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
    ):
        frame = dd.read_parquet(tmp_path / "data")
        agree(FORMULA, data, frame.map_partitions(watched, meta=frame._meta), criterion=hf.CV(2))
    assert os.path.exists(log + ".died")
    with open(log) as file:
        assert str(caller) not in file.read().split()
