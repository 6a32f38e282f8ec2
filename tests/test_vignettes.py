"""Every vignette runs, and shows the numbers and figures that its code gives."""

import re

import pytest

from tests.support import needs_r
from vignettes import render
from vignettes.drift import drift

pytest.importorskip("matplotlib")


def outline(text):
    """A vignette without the content of its output."""
    return re.sub(r"(?ms)^```text\n.*?^```\n", "(output)\n", text)


@pytest.mark.parametrize("path", render.vignettes(), ids=lambda path: path.stem)
def test_vignette_runs(path):
    text = path.read_text("utf-8")
    if absent := render.missing(text):
        pytest.skip(f"needs {', '.join(absent)}")
    fresh, figures = render.render(text, path.stem)
    remedy = f"run: python -m vignettes.render {path.stem}"
    assert outline(fresh) == outline(text), remedy
    assert not (changes := "\n".join(drift(text, fresh))), f"{remedy}\n{changes}"
    assert all((path.parent / "figures" / file).exists() for file in figures)


@pytest.mark.parametrize(
    ("shown", "fresh", "same"),
    [
        ("x  1.234  2.5e-08", "a 1.235 2.6e-08", True),
        ("3178.196784", "3178.196901", True),
        ("-0.000 and 3e-17", "0.000 and -1e-16", True),
        ("proved in 0.3 s", "proved in 12 s", True),
        ("1.234", "1.236", False),
        ("1.234", "-1.234", False),
        ("2.5e-08", "2.5e-07", False),
        ("BIC 163", "BIC 163.9", False),
        ("1,200 rows", "1,201 rows", False),
        ("3 terms", "3 terms of 5", False),
    ],
)
def test_printed_numbers_are_compared(shown, fresh, same):
    assert (not list(drift(*(f"```text\n{x}\n```\n" for x in (shown, fresh))))) == same


def test_output_is_replaced_and_prose_is_kept():
    stale = (
        "Prose.\n\n```python\nx = 2\nx + 1\n```\n\n```text\nold\n```\n\nMore.\n\n"
        "```python no-run\n1 / 0\n```\n\n```python\nimport warnings, matplotlib.pyplot as plt\n"
        "warnings.warn(str(x))\nplt.figure()\n```\n"
    )
    text, figures = render.render(stale, "demo")
    assert "```text\n3\n```\n\nMore.\n\n```python no-run\n1 / 0\n```\n\n```python" in text
    assert "```text\nUserWarning: 2\n```" in text and text.endswith("(figures/demo-1.png)\n")
    assert figures["demo-1.png"].startswith(b"\x89PNG")
    assert render.render(text, "demo")[0] == text


def test_an_error_in_a_block_is_raised():
    with pytest.raises(ZeroDivisionError):
        render.render("```python\n1 / 0\n```\n", "demo")


@needs_r
def test_r_blocks_share_a_session():
    text, figures = render.render("```r\nx <- 2\n```\n\n```r\nx + 1\nplot(x)\n```\n", "demo")
    assert "```text\n[1] 3\n```" in text and list(figures) == ["demo-1.png"]
    with pytest.raises(RuntimeError, match="no good"):
        render.render('```r\nstop("no good")\n```\n', "demo")
