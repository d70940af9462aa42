"""Turn docstrings, which are written to be read in a terminal, into reference pages."""

import inspect
import re
import unicodedata
from typing import Any

from sphinx.application import Sphinx

import kwant_paracrystal as kp

_OPERATORS = "Im|Re|Tr|det|exp|lim|ln|log|max|min|sig|sign"
_SIGNS = {"Σ": r"\sum", "½": r"\tfrac12 ", "†": r"^\dagger ", "*": "^*"}
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "₀₁₂₃₊₋ₐᵢⱼₖₘₙᵣₛₓ"


def tex(equation: str) -> str:
    """Return the TeX of an equation that is written in Unicode."""

    def script(match: re.Match) -> str:
        mark = "^" if match[0][0] in _RAISED else "_"
        return f"{mark}{{{unicodedata.normalize('NFKC', match[0])}}}"

    def words(match: re.Match) -> str:
        text = match[0]
        if text in ("phi", "mu", "kappa"):
            return f"\\{text} "
        if re.fullmatch(_OPERATORS, text):
            return f"\\operatorname{{{text}}}"
        return f"\\,{text}\\," if re.fullmatch("d.", text) else f"\\text{{ {text} }}"

    text = re.sub(r"[{}]", r"\\\g<0>", equation.strip())
    text = re.sub(r"_([^\W_]+)", lambda m: f"_{{{' '.join(m[1])}}}", text)
    text = re.sub(r"[a-z]{2,}(?: [a-z]{2,})+|[A-Za-z][a-z]+", words, text)
    text = re.sub(f"[{_RAISED}]+|[{_LOWERED}]+", script, text)
    text = re.sub(r" {3,}", r" \\qquad ", text)
    text = re.sub(r"√(\w)", r"\\sqrt{\1}", text)
    for sign, command in _SIGNS.items():
        text = text.replace(sign, command)
    return re.sub(r"\|([^|]*⟩)", r"\\vert \1", text)


def typeset(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Make an indented paragraph an equation, and keep the bars of kets as they are."""
    paragraphs, last, in_opening = [], "", True
    for text in "\n".join(lines).split("\n\n"):
        in_opening &= "\n---" not in text
        is_code = last.endswith("::") or ">>>" in text
        if in_opening and not is_code and text.startswith("    "):
            text = ".. math:: " + r" \\ ".join(map(tex, text.splitlines()))
        elif not is_code and not text.startswith(".. "):
            text = re.sub(r"(``.*?``|`.*?`)|\|", lambda m: m[1] or r"\|", text)
        paragraphs.append(last := text)
    lines[:] = "\n\n".join(paragraphs).split("\n")


def results() -> dict[str, str]:
    """Return the classes that functions return but that the package does not export."""
    found = {}
    for name in kp.__all__:
        if inspect.isfunction(function := getattr(kp, name)):
            kind = function.__annotations__.get("return")
            kind = function.__globals__.get(kind) if isinstance(kind, str) else kind
            is_ours = inspect.isclass(kind) and kind.__module__.startswith(kp.__name__)
            if is_ours and kind.__name__ not in kp.__all__:
                found[f"{kp.__name__}.{name}"] = f"{kind.__module__}.{kind.__name__}"
    return found


def skip_foreign(
    app: Sphinx, what: str, name: str, obj: Any, skip: bool, options: Any
) -> bool | None:
    """Leave out what a class inherits from Kwant or Python, and tuples' own fields."""
    function = getattr(obj, "fget", None) or getattr(obj, "func", obj)
    is_ours = (getattr(function, "__module__", None) or "").startswith(kp.__name__)
    return None if is_ours else True


def setup(app: Sphinx) -> dict[str, bool]:
    app.config.autosummary_context["results"] = results()
    app.connect("autodoc-process-docstring", typeset, priority=400)  # before Napoleon
    app.connect("autodoc-skip-member", skip_foreign)
    return {"parallel_read_safe": True}
