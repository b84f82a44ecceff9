"""The commands and their own flags. Nothing heavy is imported here, so that --help is instant."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import NoReturn

from ..errors import InputError
from ..settings import CUTOFF, POCKET_WITHIN, TRIMER_CUTOFF
from ..version import VERSION
from . import flags
from .abbreviations import spelt_out

_FILE = "geometry: XYZ, PDB, SDF, QCSchema, or another program's input or output; - for standard input"
_DECOMPOSE = "split it into electrostatics, repulsion, induction, dispersion and the other correlation"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _study(parser: argparse.ArgumentParser, fragments: bool = True, state: bool = True) -> None:
    flags.add_calculation(parser, fragments, state)
    flags.add_dispatch(parser)


def _energy(parser: argparse.ArgumentParser) -> None:
    """the energy of a molecule"""
    parser.add_argument("file", metavar="FILE", help=_FILE)
    _study(parser, fragments=False)


def _interaction(parser: argparse.ArgumentParser) -> None:
    """the counterpoise-corrected interaction energy of a complex"""
    add = parser.add_argument
    add("file", metavar="FILE", help=_FILE)
    add("others", nargs="*", default=[], metavar="FILE", help="more of the complex; each file is then a fragment")
    add("--decompose", action="store_true", help=_DECOMPOSE)
    add("--many-body", type=int, metavar="ORDER", help="split it into terms up to this order")
    add("--cutoff", type=float, metavar="R", help="compute only clusters within R angstrom, each in its own basis")
    add("--trimer-cutoff", type=float, metavar="R", help="a shorter one, for three and more bodies")
    add("--whole-reference", action="store_true", help="add what the clusters leave out, from the SCF of the whole")
    flags.add_better_level(parser)
    _study(parser)


def _curve(parser: argparse.ArgumentParser) -> None:
    """a counterpoise curve and its constants"""
    add = parser.add_argument
    add("system", nargs="+", metavar="ELEMENT ELEMENT | FILE", help="two elements, or a file with two fragments")
    add("--distances", type=flags.numbers, nargs="+", metavar="R,R,...", help="in bohr (default: chosen as needed)")
    add("--decompose", action="store_true", help=_DECOMPOSE)
    add("--no-c6", dest="c6", action="store_false", help="skip the seven distant points that give C6")
    add("--plot", metavar="FILE", help="draw the curves: .png, .svg or .pdf")
    add("--csv", metavar="FILE", help="also write the table here")
    _study(parser)


def _batch(parser: argparse.ArgumentParser) -> None:
    """many geometry files or frames: errors against references, reactions, or a training set"""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE")
    add("--energy", action="store_true", help="total energies, instead of interaction energies")
    add("--decompose", action="store_true", help=_DECOMPOSE)
    add("--reactions", metavar="CSV", help="rows of a name, coefficients with their geometries, and any reference")
    add("--reference", metavar="CSV", help="reference values: rows of a name and its value")
    add("--reference-unit", metavar="UNIT", help="kcal/mol (default), kJ/mol, mEh, eV, or Eh (default for totals)")
    add("--csv", metavar="FILE", help="also write the table here")
    add("--forces", action="store_true", help="total energies with their forces and dipoles")
    add("--counterpoise", action="store_true", help="those of the corrected surface of a complex")
    add("--output", metavar="OUT.xyz", help="write them as extended XYZ")
    flags.add_better_level(parser)
    _study(parser)


def _pocket(parser: argparse.ArgumentParser) -> None:
    """a ligand's interaction with each residue around it, and its terms"""
    add = parser.add_argument
    add("receptor", metavar="RECEPTOR", help="a PDB, mmCIF or MOL2 file with hydrogens, without the ligand")
    add("ligand", metavar="LIGAND", help="any geometry file, in the receptor's frame")
    add("--within", type=float, default=POCKET_WITHIN, metavar="R", help=f"in angstrom (default: {POCKET_WITHIN:g})")
    add("--whole", action="store_true", help="also compute all pieces at once, and so what the pairs leave out")
    add("--ligand-charge", type=int, metavar="Q", help="(default: the file's, or that of its structure)")
    add("--residue-charges", metavar="ZN301=2,...", help="of residues whose structure leaves a doubt")
    add("--output", metavar="MODEL.pdb", help="write the capped model, as .pdb or .xyz; a dry run does too")
    add("--csv", metavar="FILE", help="also write the table here")
    add("--plot", metavar="FILE", help="draw it: .png, .svg or .pdf")
    flags.add_calculation(parser, fragments=False, state=False, bonds=False)
    flags.add_dispatch(parser)


def _stability(parser: argparse.ArgumentParser) -> None:
    """the lowest eigenvalues of the singlet and triplet Hessians"""
    parser.add_argument("file", metavar="FILE", help=_FILE)
    flags.add_calculation(parser, fragments=False)


def _gradient(parser: argparse.ArgumentParser) -> None:
    """the gradient and the relaxed dipole"""
    parser.add_argument("file", metavar="FILE", help=_FILE)
    flags.add_surface(parser)
    _study(parser)


def _optimize(parser: argparse.ArgumentParser) -> None:
    """an optimised geometry, a transition state or a relaxed scan"""
    add = parser.add_argument
    add("--output", required=True, metavar="OUT.xyz", help="the trajectory is kept beside it")
    add("--constraints", metavar="FILE", help="coordinates to hold or scan, in geomeTRIC's syntax")
    add("--rigid", action="store_true", help="hold the shape of each fragment")
    add("--transition-state", action="store_true", help="look for one, from a geometry near it")
    flags.add_search(parser)
    _gradient(parser)


def _frequencies(parser: argparse.ArgumentParser) -> None:
    """harmonic frequencies, infrared intensities and thermochemistry"""
    parser.add_argument("--molden", metavar="FILE", help="also write the modes here")
    flags.add_conditions(parser)
    _gradient(parser)


def _binding(parser: argparse.ArgumentParser) -> None:
    """the binding energy of a complex: D_e, D_0, enthalpy and free energy"""
    add = parser.add_argument
    add("file", metavar="FILE", help=_FILE)
    add("--output", metavar="OUT.xyz", help="also write the optimised complex here")
    add("--final-basis", metavar="NAME", help="of the energies; for a limit, NAME,NAME,NAME")
    add("--frequency-method", metavar="NAME", help="a cheaper one (default: that of the geometries)")
    flags.add_surface(parser, counterpoise=False)
    flags.add_search(parser)
    flags.add_conditions(parser)
    flags.add_better_level(parser)
    _study(parser)


def _crystal(parser: argparse.ArgumentParser) -> None:
    """the lattice energy of a molecular crystal"""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="CIF, extended XYZ or POSCAR; several forms of a compound are ranked")
    add("--block", metavar="NAME", help="take only this block of a CIF, or the frame of this number")
    add("--standard-hydrogens", action="store_true", help="set the bonds to hydrogen to their lengths from neutrons")
    add("--no-valence-check", dest="valence_check", action="store_false", help="trust molecules with unusual bonds")
    add("--many-body", type=int, default=2, metavar="2|3", help="the largest clusters (default: 2)")
    add("--cutoff", type=float, metavar="R", help=f"of dimers, in angstrom between closest atoms (default: {CUTOFF:g})")
    add("--trimer-cutoff", type=float, metavar="R", help=f"of all three pairs in a trimer (default: {TRIMER_CUTOFF:g})")
    add("--trimer-basis", metavar="NAME", help="a smaller one for the trimers (default: the dimers')")
    add("--no-relax", dest="relax", action="store_false", help="leave out the molecules' relaxation in the gas")
    add("--csv", metavar="FILE", help="also write the clusters here")
    add("--plot", metavar="FILE", help="draw the running sums: .png, .svg or .pdf")
    flags.add_better_level(parser)
    _study(parser, fragments=False, state=False)


def _qcschema(parser: argparse.ArgumentParser) -> None:
    """run a QCSchema input, and print the QCSchema result"""
    parser.add_argument("file", metavar="FILE")


def _doctor(parser: argparse.ArgumentParser) -> None:
    """versions, libraries, devices and small test calculations"""
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of tables")
    parser.add_argument("--device", choices=("auto", "gpu"), default="auto", help="with gpu, having none is a failure")


#: Each adds the flags of the command whose name it has. Its docstring is that command's help.
_COMMANDS: list[Callable[[argparse.ArgumentParser], None]] = [
    *(_energy, _interaction, _curve, _batch, _pocket, _stability),
    *(_gradient, _optimize, _frequencies, _binding, _crystal, _qcschema, _doctor),
]


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="rsrpa", description="Range-separated RPA energies and gradients on CPUs and NVIDIA GPUs.")
    parser.add_argument("--version", action="version", version=f"rsrpa-gpu {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add_flags in _COMMANDS:
        text = add_flags.__doc__ or ""
        description = f"{text[:1].upper()}{text[1:]}."
        add_flags(commands.add_parser(add_flags.__name__.lstrip("_"), help=text, description=description))
    return parser


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in words:
        # argparse would take a value such as -1,0 or -1e-3 for a flag.
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-[0-9.]", word):
            joined[-1] += f"={word}"
        else:
            name, equals, value = word.partition("=")
            joined.append(spelt_out(words[0], name) + equals + value)
    return build_parser().parse_args(joined)
