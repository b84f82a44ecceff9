"""The flags that several commands share."""

import argparse

from ..methods import DEFAULT_METHOD, METHODS
from ..methods.references import DEFAULT_MU
from ..settings import CORRECT_WITHIN, DECLARED, DEFAULT_BASIS, MAX_FORCE, MAX_STEPS, PRESSURE, TEMPERATURE, Settings

_SHOWN = "(default: %(default)s)"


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


def add_calculation(parser: argparse.ArgumentParser, fragments: bool, state: bool = True, bonds: bool = True) -> None:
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
            "--fragments",
            metavar="1-3,4-6",
            help="atoms, residues or chains of each fragment, as in BEN,A:ASP189+HOH or B:,rest (default: the file's, "
            "or by bonds)",
        )
        system.add_argument("--leave-out", action="store_true", help="drop the atoms that are in no fragment")
        system.add_argument("--fragment-charges", type=integers, metavar="1,0")
        system.add_argument("--fragment-spins", type=integers, metavar="0,0")
    if bonds:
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


def add_dispatch(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("long runs")
    group.add_argument("--dry-run", action="store_true", help="print sizes, solvers, memory and a rough time, and stop")
    group.add_argument("--store", metavar="DIR", help="keep each result and SCF here, and reuse those that it has")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def add_better_level(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a better level for near pairs").add_argument
    add("--correct-with", metavar="METHOD", help="add its interaction less the main method's, for each near pair")
    add("--correct-basis", metavar="NAME", help="of both interactions (default: the main one)")
    add(
        "--correct-within",
        type=float,
        metavar="R",
        help=f"in angstrom between closest atoms (default: all pairs, or {CORRECT_WITHIN:g} in a crystal or aggregate)",
    )


def add_surface(parser: argparse.ArgumentParser, counterpoise: bool = True) -> None:
    if counterpoise:
        parser.add_argument("--counterpoise", action="store_true", help="on the corrected surface of a complex")
    parser.add_argument("--numerical", action="store_true", help="difference energies, where no gradient is analytic")


def add_search(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--max-steps", type=int, default=MAX_STEPS, metavar="N", help=_SHOWN)
    add("--max-force", type=float, default=MAX_FORCE, metavar="F", help=f"at the end, in Eh/bohr {_SHOWN}")


def add_conditions(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--temperature", type=float, default=TEMPERATURE, metavar="K", help=_SHOWN)
    parser.add_argument("--pressure", type=float, default=PRESSURE, metavar="PA", help=f"in pascal {_SHOWN}")
