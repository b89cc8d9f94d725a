"""Programs written against a release keep working: its names and signatures are pinned.

After a release, record the new names with ``python -m tests.test_released_api``.
"""

import dataclasses
import enum
import importlib
import inspect
import json
from pathlib import Path

import pytest

PINNED = Path(__file__).parent / "data/released_api.json"
PACKAGES = [
    "classical",
    "entropic",
    "geometry",
    "learning",
    "models",
    "plotting",
    "shapes",
    "stationary",
    "stats",
]
# Users build these; results and couplings only come from functions.
CONSTRUCTED = ("Gaussian", "Space", "FrechetMean", "Band")


def parameters(function):
    """Name, kind and default of each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    names = {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for base in cls.__mro__:
        if base.__module__.startswith("adaptedgeom"):
            names |= set(vars(base))
    for name in sorted(names):
        if name.endswith("_request"):  # scikit-learn's own
            continue
        if not name.startswith("_") or name in ("__call__", "__bool__"):
            value = getattr(cls, name, None)
            routine = inspect.isfunction(value) or inspect.ismethod(value)
            yield name, parameters(value) if routine else None


def public_api():
    api = {}
    for package in ["", *PACKAGES]:
        path = f"adaptedgeom.{package}".strip(".")
        if importlib.util.find_spec(path) is None:
            continue
        module = importlib.import_module(path)
        for name in module.__all__:
            value, key = getattr(module, name), f"{package}.{name}".strip(".")
            built = inspect.isfunction(value) or name.endswith(CONSTRUCTED) or package == "learning"
            api[key] = parameters(value) if built else None
            if inspect.isclass(value):
                api |= {f"{key}.{member}": found for member, found in members(value)}
                if issubclass(value, enum.Enum):
                    api |= {f"{key}.{each.name}={each.value}": None for each in value}
                if issubclass(value, Exception):
                    api |= {f"{key}({base.__name__})": None for base in value.__mro__}
    return api


def breaks(released, current):
    """Whether some call that the released parameters accept would now fail or mean another."""
    positional = [p[0] for p in released if p[1].startswith(("POSITIONAL", "VAR_POS"))]
    now = {name: (kind, default) for name, kind, default in current}
    moved = positional != [p[0] for p in current[: len(positional)]]
    changed = any(
        name not in now or now[name][0] != kind or default not in (None, now[name][1])
        for name, kind, default in released
    )
    added = set(now) - {p[0] for p in released}
    required = any(now[name][1] is None and not now[name][0].startswith("VAR") for name in added)
    return moved or changed or required


def test_every_released_name_and_signature_still_works():
    released, current = json.loads(PINNED.read_text()), public_api()
    assert not set(released) - set(current)
    assert not [name for name, old in released.items() if old and breaks(old, current[name])]


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b=1, c=0, *, k=2, new=3: 0, False),
        (lambda b, a=1, *, k=2: 0, True),
        (lambda a, b=5, *, k=2: 0, True),
        (lambda a, *, b=1, k=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, k=2, needed: 0, True),
    ],
)
def test_a_break_is_noticed(changed, expected):
    assert breaks(parameters(lambda a, b=1, *, k=2: 0), parameters(changed)) == expected


if __name__ == "__main__":
    rows = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in public_api().items()]
    PINNED.write_text("{\n" + ",\n".join(rows) + "\n}\n")
