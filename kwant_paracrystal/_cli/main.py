"""Choose the command, and turn its faults into one line and a status."""

import argparse
import codecs
import io
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._version import __version__
from . import demo, paper, sweep

_PROGRAM = "python -m kwant_paracrystal"
_COMMANDS = {"paper": paper, "sweep": sweep}
_SPELLINGS = {
    "ε": "epsilon",
    "σ": "sigma_",
    "ℓ": "l",
    "±": "+/-",
    "−": "-",
    "×": "x",
    "≥": ">=",
    "≤": "<=",
    "²": "^2",
    "½": "1/2",
    "·": "*",
    "→": "->",
    "≈": "~",
    "ξ": "xi",
    "π": "pi",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Or argparse would take -1/10 and -1e-2 for options.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        _complain("error", f"{message.rstrip('.')}. See {self.prog} --help")
        sys.exit(2)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    _tolerate_any_encoding()
    if words and words[0] in _COMMANDS:
        name = words.pop(0)
        command = _COMMANDS[name]
        parser = _Parser(prog=f"{_PROGRAM} {name}", description=command.__doc__)
    else:
        command, parser = demo, _front_parser()
    command.add_arguments(parser)
    args = parser.parse_args(words)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _complain("warning", message)  # type: ignore[assignment]
            command.run(args)
    except KeyboardInterrupt as error:
        _complain("interrupted", error)
        return 130
    except (ValueError, TypeError, OSError, MemoryError, RuntimeError) as error:
        _complain("error", error)
        return 1
    return 0


def _front_parser() -> _Parser:
    listed = [f"  {name}  {module.__doc__}" for name, module in _COMMANDS.items()]
    parser = _Parser(
        prog=_PROGRAM,
        description=demo.__doc__,
        epilog="\n".join(["other commands, each with its own --help:", *listed]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--version", action="version", version=f"kwant_paracrystal {__version__}"
    )
    return parser


def _complain(kind: str, cause: object) -> None:
    text = " ".join([str(cause), *getattr(cause, "__notes__", [])])
    if isinstance(cause, OSError) and cause.filename and cause.strerror:
        text = f"{cause.filename}: {cause.strerror}."
    text = " ".join(text.strip().splitlines())
    print(f"{kind}: {text}" if text else kind, file=sys.stderr)


def _tolerate_any_encoding() -> None:
    """Spell out the characters that a terminal or a log file cannot take."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        lost = error.object[error.start : error.end]
        return "".join(_SPELLINGS.get(c, ascii(c)[1:-1]) for c in lost), error.end

    codecs.register_error("kwant_paracrystal.spell", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="kwant_paracrystal.spell")
