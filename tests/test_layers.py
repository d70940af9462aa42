"""The layers of docs/architecture.md hold, and importing the package is light."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import kwant
import pytest

PACKAGE = Path(__file__).parent.parent / "kwant_paracrystal"
BASE = {"_support", "_version"}
PHYSICS = {"_geometry", "_sample", "_model", "kpm", "_estimators", "_observables"}
SHOW = {"__init__", "plot", "_ensembles", *PHYSICS, *BASE}  # all but the kernels

# What each layer may import, beside itself.
ALLOWED = {
    "_version": set(),
    "_support": set(),
    "_engine": BASE,
    "_linalg": {"_engine", *BASE},
    "_geometry": BASE,
    "_sample": BASE,
    "_model": {"_geometry", "_sample", *BASE},
    "kpm": {"_engine", "_sample", *BASE},
    "_estimators": {"kpm", "_engine", "_linalg", "_sample", *BASE},
    "_observables": {"_estimators", "kpm", "_engine", "_linalg", "_sample", *BASE},
    "_ensembles": PHYSICS | BASE,
    "plot": PHYSICS | BASE,
    "__init__": SHOW,
    "_cli": SHOW,
    "__main__": {"_cli"},
}


def files(layer):
    return [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """Yield the full dotted names that a file imports, also inside functions."""
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(relative, package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name != "_"


def kwant_private_names():
    """Return the private names that Kwant's Python source defines or uses."""
    names = set()
    for module in (kwant.kpm, kwant.builder, kwant.system, kwant.lattice):
        for node in nodes(Path(module.__file__)):
            names |= {getattr(node, field, None) for field in ("name", "attr")}
    return {name for name in names if name and is_private(name)}


def test_every_file_is_in_a_layer():
    known = {path for layer in ALLOWED for path in files(layer)}
    assert set(PACKAGE.rglob("*.py")) == known


@pytest.mark.parametrize("layer", ALLOWED)
def test_imports_point_down(layer):
    wrong = []
    for path in files(layer):
        for name in imports(path):
            top, second, *_ = [*name.split("."), "__init__"]
            target = second if second in ALLOWED else "__init__"
            if top == PACKAGE.name and target not in {layer, *ALLOWED[layer]}:
                wrong.append(f"{path.name} imports {name}")
    assert wrong == []


def test_the_engine_knows_nothing_of_kwant():
    paths = files("_engine") + files("_support")
    libraries = {name.split(".")[0] for path in paths for name in imports(path)}
    assert "numba" in libraries
    assert "kwant" not in libraries


def test_only_kpm_touches_private_names_of_kwant():
    private, users = kwant_private_names(), {}
    for layer in ALLOWED:
        found = set()
        for path in files(layer):
            for name in imports(path):
                if name.startswith("kwant."):
                    found |= set(filter(is_private, name.split(".")))
            for node in nodes(path):
                if isinstance(node, ast.Attribute) and is_private(node.attr):
                    owner = ast.unparse(node.value)
                    if owner.split(".")[0] == "kwant" or (
                        node.attr in private and owner != "self"
                    ):
                        found.add(node.attr)
        if found:
            users[layer] = found
    assert list(users) == ["kpm"], users


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, kwant_paracrystal\n"
        "heavy = ['numba', 'xarray', 'matplotlib.pyplot', 'tqdm', 'dask', 'h5py']\n"
        "print([name for name in heavy if name in sys.modules])"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == "[]"
