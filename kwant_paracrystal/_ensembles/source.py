"""The syntax of a function, spelt alike by every version of Python."""

import __future__

import ast
import functools
import linecache
import types
import warnings
from collections.abc import Iterator
from typing import Any

_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_INERT = {"annotation", "returns", "type_comment", "kind"}


def nested_codes(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield `code`, and that of all the functions defined in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_codes(constant)


def syntax_of(function: types.FunctionType) -> str | None:
    """Return the syntax tree, without comments, layout, docstrings and annotations.

    It is None if the source is lost, or was edited after the function was defined.
    """
    code = function.__code__
    linecache.checkcache(code.co_filename)
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    module, codes = _compiled(
        source, code.co_flags & __future__.annotations.compiler_flag
    )
    if code not in codes:
        return None
    found = [node for node in ast.walk(module) if _defines(node, code)]
    return repr(_plain(found[-1])) if found else None  # the innermost


@functools.lru_cache(maxsize=8)
def _compiled(source: str, flags: int) -> tuple[ast.Module, list[types.CodeType]]:
    """Return the tree of a file or a notebook's cell, and all code that it can give."""
    codes: list[types.CodeType] = []
    with warnings.catch_warnings(action="ignore"):  # the user has seen them
        try:
            module = ast.parse(source)
            # A notebook compiles each statement apart, which gives other bytecode.
            for body in [module.body, *([statement] for statement in module.body)]:
                whole = compile(ast.Module(body, []), "", "exec", flags, True)
                codes += nested_codes(whole)
        except (SyntaxError, ValueError):
            return ast.Module([], []), []
    return module, codes


def _defines(node: ast.AST, code: types.CodeType) -> bool:
    if not isinstance(node, _Definition):
        return False
    if not isinstance(node, ast.Lambda):
        first = node.decorator_list[0].lineno if node.decorator_list else node.lineno
        return (node.name, first) == (code.co_name, code.co_firstlineno)
    if (code.co_name, code.co_firstlineno) != ("<lambda>", node.lineno):
        return False
    # One line may hold several. Each instruction knows the stretch that it came from.
    body = node.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    stretches: list[Any] = [
        ((line, column), (last_line, last_column))
        for line, last_line, column, last_column in code.co_positions()
        if last_column
    ]
    inside = [start <= first and last <= end for first, last in stretches]
    return bool(inside) and all(inside)


def _plain(node: Any) -> Any:
    """Return a tree as lists. New versions of Python add fields, which start empty."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = [
        (name, _plain(value))
        for name, value in sorted(ast.iter_fields(node))
        if name not in _INERT and value is not None and value != []
    ]
    return [type(node).__name__, *fields]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
