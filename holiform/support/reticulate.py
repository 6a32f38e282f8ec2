"""Work inside an R session that has loaded Python through reticulate."""

from __future__ import annotations

import contextlib
import sys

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


def inside_r() -> bool:
    return "rpycall" in sys.modules


def accept_formula_objects() -> None:
    """Teach reticulate to send a formula as text.

    Otherwise it stops in R, before any Python code could convert the argument.
    """
    if inside_r():
        # A session that will not take the method can still pass formulas as strings.
        with contextlib.suppress(Exception):
            sys.modules["__main__"].r[_SEND_FORMULAS_AS_TEXT]
