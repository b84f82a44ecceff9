"""A program written against a release keeps working: later ones only add to what it recorded."""

import json
from pathlib import Path

import pytest
from release import interface

from rsrpa_gpu.cli.abbreviations import spelt_out

NAMES = "b67a434", "303705f", "65d2f4c"
RELEASES = {name: json.loads((Path(__file__).parent / f"{name}.json").read_text()) for name in NAMES}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


@each_release
def test_signatures_take_every_released_call(release):
    today = interface.signatures()
    for name, released in release["signatures"].items():
        positional = [parameter for parameter in released if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(positional)] == positional, name
        assert all(parameter in today[name] for parameter in released), name
        assert all(
            default or kind.startswith("VAR") for p, kind, default in today[name] if [p, kind, default] not in released
        ), name


@each_release
def test_names_and_attributes_remain(release):
    today = interface.attributes()
    for name, released in release["attributes"].items():
        assert set(released) <= set(today[name]), name


@each_release
def test_flags_remain_and_no_new_one_is_required(release):
    today = interface.flags()
    assert {flag: today.get(flag) for flag in release["flags"]} == release["flags"]
    commands = {flag.split()[0] for flag in release["flags"]}
    assert not any(today[flag][2] for flag in today.keys() - release["flags"] if flag.split()[0] in commands)


@each_release
def test_abbreviated_flags_keep_their_meaning(release):
    def meant(flags, start):
        return [start] if start in flags else [flag for flag in flags if flag.startswith(start)]

    today = interface.flags()
    for released in release["flags"]:
        command, flag = released.split()
        for short in (flag[:end] for end in range(3, len(flag)) if flag.startswith("--")):
            if meant(release["flags"], f"{command} {short}") == [released]:
                assert meant(today, f"{command} {spelt_out(command, short)}") == [released]


@pytest.mark.parametrize("command", dict.fromkeys(name for one in RELEASES.values() for name in one["commands"]))
def test_exit_status_and_json_keys(command):
    today = interface.outcome(command)
    for released in (one["commands"][command] for one in RELEASES.values() if command in one["commands"]):
        assert today["status"] == released["status"]
        assert not set(released["keys"]) - set(today["keys"])
