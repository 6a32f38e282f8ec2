"""Make tables reach R under plain reticulate, whose older releases do not know pandas 3."""

from __future__ import annotations

import contextlib
import sys
from typing import Any

import pandas as pd

_CONVERT_TABLES = """function(as_lists) {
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
  for (class in c("pandas.DataFrame", "pandas.Series")) {
    if (is.null(utils::getS3method("py_to_r", class, optional = TRUE, envir = home))) {
      registerS3method("py_to_r", class, convert, envir = home)
    }
  }
}"""


def convert_tables() -> None:
    """Give the host's reticulate the conversions that it lacks. Its own always come first."""
    # A session that will not take the methods still has the tables as Python objects.
    with contextlib.suppress(Exception):
        sys.modules["__main__"].r[_CONVERT_TABLES](_as_lists)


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
