from __future__ import annotations

import numpy as np

from holiform.engines.native.compiled.entry import Entry
from holiform.engines.native.compiled.jit import kernel
from holiform.engines.native.compiled.lanes import WIDTH, aligned, exp, load, log, store, zeros
from holiform.engines.native.compiled.structs import Struct
from holiform.support.arrays import Floats


class Curves(Struct):
    count: int
    x: Floats
    up: Floats
    down: Floats


@kernel
def there_and_back(curves):
    for at in range(0, curves.count, WIDTH):
        store(curves.up, at, exp(load(curves.x, at)))
        store(curves.down, at, log(load(curves.up, at)))
    return 0


def test_exp_and_log_keep_full_precision(monkeypatch):
    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.enable_caching", lambda self: None)
    x = np.concatenate([np.linspace(-299, 299, 4000), np.linspace(-1, 1, 4000)])
    curves = Curves(count=len(x), x=aligned(x), up=zeros(len(x)), down=zeros(len(x)))
    entry = Entry(there_and_back, "a test", Curves)
    entry.prepare()
    entry(curves)
    np.testing.assert_allclose(curves.up, np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(curves.down, np.log(curves.up), rtol=1e-15, atol=1e-17)
