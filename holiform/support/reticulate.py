"""Work inside an R session that has loaded Python through reticulate."""

from __future__ import annotations

import contextlib
import sys
from typing import Any

_SEND_FORMULAS_AS_TEXT = """local({
  home <- asNamespace("reticulate")
  if (is.null(utils::getS3method("r_to_py", "formula", optional = TRUE, envir = home))) {
    as_text <- function(x, convert = FALSE) {
      reticulate::r_to_py(paste(deparse(x, width.cutoff = 500L), collapse = " "), convert)
    }
    registerS3method("r_to_py", "formula", as_text, envir = home)
  }
  TRUE
})"""
_SEND_MISSING_VALUES = """local({
  before <- options(reticulate.pandas_use_nullable_dtypes = FALSE)
  on.exit(options(before))
  reticulate::r_to_py(data.frame(logical = c(NA, TRUE), text = c(NA, "a")))
})"""

_na_arrives_as: dict[str, Any] = {"logical": True, "text": "NA"}
"""What reticulate makes of an NA in a data frame: as in its older releases, until it is asked."""


def inside_r() -> bool:
    return "rpycall" in sys.modules


def evaluate_in_r(code: str) -> Any:
    """The value of R code in the session that hosts this Python."""
    return sys.modules["__main__"].r[code]


def logical_na() -> str | None:
    """What R's logical NA has become in a column of booleans; None outside R."""
    return str(bool(_na_arrives_as["logical"])).upper() if inside_r() else None


def sends_na_as_text() -> bool:
    """Whether the text "NA" may stand for R's missing string."""
    return inside_r() and isinstance(_na_arrives_as["text"], str)


def accept_formula_objects() -> None:
    """Teach reticulate to send a formula as text, and learn how it sends missing values.

    Given a formula it would otherwise stop in R, before Python could convert the argument.
    """
    if inside_r():
        # A session that refuses either can still pass formulas as strings.
        with contextlib.suppress(Exception):
            evaluate_in_r(_SEND_FORMULAS_AS_TEXT)
        with contextlib.suppress(Exception):
            _na_arrives_as.update(evaluate_in_r(_SEND_MISSING_VALUES).iloc[0].to_dict())
