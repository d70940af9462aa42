"""Every public function and class has an example, and every example is true."""

import doctest
import importlib
from pathlib import Path

import kwant
import matplotlib.pyplot as plt
import numpy as np
import pytest

import kwant_paracrystal as kp


def public_objects():
    """Return our functions and classes by name, without those that are Kwant's."""
    found = {
        prefix + name: getattr(module, name)
        for prefix, module in {"": kp, "kpm.": kp.kpm, "plot.": kp.plot}.items()
        for name in module.__all__
    }
    return {
        name: thing
        for name, thing in found.items()
        if callable(thing) and thing.__module__.startswith(kp.__name__)
    }


def docstrings_with_examples():
    package = Path(kp.__file__).parent
    for path in sorted(package.rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            parts = path.relative_to(package.parent).with_suffix("").parts
            module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
            found = doctest.DocTestFinder().find(module, globs={})
            yield from (test for test in found if test.examples)


def failures(test):
    """Run an example with the three names that the manual takes for granted."""
    test.globs.update(np=np, kwant=kwant, kp=kp)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE
    )
    report = []
    runner.run(test, out=report.append)
    return "".join(report)


DOCSTRINGS = list(docstrings_with_examples())


def test_everything_public_has_an_example_that_is_run():
    run = {test.name for test in DOCSTRINGS}
    lacking = [
        name
        for name, thing in public_objects().items()
        if f"{thing.__module__}.{thing.__qualname__}" not in run
    ]
    assert lacking == []


@pytest.mark.parametrize("test", DOCSTRINGS, ids=lambda t: t.name.partition(".")[2])
def test_example(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        report = failures(test)
    finally:
        plt.close("all")
    assert not report, report


@pytest.mark.parametrize(
    "text", [">>> 1 + 1\n3", ">>> import warnings; warnings.warn('unsure')"]
)
def test_a_wrong_output_or_a_warning_fails(text):
    assert failures(doctest.DocTestParser().get_doctest(text, {}, "wrong", None, 0))
