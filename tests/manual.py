"""The manual's examples: a ```console block holds one command and what it prints.

`python tests/manual.py` runs them all, and writes today's output into the pages.
"""

import contextlib
import glob
import io
import re
import shlex
import tempfile
import warnings
from pathlib import Path

from rsrpa_gpu.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```console\n\$ (rsrpa (?:.*\\\n)*.*)\n((?:(?!```).*\n)*)```")
#: These lines depend on the machine, and the manual leaves them out.
_OF_THE_MACHINE = re.compile(r"devices: |seconds: |note: Device 'auto'")
_NUMBER = re.compile(r"(?<![\w.])[+-]?[0-9]+(?:\.([0-9]+))?(?:e([+-]?[0-9]+))?")


def output_of(command):
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        Path("examples").symlink_to(ROOT / "examples")
        words = shlex.split(command.replace("\\\n", ""))[1:]
        words = [name for word in words for name in sorted(glob.glob(word)) or [word]]
        with contextlib.redirect_stdout(printed):
            assert main([*words, "--quiet", "--device", "cpu"]) == 0
    lines = (line.rstrip() for line in printed.getvalue().splitlines() if not _OF_THE_MACHINE.match(line))
    return "\n".join(lines).strip("\n") + "\n"


def _words(text):
    return re.sub(r"-{2,}", "-", _NUMBER.sub("#", text)).split()


def differences(shown, printed, compare_numbers=True):
    """Return what differs. A number may be off in its last two digits, or by what the solvers leave."""
    if _words(shown) != _words(printed):
        return [printed]
    found = []
    for old, new in zip(_NUMBER.finditer(shown), _NUMBER.finditer(printed)) if compare_numbers else ():
        last_digit = 10.0 ** (int(old[2] or 0) - len(old[1] or ""))
        allowed = max(20 * last_digit, 2e-7) if old[1] or old[2] else 0
        found += [f"{old[0]} is now {new[0]}"] * (abs(float(old[0]) - float(new[0])) > allowed)
    return found


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(EXAMPLE.sub(lambda m: f"```console\n$ {m[1]}\n{output_of(m[1])}```", page.read_text()))
