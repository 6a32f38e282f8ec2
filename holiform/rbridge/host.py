"""Make pandas 3 tables reach R under plain reticulate.

Before 1.45 it has no conversion for them. From then on it has one, which garbles text that is
stored by Arrow.
"""

from __future__ import annotations

import contextlib
from typing import Any

import pandas as pd

from holiform.support.reticulate import evaluate_in_r

_CONVERT_TABLES = """function(as_lists, without_arrow_text) {
  home <- asNamespace("reticulate")
  as_vector <- function(column) {
    if (column$mode == "list") {
      return(lapply(column$values, function(x) if (is.null(x)) NA_character_ else as.character(x)))
    }
    replace(as.vector(unlist(column$values), column$mode), as.logical(column$missing), NA)
  }
  convert <- function(x) {
    table <- as_lists(x)
    if (is.null(table)) return(x)
    columns <- lapply(table$columns, as_vector)
    rows <- as.character(table$rows)
    if (inherits(x, "pandas.Series")) return(stats::setNames(columns[[1]], rows))
    frame <- list2DF(stats::setNames(columns, as.character(table$names)), table$count)
    if (length(rows) && !anyDuplicated(rows)) row.names(frame) <- rows
    frame
  }
  adopt <- function(class) {
    own <- utils::getS3method("py_to_r", class, optional = TRUE, envir = home)
    if (is.null(own)) return(registerS3method("py_to_r", class, convert, envir = home))
    # Inside reticulate its own method is found first, so ours needs a class ahead of that one.
    ahead <- paste0("holiform.", class)
    registerS3method("py_to_r", ahead, function(x) {
      x <- reticulate::r_to_py(without_arrow_text, convert = FALSE)(x)
      own(x)
    }, envir = home)
    reticulate::register_class_filter(function(classes) {
      at <- match(class, classes)
      if (is.na(at)) classes else append(classes, ahead, at - 1)
    })
  }
  adopt("pandas.DataFrame")
  adopt("pandas.Series")
  TRUE
}"""


def convert_tables() -> None:
    """Give the host's reticulate the conversions that it lacks, and prepare tables for its own."""
    if int(pd.__version__.partition(".")[0]) < 3:
        return
    # A session that will not take the methods still has the tables as Python objects.
    with contextlib.suppress(Exception):
        evaluate_in_r(_CONVERT_TABLES)(_as_lists, _without_arrow_text)


def _without_arrow_text(table: Any) -> Any:
    """The table with its text and labels as Python objects, and None where text is missing."""

    def is_text(values: Any) -> bool:
        return isinstance(values.dtype, pd.StringDtype)

    def plain(series: pd.Series) -> pd.Series:
        if isinstance(series.dtype, pd.CategoricalDtype) and is_text(series.cat.categories):
            return series.cat.rename_categories(series.cat.categories.astype(object))
        return series.astype(object).where(series.notna(), None) if is_text(series) else series

    table = table.set_axis(table.index.astype(object) if is_text(table.index) else table.index)
    if isinstance(table, pd.Series):
        return plain(table)
    for position, (_, series) in enumerate(list(table.items())):
        table.isetitem(position, plain(series))
    return table.set_axis(table.columns.astype(object), axis=1)


def _as_lists(table: pd.DataFrame | pd.Series) -> dict[str, Any] | None:
    """None for a table that has more than numbers, text and lists of text, to leave it alone."""
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    columns = [_column(series) for _, series in frame.items()]
    if None in columns or frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        return None
    rows = [] if frame.index.equals(pd.RangeIndex(len(frame))) else list(map(str, frame.index))
    names = list(map(str, frame.columns))
    return {"columns": columns, "names": names, "rows": rows, "count": len(frame)}


def _column(series: pd.Series) -> dict[str, Any] | None:
    missing = series.isna().tolist()
    if series.dtype.kind in "biuf":
        mode = "logical" if series.dtype.kind == "b" else "double"
        values = series.to_numpy(float, na_value=0.0).tolist()
        return {"mode": mode, "values": values, "missing": missing}
    present = series.dropna().tolist()
    if isinstance(series.dtype, pd.CategoricalDtype):
        return None
    if all(isinstance(value, str) for value in present):
        return {"mode": "character", "values": series.fillna("").tolist(), "missing": missing}
    if all(isinstance(x, list) and all(isinstance(name, str) for name in x) for x in present):
        return {"mode": "list", "values": series.tolist()}
    return None
