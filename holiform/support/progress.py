"""Progress bars, shown only to someone who is there to see them."""

from __future__ import annotations

import contextlib
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

_QUIET_SECONDS = 2.0


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


@contextlib.contextmanager
def bar(wanted: bool | None, total: float, layout: str) -> Iterator[Callable[[float, str], None]]:
    """Give a function of (amount done, remark) that draws a bar.

    With `wanted` None, the bar appears only when watched and after two seconds of reports.
    """
    drawn: Any = None
    first = last = math.inf

    def show(done: float, remark: str) -> None:
        nonlocal drawn, first, last
        now = time.monotonic()
        first = min(first, now)
        if (wanted is None and now - first < _QUIET_SECONDS) or 0 <= now - last < 0.1:
            return
        last = now
        if drawn is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # tqdm complains in notebooks without widgets
                from tqdm.auto import tqdm
            limit = total if math.isfinite(total) else None
            drawn = tqdm(total=limit, desc=remark, bar_format=layout, leave=False)
        drawn.n = min(done, total)
        drawn.set_description_str(remark)

    try:
        yield show if wanted or (wanted is None and is_watched()) else lambda done, remark: None
    finally:
        if drawn is not None:
            drawn.close()


@contextlib.contextmanager
def search_bar(
    wanted: bool | None, time_limit: float, elapsed: Callable[[], float]
) -> Iterator[Callable[..., None]]:
    """Give a function of (best objective, gap, proof) that shows them against the time limit."""
    limited = math.isfinite(time_limit)
    layout = "{desc} |{bar}| {n:.0f} of {total:.0f} s" if limited else "{desc}, {n:.0f} s"
    with bar(wanted, time_limit, layout) as show:

        def report(best: float, gap: float, proof: str = "") -> None:
            found = proof or f"best deviance {best:.6g}, gap {100 * gap:.3g}%"
            show(elapsed(), f"holiform: {found if math.isfinite(best) else 'no valid model yet'}")

        yield report
