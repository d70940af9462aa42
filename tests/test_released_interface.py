"""Every call that the first release took is still taken."""

import argparse
import inspect
import json
import operator
from pathlib import Path

import pytest

import kwant_paracrystal as kp
from kwant_paracrystal._cli.main import main

RELEASED = json.loads((Path(__file__).parent / "data" / "interface_1.json").read_text())


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_arguments_keep_their_names_and_places(name):
    found = operator.attrgetter(name)(kp)
    if (arguments := RELEASED["arguments"][name]) is None:
        return
    positional, named, required = arguments
    signature = inspect.signature(found)
    by_place = signature.bind_partial(*positional).arguments
    assert all(
        key == value for key, value in by_place.items() if isinstance(value, str)
    )
    signature.bind_partial(**dict.fromkeys(named))
    signature.bind(**dict.fromkeys(required))


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_keep_their_flags(command, monkeypatch):
    def stop(parser, *_):
        raise LookupError({flag for a in parser._actions for flag in a.option_strings})

    monkeypatch.setattr(argparse.ArgumentParser, "parse_known_args", stop)
    with pytest.raises(LookupError) as caught:
        main(command.split())
    assert set(RELEASED["flags"][command]) <= caught.value.args[0]
