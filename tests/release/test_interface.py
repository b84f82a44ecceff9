"""A program written against a release keeps working: later ones only add to what it recorded."""

import json
from pathlib import Path

import pytest
from release import interface

RELEASED = json.loads((Path(__file__).parent / "b67a434.json").read_text())


def test_signatures_take_every_released_call():
    today = interface.signatures()
    for name, released in RELEASED["signatures"].items():
        positional = [parameter for parameter in released if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(positional)] == positional, name
        assert all(parameter in today[name] for parameter in released), name
        assert all(
            default or kind.startswith("VAR") for p, kind, default in today[name] if [p, kind, default] not in released
        ), name


def test_names_and_attributes_remain():
    today = interface.attributes()
    for name, released in RELEASED["attributes"].items():
        assert set(released) <= set(today[name]), name


def test_flags_remain_and_no_new_one_is_required():
    today = interface.flags()
    assert {flag: today.get(flag) for flag in RELEASED["flags"]} == RELEASED["flags"]
    commands = {flag.split()[0] for flag in RELEASED["flags"]}
    assert not any(today[flag][2] for flag in today.keys() - RELEASED["flags"] if flag.split()[0] in commands)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_exit_status_and_json_keys(command):
    today, released = interface.outcome(command), RELEASED["commands"][command]
    assert today["status"] == released["status"]
    assert not set(released["keys"]) - set(today["keys"])
