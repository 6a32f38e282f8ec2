"""List holiform's public names and signatures, and compare two such lists.

With a release on the path, this prints the list that later releases must honour:

    python tests/released/surface.py > tests/fixtures/VERSION/surface.json
"""

import ast
import builtins
import importlib
import inspect
import json

import holiform as hf

MODULES = ("holiform", "holiform.errors", "holiform.estimators")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def public_objects():
    """Each public object by its dotted name. Classes that users only receive come as examples."""
    found = {}
    for name in MODULES:
        module = importlib.import_module(name)
        own = [x for x, c in inspect.getmembers(module, inspect.isclass) if c.__module__ == name]
        members = [x for x in getattr(module, "__all__", own) if not x.startswith("_")]
        found |= {f"{name}.{x}": getattr(module, x) for x in members}
    for name in ("HoliformRegressor", "HoliformClassifier", "__version__"):
        found[f"holiform.{name}"] = getattr(hf, name)
    bridge = importlib.import_module("holiform.rbridge")
    for name in ("PROTOCOL", "FUNCTIONS", "fit", "compare"):
        found[f"holiform.rbridge.{name}"] = getattr(bridge, name)

    data = {"x": [1, 2, 3, 4, 5, 6], "z": [2, 4, 6, 8, 10, 12.1], "y": [2, 4, 7, 8, 10, 13]}
    candidates = []
    check = hf.Check(lambda candidate: not candidates.append(candidate))
    model = hf.fit("y ~ x + z", data, k=1, rules=check)
    examples = {
        "fit()": model,
        "design()": hf.design("y ~ x", data),
        "relations()[0]": hf.relations(data)[0],
        "Fit.summary()": model.summary(),
        "Fit.why_not()": model.why_not("x"),
        "Check's candidate": candidates[0],
        "Check()": check,
        "Sign()": hf.Sign({"x": 1}),
        "Together()": hf.Together("x", "z"),
        "AtMostOne()": hf.AtMostOne("x", "z"),
        "AtLeastOne()": hf.AtLeastOne("x", "z"),
        "Requires()": hf.Requires("x", "z"),
        "HoliformRegressor().fit()": hf.HoliformRegressor(1).fit([[1], [2], [4]], [1, 2, 3.9]),
        "HoliformClassifier().fit()": hf.HoliformClassifier(1).fit(
            [[1], [2], [3], [4]], [0, 1, 0, 1]
        ),
    }
    if hasattr(model, "near_best"):
        examples["Fit.near_best()"] = model.near_best()
        examples["Cluster()"] = hf.Cluster("x")
    found |= examples
    for name, owner in list(found.items()):
        if inspect.isclass(owner) or (name in examples and name != "fit()"):
            found |= {f"{name}.{x}": value for x, value in _members(owner).items()}
    return found


def _members(owner):
    """Those that holiform defines, and not those of scikit-learn or the standard library."""
    kind = owner if inspect.isclass(owner) else type(owner)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("holiform")]
    names = {name for base in ours for name in vars(base) if not name.endswith("_request")}
    if not inspect.isclass(owner):
        exported = hasattr(hf, kind.__name__)  # then its class is listed too
        names = set(vars(owner)) | (set() if exported else names)
    shown = sorted(name for name in names if not name.startswith("_") or name == "_repr_html_")
    return {name: inspect.getattr_static(owner, name) for name in shown}


def describe(value):
    entry = {}
    if inspect.isclass(value):
        public = (*(x for x in dir(hf.errors) if x[0].isupper()), *dir(builtins))
        entry["bases"] = [x.__name__ for x in value.__mro__[1:-1] if x.__name__ in public]
    made_by_users = inspect.isclass(value) and not issubclass(value, Exception)
    if inspect.isfunction(value) or (made_by_users and value not in (hf.Fit, hf.Relation)):
        entry["parameters"] = [
            [x.name, x.kind.name, *([] if x.default is x.empty else [repr(x.default)])]
            for x in inspect.signature(value).parameters.values()
        ]
    return entry


def breaks(released, objects):
    """What would stop a program that was written against the `released` list."""
    for name, old in released.items():
        if name not in objects:
            yield f"{name} is gone"
            continue
        new = describe(objects[name])
        for base in sorted(set(old.get("bases", ())) - set(new.get("bases", ()))):
            yield f"{name} is no longer a {base}"
        if ("parameters" in old) != ("parameters" in new):
            yield f"{name} has changed between a function and a value"
        elif "parameters" in old:
            signature = inspect.signature(objects[name])
            yield from (f"{name}: {x}" for x in _signature_breaks(old["parameters"], signature))


def _signature_breaks(released, signature):
    current = list(signature.parameters.values())
    for place, (name, kind, *default) in enumerate(released):
        if kind in VARIADIC:
            kept = [i for i, x in enumerate(current) if x.kind.name == kind]
            if not kept or (kind == "VAR_POSITIONAL" and kept != [place]):
                yield f"*{name} is gone or has moved"
        elif (now := signature.parameters.get(name)) is None:
            yield f"{name} is gone"
        elif now.kind.name not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} can no longer be passed as it was"
        elif kind in POSITIONAL and current.index(now) != place:
            yield f"{name} has moved"
        elif default and now.default != ast.literal_eval(default[0]):
            yield f"the default of {name} is no longer {default[0]}"
    known = [name for name, *_ in released]
    for now in current:
        if now.name not in known and now.kind.name not in VARIADIC and now.default is now.empty:
            yield f"{now.name} is new and has no default"


if __name__ == "__main__":
    lines = [f"{json.dumps(k)}: {json.dumps(describe(x))}" for k, x in public_objects().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
