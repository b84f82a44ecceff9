"""Counts of what a GPU run would leave to the host, from the tests' stand-in. Nothing here is a time."""

import tempfile
from pathlib import Path

from bench import report
from bench.common import HERE, run_command, save
from bench.geometries import water_cluster

#: The command, the number of waters, their basis and a flag. Five waters get the parts of a large molecule.
CASES = (
    ("interaction", 2, "6-31+G*", "--precision light"),
    ("interaction", 5, "aug-cc-pVDZ", "--precision light"),
    ("interaction", 10, "aug-cc-pVDZ", "--precision light"),
    ("gradient", 2, "aug-cc-pVDZ", "--precision light"),
)

if __name__ == "__main__":
    rows = []
    for command, count, basis, flag in CASES:
        with tempfile.TemporaryDirectory() as directory:
            water_cluster(count).tofile(path := str(Path(directory) / "cluster.xyz"))
            edge = 3 * (count // 2)
            flags = ["--basis", basis]
            flags += ["--fragments", f"1-{edge},{edge + 1}-{3 * count}"] if command == "interaction" else []
            script = str(HERE.parent / "tests/standin/ledger.py")
            ledger = run_command(script, command, path, *flags, *flag.split())["output"]
        functions = ledger.pop("result")["system"]["basis_functions"]
        rows.append({"system": f"`{command}`, {count} waters/{basis}, `{flag}`", "functions": functions, **ledger})
    save("speed/ledger", {"rows": rows})
    report.update("speed/ledger")
