"""Describes the public interface of whichever rsrpa-gpu is installed.

`python interface.py > NAME.json`, in an environment that holds a release, records that release.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

from pyscf import gto

import rsrpa_gpu as rs
from rsrpa_gpu import ase, qcschema
from rsrpa_gpu.cli.main import main
from rsrpa_gpu.cli.parser import build_parser

TASK = {
    "molecule": {"symbols": ["He"], "geometry": [0, 0, 0]},
    "driver": "energy",
    "model": {"method": "HF+MP2", "basis": "6-31G"},
}
FILES = {
    "he2.xyz": "He 0 0 0\nHe 0 0 3",
    "he3.xyz": "He 0 0 0\nHe 0 0 3\nHe 0 3 0",
    "h2.xyz": "H 0 0 0\nH 0 0 0.73",
    "f.xyz": "F 0 0 0",
    "solid.xyz": '1\nLattice="0 2.1 2.1 2.1 0 2.1 2.1 2.1 0"\nHe 0 0 0',
    "bad.xyz": "He 0 0",
    "values.csv": "he2,0.01",
    "task.json": json.dumps(TASK),
}
COMMANDS = [
    "energy he2.xyz --basis 6-31G --json",
    "energy he2.xyz --basis cc-pVDZ,cc-pVTZ --method HF+MP2 --json",
    "energy he2.xyz --dry-run --json",
    "energy f.xyz --basis cc-pVDZ --frozen none --integrals exact --method HF,HF+RPAx-SO2 --json",
    "energy bad.xyz",
    "energy he2.xyz --max-memory 1",
    "interaction he2.xyz --basis 6-31G --json",
    "interaction he2.xyz --basis cc-pVDZ,cc-pVTZ --method HF+MP2 --json",
    "curve He He --basis 6-31G --method HF+MP2 --distances 5,6 --json",
    "batch he2.xyz bad.xyz --basis 6-31G --method HF --reference values.csv --json",
    "stability he2.xyz --basis 6-31G --json",
    "qcschema task.json",
    "doctor --json",
]
if hasattr(rs, "optimize"):  # from 303705f on
    COMMANDS += [
        "interaction he3.xyz --basis 6-31G --method HF+MP2 --many-body 3 --json",
        "interaction he3.xyz --basis 6-31G --many-body 2 --dry-run --json",
        "energy he2.xyz --basis 6-31G --truncate normal --json",
        "curve He He --basis 6-31G --distances 5,6 --dry-run --json",
        "batch he2.xyz --basis 6-31G --dry-run --json",
        "gradient h2.xyz --basis 6-31G --method HF+MP2 --json",
        "optimize h2.xyz --basis 6-31G --method HF --output out.xyz --json",
        "frequencies h2.xyz --basis 6-31G --method HF --json",
        "frequencies h2.xyz --basis 6-31G --dry-run --json",
    ]
if hasattr(rs, "crystal"):  # from 65d2f4c on
    COMMANDS += [
        "interaction he3.xyz --basis 6-31G --precision light --json",
        "interaction he3.xyz --basis 6-31G --precision light --dry-run --json",
        "gradient h2.xyz --basis 6-31G --precision light --json",
        "binding he2.xyz --basis aug-cc-pVDZ --method HF+MP2 --json",
        "binding he2.xyz --basis 6-31G --dry-run --json",
        "crystal solid.xyz --basis cc-pVDZ --method HF+MP2 --many-body 3 --cutoff 4.5 --trimer-cutoff 3.1 --json",
        "crystal solid.xyz --basis cc-pVDZ --dry-run --json",
    ]


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def signatures():
    found = {"ase.RSRPA": parameters(ase.RSRPA), "qcschema.compute": parameters(qcschema.compute)}
    for name in rs.__all__:
        value = getattr(rs, name)
        if callable(value) and not (inspect.isclass(value) and issubclass(value, BaseException)):
            found[name] = parameters(value)
            for member, method in inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else ():
                found |= {} if member.startswith("_") else {f"{name}.{member}": parameters(method)}
    return found


def attributes():
    """Return the members of each class, and the bases of each error."""
    found = {"rsrpa_gpu": sorted(rs.__all__)}
    for name in rs.__all__:
        if inspect.isclass(value := getattr(rs, name)):
            fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            members = [base.__name__ for base in value.__mro__] if issubclass(value, BaseException) else dir(value)
            found[name] = sorted({member for member in (*members, *fields) if not member.startswith("_")})
    mf = rs.RSH(gto.M(atom="He", verbose=0), device="cpu")
    return found | {"RSH": sorted(b.__name__ for b in type(mf).__mro__ if b.__module__.startswith("pyscf"))}


def flags():
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [action.nargs, action.default, action.required]
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def key_paths(value, path=""):
    """Yield the place and the JSON type of everything in a document. What is null may become anything."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from key_paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{path}[]")
    yield path
    if value is not None:
        yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"


def outcome(command):
    """Return the exit status of a command, and the keys of what it printed."""
    output = io.StringIO()
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, text in FILES.items():
            Path(name).write_text(text)
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()):
            status = main(command.split())
    data = json.loads(output.getvalue() or "{}")
    # QCElemental owns the rest of a QCSchema result, and the machine decides whether there is a GPU.
    data = {key: data[key] for key in ("return_result", "extras")} if command.startswith("qcschema") else data
    return {"status": status, "keys": sorted({key for key in key_paths(data) if "gpu_obstacle: " not in key})}


if __name__ == "__main__":
    described = {"signatures": signatures(), "attributes": attributes(), "flags": flags()}
    described["commands"] = {command: outcome(command) for command in COMMANDS}
    sections = (
        f'"{section}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items()) + "\n}"
        for section, rows in described.items()
    )
    print("{" + ",\n".join(sections) + "}")
