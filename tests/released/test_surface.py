"""A program written against a release keeps working: names may be added, never changed."""

import json
import subprocess

import pytest

from tests.released import surface
from tests.support import DATA, ROOT, needs_r


@pytest.mark.parametrize("path", sorted(DATA.glob("*/surface.json")), ids=lambda x: x.parent.name)
def test_python_keeps_every_released_name_and_signature(path):
    pytest.importorskip("sklearn")
    assert not list(surface.breaks(json.loads(path.read_text()), surface.public_objects()))


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a, b=1, d=0, c=2, **more: 0, None),
        (lambda a=0, b=1, *, c=2: 0, None),
        (lambda a, b=1: 0, "f: c is gone"),
        (lambda a, d=0, b=1, *, c=2: 0, "f: b has moved"),
        (lambda a, *, b=1, c=2: 0, "f: b can no longer be passed as it was"),
        (lambda a, b=1, *, c=3: 0, "f: the default of c is no longer 2"),
        (lambda a, b, *, c=2: 0, "f: the default of b is no longer 1"),
        (lambda a, b=1, *, c=2, d: 0, "f: d is new and has no default"),
        (3, "f has changed between a function and a value"),
    ],
)
def test_additions_pass_and_changes_fail(changed, complaint):
    released = {"f": surface.describe(lambda a, b=1, *, c=2: 0)}
    assert list(surface.breaks(released, {"f": changed})) == [complaint] * bool(complaint)
    assert list(surface.breaks(released, {})) == ["f is gone"]


def r_signatures(text):
    rows = [line.split("\t") for line in text.splitlines()]
    return {name: dict(x.split("=", 1) for x in arguments if x) for name, *arguments in rows}


def r_breaks(released, current):
    for name, old in released.items():
        if (new := current.get(name)) is None:
            yield f"{name} is gone"
            continue
        by_position = list(old)[: list(old).index("...") + 1] if "..." in old else list(old)
        if list(new)[: len(by_position)] != by_position:
            yield f"{name} no longer starts with {by_position}"
        for argument, default in old.items():
            if argument not in new or default not in ("", new[argument]):
                yield f"{name} no longer has {argument}={default}"


@needs_r
@pytest.mark.parametrize("path", sorted(DATA.glob("*/surface.tsv")), ids=lambda x: x.parent.name)
def test_r_keeps_every_released_name_and_signature(path):
    command = ["Rscript", "--vanilla", ROOT / "tests/released/surface.R", ROOT / "r_bridge"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not list(r_breaks(r_signatures(path.read_text()), r_signatures(done.stdout)))


@pytest.mark.parametrize(
    ("changed", "count"),
    [("f\ta=1\tb=2\t...=\tz=0\tc=3", 0), ("f\tb=2\ta=\t...=\tc=3", 1), ("f\ta=\tb=2\t...=", 1)],
)
def test_additions_pass_and_changes_fail_in_r(changed, count):
    released = r_signatures("f\ta=\tb=2\t...=\tc=3")
    assert len(list(r_breaks(released, r_signatures(changed)))) == count
