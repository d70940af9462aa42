"""Every call that a release took is still taken."""

import argparse
import inspect
import json
import operator
from pathlib import Path

import pytest

import kwant_paracrystal as kp
from kwant_paracrystal._cli.main import main

FILES = sorted((Path(__file__).parent / "data").glob("interface_*.json"))


def released(part):
    return [
        pytest.param(name, entry, id=f"{path.stem}-{name}")
        for path in FILES
        for name, entry in json.loads(path.read_text())[part].items()
    ]


@pytest.mark.parametrize(("name", "arguments"), released("arguments"))
def test_arguments_keep_their_names_and_places(name, arguments):
    found = operator.attrgetter(name)(kp)
    if arguments is None:
        return
    positional, named, required = arguments
    signature = inspect.signature(found)
    by_place = signature.bind_partial(*positional).arguments
    assert all(
        key == value for key, value in by_place.items() if isinstance(value, str)
    )
    signature.bind_partial(**dict.fromkeys(named))
    signature.bind(**dict.fromkeys(required))


@pytest.mark.parametrize(("command", "flags"), released("flags"))
def test_commands_keep_their_flags(command, flags, monkeypatch):
    def stop(parser, *_):
        raise LookupError({flag for a in parser._actions for flag in a.option_strings})

    monkeypatch.setattr(argparse.ArgumentParser, "parse_known_args", stop)
    with pytest.raises(LookupError) as caught:
        main(command.split())
    assert set(flags) <= caught.value.args[0]
