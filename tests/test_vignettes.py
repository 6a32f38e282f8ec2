"""Every vignette runs, and shows output and figures wherever its code gives them."""

import re

import pytest

from tests.support import needs_r
from vignettes import render

pytest.importorskip("matplotlib")


def outline(text):
    """A vignette without the wording of its output, which may hold timings."""
    return re.sub(r"(?ms)^```text\n.*?^```\n", "(output)\n", text)


@pytest.mark.parametrize("path", render.vignettes(), ids=lambda path: path.stem)
def test_vignette_runs(path):
    text = path.read_text("utf-8")
    if absent := render.missing(text):
        pytest.skip(f"needs {', '.join(absent)}")
    fresh, figures = render.render(text, path.stem)
    assert outline(fresh) == outline(text), f"run: python -m vignettes.render {path.stem}"
    assert all((path.parent / "figures" / file).exists() for file in figures)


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
