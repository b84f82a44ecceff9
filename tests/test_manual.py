"""The manual is true: its commands print what it shows, its links lead somewhere, and it has every flag."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from manual import EXAMPLE, PAGES, ROOT, differences, output_of
from release import interface

from rsrpa_gpu.cli.parser import parse_arguments

EXAMPLES = [example for page in PAGES for example in EXAMPLE.findall(page.read_text())]
BLOCKS = [block for page in PAGES for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)]
COMMANDS = [line for block in BLOCKS for line in block.replace("\\\n", "").splitlines() if line.startswith("rsrpa ")]


@pytest.mark.parametrize(("command", "shown"), EXAMPLES, ids=[command.split()[1] for command, _ in EXAMPLES])
def test_a_command_prints_what_is_shown(command, shown):
    # A plan's memory and time are those of the machine.
    assert not differences(shown, output_of(command), compare_numbers="--dry-run" not in command)


def test_a_wrong_number_or_word_is_seen():
    assert differences("E -5.32730", "E -5.32830") and differences("a 1", "b 1") and differences("3 steps", "4 steps")
    assert not differences("E -5.32730", "E   -5.32731")


def test_every_flag_has_a_place():
    text = (ROOT / "docs" / "options.md").read_text()
    flags = {name.split()[1] for name in interface.flags()}
    assert not {flag for flag in flags if flag.startswith("--") and not re.search(rf"`{flag}[` ]", text)}


def test_commands_parse_and_links_lead_somewhere():
    for command in COMMANDS:
        assert parse_arguments(shlex.split(command, comments=True)[1:]).command
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else []
            slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert not anchor or anchor in slugs, f"{page.name}: {target}#{anchor}"


def run_in_shell(text, directory, **variables):
    (directory / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", **variables}
    return subprocess.run(["bash", "-c", text], cwd=directory, env=environment).returncode


@pytest.mark.slow
@pytest.mark.parametrize("command", [line for line in COMMANDS if "--scheduler" not in line and "gpu" not in line])
def test_the_other_commands_run(command, tmp_path):
    assert run_in_shell(command, tmp_path) == 0


@pytest.mark.slow
def test_the_batch_script_runs(tmp_path):
    (script,) = (block for block in BLOCKS if "#SBATCH" in block)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/activate").touch()
    assert run_in_shell(script, tmp_path, SLURM_CPUS_PER_TASK="2", SLURM_JOB_ID="1") == 0
    assert "interaction" in (tmp_path / "water_dimer.json").read_text()
