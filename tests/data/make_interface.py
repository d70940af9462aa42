"""How interface_2.json was made, with the package of commit 8bbf96f.

For a later release, run it with that release's package and a new file's name.
"""

import argparse
import contextlib
import inspect
import json
import sys
from pathlib import Path

import kwant_paracrystal as kp
from kwant_paracrystal._cli.main import main


def described(thing):
    """Return the arguments that may be positional, may be named, and are required."""
    if not (inspect.isroutine(thing) or inspect.isclass(thing)):
        return None
    every = inspect.signature(thing).parameters.values()
    plain = [p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [
        [p.name for p in plain if p.kind != p.KEYWORD_ONLY],
        [p.name for p in plain if p.kind != p.POSITIONAL_ONLY],
        [p.name for p in plain if p.default is p.empty],
    ]


def public(module, prefix=""):
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from public(thing, f"{name}.")
            continue
        yield prefix + name, described(thing)
        if inspect.isclass(thing):
            ours = [c for c in thing.__mro__ if c.__module__.startswith("kwant")]
            for member in sorted({member for c in ours for member in vars(c)}):
                if member == "__call__" or not member.startswith("_"):
                    yield f"{prefix}{name}.{member}", described(getattr(thing, member))


def stop(parser, *_):
    flags[command] = [f for action in parser._actions for f in action.option_strings]
    raise LookupError


def lines(table):
    return ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in table.items())


flags = {}
argparse.ArgumentParser.parse_known_args = stop
for command in ("", "sweep", "paper"):
    with contextlib.suppress(LookupError):
        main(command.split())
names = lines(dict(public(kp)))
text = f'{{"arguments": {{\n{names}\n}}, "flags": {{\n{lines(flags)}\n}}}}\n'
Path(sys.argv[1]).write_text(text)
