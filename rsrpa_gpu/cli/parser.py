"""The commands and their flags. Nothing heavy is imported here, so that --help is instant."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn

from ..errors import InputError
from ..methods import DEFAULT_METHOD, METHODS
from ..methods.references import DEFAULT_MU
from ..settings import (
    CUTOFF,
    DECLARED,
    DEFAULT_BASIS,
    MAX_FORCE,
    MAX_STEPS,
    PRESSURE,
    TEMPERATURE,
    TRIMER_CUTOFF,
    Settings,
)
from ..version import VERSION

_FILE = "geometry: XYZ, PDB, SDF, QCSchema, or another program's input or output; - for standard input"
_ABBREVIATIONS = {
    "--j": "--json",
    "--p": "--precision",
    "--t": "--tol",
    "--ma": "--max-memory",
    **dict.fromkeys(("--de", "--dev", "--devi", "--devic"), "--device"),
}

#: Those of single commands, by the flag that they stand for.
_OWN_ABBREVIATIONS: dict[str, dict[str, tuple[str, ...]]] = {
    "curve": {"--plot": ("--p",)},
    "optimize": {"--counterpoise": ("--co",), "--truncate": ("--tr",)},
    "frequencies": {"--precision": ("--pr", "--pre")},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


class _Given(argparse.Action):
    """Stores a setting, and adds its name to those that are `given`. They win over a precision's or a method's own."""

    def __call__(self, _: object, namespace: argparse.Namespace, values: object, flag: str | None = None) -> None:
        setattr(namespace, self.dest, self.const if self.nargs == 0 else values)
        namespace.given = {*getattr(namespace, "given", ()), self.dest}


def integers(text: str) -> list[int]:
    return [int(item) for item in text.split(",")]


def numbers(text: str) -> list[float]:
    return [float(item) for item in text.replace(",", " ").split()]


def _add_settings(group: argparse._ArgumentGroup, heading: str) -> None:
    for name, declared in DECLARED.items():
        if declared.group != heading:
            continue
        flag = name.rstrip("_").replace("_", "-")
        default = getattr(Settings, name)
        if declared.parse is bool:
            group.add_argument(
                f"--no-{flag}", dest=name, action=_Given, nargs=0, const=False, default=True, help=declared.help
            )
            continue
        text = declared.help if default is None else f"{declared.help} (default: {default})"
        group.add_argument(
            f"--{flag}",
            dest=name,
            action=_Given,
            type=declared.parse,
            default=default,
            metavar=declared.metavar,
            help=text,
        )


def _add_calculation(parser: argparse.ArgumentParser, fragments: bool, state: bool = True) -> None:
    system = parser.add_argument_group("system")
    system.add_argument(
        "--basis",
        metavar="NAME",
        help=f"a name or file (default: {DEFAULT_BASIS}); per element, O=NAME,default=NAME; "
        "for a limit, NAME,NAME,NAME",
    )
    if state:
        system.add_argument("--charge", type=int, metavar="Q", help="total charge (default: the file's, or 0)")
        system.add_argument(
            "--spin", type=int, metavar="2S", help="unpaired electrons (default: the file's, or the fewest)"
        )
        system.add_argument("--unit", metavar="angstrom|bohr", help="of the file's coordinates (default: the file's)")
    if fragments:
        system.add_argument(
            "--fragments", metavar="1-3,4-6", help="atoms of each fragment (default: the file's, or by bonds)"
        )
        system.add_argument("--fragment-charges", type=integers, metavar="1,0")
        system.add_argument("--fragment-spins", type=integers, metavar="0,0")
    pairs = "atoms, by number, label or element, that"
    system.add_argument("--part", metavar="3-4[,N-Br...]", help=f"{pairs} are not bonded, however close")
    system.add_argument("--join", metavar="3-4[,N-Br...]", help=f"{pairs} are bonded, though far")
    theory = parser.add_argument_group("theory")
    known = ", ".join(method.name for method in METHODS.values())
    theory.add_argument(
        "--method", action="append", metavar="NAME[,NAME...]", help=f"{known} (default: {DEFAULT_METHOD})"
    )
    _add_settings(theory, "theory")
    parser.set_defaults(mu=DEFAULT_MU)
    _add_settings(parser.add_argument_group("numerics"), "numerics")
    running = parser.add_argument_group("running")
    _add_settings(running, "running")
    running.add_argument("--quiet", action="store_true", help="print no progress")
    running.add_argument("--json", action="store_true", help="print one JSON object instead of tables")


def _add_dispatch(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("long runs")
    group.add_argument("--dry-run", action="store_true", help="print sizes, solvers, memory and a rough time, and stop")
    group.add_argument("--store", metavar="DIR", help="keep each result and SCF here, and reuse those that it has")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def _add_geometry_flags(*commands: argparse.ArgumentParser) -> None:
    gradient, optimize, frequencies, binding = commands
    for each in (gradient, optimize, frequencies):
        each.add_argument("--counterpoise", action="store_true", help="on the corrected surface of a complex")
    for each in commands:
        each.add_argument("--numerical", action="store_true", help="difference energies, where no gradient is analytic")
    optimize.add_argument("--output", required=True, metavar="OUT.xyz", help="the trajectory is kept beside it")
    optimize.add_argument("--constraints", metavar="FILE", help="coordinates to hold or scan, in geomeTRIC's syntax")
    optimize.add_argument("--rigid", action="store_true", help="hold the shape of each fragment")
    optimize.add_argument("--transition-state", action="store_true", help="look for one, from a geometry near it")
    frequencies.add_argument("--molden", metavar="FILE", help="also write the modes here")
    binding.add_argument("--output", metavar="OUT.xyz", help="also write the optimised complex here")
    binding.add_argument("--final-basis", metavar="NAME", help="of the energies; for a limit, NAME,NAME,NAME")
    binding.add_argument("--frequency-method", metavar="NAME", help="a cheaper one (default: that of the geometries)")
    shown = "(default: %(default)s)"
    for each in (optimize, binding):
        each.add_argument("--max-steps", type=int, default=MAX_STEPS, metavar="N", help=shown)
        each.add_argument(
            "--max-force", type=float, default=MAX_FORCE, metavar="F", help=f"at the end, in Eh/bohr {shown}"
        )
    for each in (frequencies, binding):
        each.add_argument("--temperature", type=float, default=TEMPERATURE, metavar="K", help=shown)
        each.add_argument("--pressure", type=float, default=PRESSURE, metavar="PA", help=f"in pascal {shown}")


def _add_crystal_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="CIF, extended XYZ or POSCAR; several forms of a compound are ranked")
    add("--block", metavar="NAME", help="take only this block of a CIF, or the frame of this number")
    add("--standard-hydrogens", action="store_true", help="set the bonds to hydrogen to their lengths from neutrons")
    add("--no-valence-check", dest="valence_check", action="store_false", help="trust molecules with unusual bonds")
    add("--many-body", type=int, default=2, metavar="2|3", help="the largest clusters (default: 2)")
    add("--cutoff", type=float, metavar="R", help=f"of dimers, in angstrom between closest atoms (default: {CUTOFF:g})")
    add("--trimer-cutoff", type=float, metavar="R", help=f"of all three pairs in a trimer (default: {TRIMER_CUTOFF:g})")
    add("--no-relax", dest="relax", action="store_false", help="leave out the molecules' relaxation in the gas")
    add("--csv", metavar="FILE", help="also write the clusters here")
    add("--plot", metavar="FILE", help="draw the running sums: .png, .svg or .pdf")
    _add_calculation(parser, fragments=False, state=False)
    _add_dispatch(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="rsrpa", description="Range-separated RPA energies and gradients on CPUs and NVIDIA GPUs.")
    parser.add_argument("--version", action="version", version=f"rsrpa-gpu {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")

    energy = command("energy", "the energy of a molecule")
    interaction = command("interaction", "the counterpoise-corrected interaction energy of a complex")
    curve = command("curve", "a counterpoise curve and its constants")
    batch = command("batch", "many geometry files or frames, with error statistics")
    stability = command("stability", "the lowest eigenvalues of the singlet and triplet Hessians")
    gradient = command("gradient", "the gradient and the relaxed dipole")
    optimize = command("optimize", "an optimised geometry, a transition state or a relaxed scan")
    frequencies = command("frequencies", "harmonic frequencies, infrared intensities and thermochemistry")
    binding = command("binding", "the binding energy of a complex: D_e, D_0, enthalpy and free energy")
    _add_crystal_flags(command("crystal", "the lattice energy of a molecular crystal"))
    derivatives = gradient, optimize, frequencies
    _add_geometry_flags(gradient, optimize, frequencies, binding)
    for single in (energy, interaction, stability, *derivatives, binding):
        single.add_argument("file", metavar="FILE", help=_FILE)
    interaction.add_argument("--many-body", type=int, metavar="ORDER", help="split it into terms up to this order")
    curve.add_argument(
        "system", nargs="+", metavar="ELEMENT ELEMENT | FILE", help="two elements, or a file with two fragments"
    )
    curve.add_argument(
        "--distances", type=numbers, nargs="+", metavar="R,R,...", help="in bohr (default: chosen as needed)"
    )
    curve.add_argument("--no-c6", dest="c6", action="store_false", help="skip the seven distant points that give C6")
    curve.add_argument("--plot", metavar="FILE", help="draw the curves: .png, .svg or .pdf")
    batch.add_argument("files", nargs="+", metavar="FILE")
    batch.add_argument("--energy", action="store_true", help="total energies, instead of interaction energies")
    batch.add_argument("--reference", metavar="CSV", help="reference values: rows of a file's name and its value")
    batch.add_argument(
        "--reference-unit", metavar="UNIT", help="kcal/mol (default), kJ/mol, mEh, eV, or Eh (default with --energy)"
    )
    for tabular in (curve, batch):
        tabular.add_argument("--csv", metavar="FILE", help="also write the table here")
    for each in (energy, interaction, curve, batch, stability, *derivatives, binding):
        _add_calculation(each, fragments=each not in (energy, stability))
        if each is not stability:
            _add_dispatch(each)
    command("qcschema", "run a QCSchema input, and print the QCSchema result").add_argument("file", metavar="FILE")
    doctor = command("doctor", "versions, libraries, devices and small test calculations")
    doctor.add_argument("--json", action="store_true", help="print one JSON object instead of tables")
    doctor.add_argument("--device", choices=("auto", "gpu"), default="auto", help="with gpu, having none is a failure")
    return parser


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    joined: list[str] = []
    own = _OWN_ABBREVIATIONS.get(words[0] if words else "", {})
    abbreviations = _ABBREVIATIONS | {short: flag for flag, shorts in own.items() for short in shorts}
    for word in words:
        # argparse would take a value such as -1,0 or -1e-3 for a flag.
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-[0-9.]", word):
            joined[-1] += f"={word}"
        else:
            # An abbreviation keeps its meaning when a later flag comes to share it.
            name, equals, value = word.partition("=")
            joined.append(abbreviations.get(name, name) + equals + value)
    return build_parser().parse_args(joined)
