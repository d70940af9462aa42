"""The layers of docs/architecture.md hold, and importing the package is light."""

import ast
import graphlib
import importlib.util
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import kwant
import pytest

PACKAGE = Path(__file__).parent.parent / "kwant_paracrystal"
BASE = {"_support", "_version"}
PHYSICS = {"_geometry", "_sample", "_model", "kpm", "_estimators", "_observables"}
SHOW = {"__init__", "plot", "_ensembles", *PHYSICS, *BASE}  # all but the engine
TUPLE_METHODS = {"_replace", "_asdict", "_fields", "_make"}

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
    for module in (
        kwant.kpm,
        kwant.builder,
        kwant.system,
        kwant.lattice,
        kwant.wraparound,
    ):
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


@pytest.mark.parametrize("layer", ALLOWED)
def test_no_files_import_each_other(layer):
    """Imports point down, so a cycle lies within a layer. Lazy imports count too."""
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in files(layer)
        if path.stem != "__init__"
    }

    def sources(path):
        """Yield the files that hold what `path` imports, also through a package."""
        for name in imports(path):
            owner, _, last = name.rpartition(".")
            yield from {name, owner} & modules.keys()
            package = PACKAGE.parent.joinpath(*owner.split("."), "__init__.py")
            for passed_on in imports(package) if package.exists() else ():
                if passed_on.endswith(f".{last}"):
                    yield passed_on.rpartition(".")[0]

    graph = {name: set(sources(path)) for name, path in modules.items()}
    graphlib.TopologicalSorter(graph).prepare()  # its error names the cycle


def test_the_engine_knows_nothing_of_kwant():
    paths = files("_engine") + files("_support")
    libraries = {name.split(".")[0] for path in paths for name in imports(path)}
    assert "numba" in libraries
    assert "kwant" not in libraries


def private_reads(path):
    """Yield (owner, name) for each private attribute, by a dot or by a string."""
    for node in nodes(path):
        if isinstance(node, ast.Attribute):
            owner, name = node.value, node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in (
            "hasattr",
            "getattr",
        ):
            owner, name = node.args[0], getattr(node.args[1], "value", "")
        else:
            continue
        if isinstance(name, str) and is_private(name) and name not in TUPLE_METHODS:
            yield ast.unparse(owner), name


def private_definitions(layer):
    names = set()
    for path in files(layer):
        for node in nodes(path):
            if isinstance(node, ast.FunctionDef):
                names.add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                names.add(getattr(node, "attr", None) or getattr(node, "id", None))
    return names


def test_the_manual_names_every_private_name_of_kwant_that_is_used():
    private, used = kwant_private_names(), set()
    for layer in ALLOWED:
        own = private_definitions(layer) if layer != "kpm" else set()
        for path in files(layer):
            for name in imports(path):
                if name.startswith("kwant."):
                    used |= set(filter(is_private, name.split(".")))
            used |= {name for _, name in private_reads(path) if name in private - own}
    assert {"_wrapped_symmetry", "_update_moments_list"} <= used
    manual = (PACKAGE.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert {name for name in used if not re.search(rf"[`.]{name}[`.]", manual)} == set()


@pytest.mark.parametrize("layer", ALLOWED)
def test_no_layer_reads_the_private_attributes_of_another(layer):
    others = set().union(*(private_definitions(other) for other in ALLOWED))
    foreign = others - private_definitions(layer)
    found = {
        f"{path.name}: {owner}.{name}"
        for path in files(layer)
        for owner, name in private_reads(path)
        if name in foreign and owner not in ("self", "super()")
    }
    assert found == set()


def test_no_two_modules_or_classes_share_a_name():
    paths = [path for path in PACKAGE.rglob("*.py") if path.stem != "__init__"]
    classes = [n.name for p in paths for n in nodes(p) if isinstance(n, ast.ClassDef)]
    for names in ([path.stem for path in paths], classes):
        assert [name for name, count in Counter(names).items() if count > 1] == []


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, kwant_paracrystal\n"
        "heavy = ['numba', 'xarray', 'matplotlib.pyplot', 'tqdm', 'dask', 'h5py']\n"
        "heavy += ['ase']\n"
        "print([name for name in heavy if name in sys.modules])"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == "[]"
