"""What was computed: the `system` and the `settings` of a result, and the heading that states them."""

from collections import Counter
from typing import Any

from ..engine.job import Job
from ..methods.references import DEFAULT_MU
from ..system.molecule import Molecule
from ..version import VERSION
from .tables import Paragraph

RELEASE = f"rsrpa-gpu {VERSION}"
#: More fragments than this are counted in a heading, and not listed.
_MOST_LISTED = 8


def _describe(part: Molecule, frozen: int) -> dict[str, Any]:
    state = {"charge": part.charge, "spin": part.spin, "electrons": part.electrons, "frozen": frozen}
    return {"formula": part.formula, "atoms": [index + 1 for index in part.real_atoms], **state}


def describe_system(job: Job) -> dict[str, Any]:
    system, *fragments = map(_describe, (job.whole, *job.fragments), job.frozen)
    system |= {"basis_functions": job.whole.functions, "origins": dict(job.origins)}
    if fragments:
        system["fragments"] = fragments
    if job.many_body:
        system["subsystems"] = len(job.parts)
    return system


def _parameters(job: Job) -> dict[str, Any]:
    """Return those of each method, and as `mu` and `lambda_` those of the first that has any."""
    by_method = {method.name: dict(method.reference.parameters) for method in job.methods}
    shared = {"mu": job.settings.mu or DEFAULT_MU}
    for own in reversed(by_method.values()):
        shared |= own
    return shared | {"parameters": {name: own for name, own in by_method.items() if own}}


def resolved_settings(job: Job) -> dict[str, Any]:
    settings = {name: value for name, value in vars(job.settings).items() if name != "lightened"}
    if job.settings.auxbasis:
        settings["auxbasis"] = str(job.settings.auxbasis)
    elif job.settings.integrals == "fitted":
        settings["auxbasis"] = "generated"
    if charges := job.settings.point_charges:
        settings["point_charges"] = {"count": len(charges.rows), "total": round(float(charges.charges.sum()), 6)}
    settings |= _parameters(job)
    state = {"charge": job.whole.charge, "spin": job.whole.spin}
    return {"basis": job.basis_name, "methods": [method.name for method in job.methods], **state, **settings}


def basis_text(basis: str | list[str], separator: str = ", ") -> str:
    return basis if isinstance(basis, str) else separator.join(basis)


def origins(system: dict[str, Any]) -> str:
    return "; ".join(
        f"unit {text}" if "from" in text and name == "unit" else f"{name} from {text}"
        for name, text in system["origins"].items()
    )


def _range_separation(parameters: dict[str, dict[str, Any]]) -> str:
    """Name the methods only if they differ in it."""
    methods: dict[str, list[str]] = {}
    for name, own in parameters.items():
        text = f"mu {own['mu']:g}" + (f" and lambda {own['lambda_']:g}" if "lambda_" in own else "")
        methods.setdefault(text, []).append(name)
    if len(methods) == 1:
        return next(iter(methods))
    return ", ".join(f"{text} ({', '.join(names)})" for text, names in methods.items())


def theory_line(settings: dict[str, Any], functions: int | None = None) -> str:
    size = f" ({functions} functions)" if functions else ""
    parts = [f"basis {basis_text(settings['basis'])}{size}", f"{settings['integrals']} integrals"]
    if settings["parameters"]:
        parts += [_range_separation(settings["parameters"]), settings["xc"]]
    parts.append(f"precision {settings['precision']}")
    if settings["truncate"]:
        parts.append(f"truncate {settings['truncate']}")
    if charges := settings["point_charges"]:
        parts.append("among {count} point charges that add up to {total:zg}".format(**charges))
    if settings["solvent"]:
        parts.append(f"in {settings['solvent']} (C-PCM)")
    if settings.get("counterpoise"):
        parts.append("counterpoise-corrected")
    return f"{', '.join(parts)}; {RELEASE}"


def theory_lines(settings: dict[str, Any], functions: int | None = None) -> Paragraph:
    """Return the `theory_line`, and one for each other level that a study has."""
    lines = [theory_line(settings, functions)]
    if "trimer_basis" in settings:
        lines.append(f"trimers in {basis_text(settings['trimer_basis'])}")
    if "correct_with" in settings:
        reach = f"pairs within {settings['correct_within']:g} angstrom" if settings["correct_within"] else "all pairs"
        if "corrected_pairs" in settings:
            reach += f" ({settings['corrected_pairs']})"
        lines.append(f"{reach} corrected by {settings['correct_with']} in {basis_text(settings['correct_basis'])}")
    return lines


def correction_label(name: str, settings: dict[str, Any]) -> str:
    labels = {"near_pairs": f"{settings.get('correct_with')} on near pairs", "whole_reference": "the whole's reference"}
    return f"of which {labels.get(name, name)}"


def provenance(settings: dict[str, Any], method: str) -> dict[str, Any]:
    """Return what a file states of how a method's numbers were made."""
    parameters = {name.rstrip("_"): value for name, value in settings["parameters"].get(method, {}).items()}
    stated = {"method": method, "basis": basis_text(settings["basis"], ","), **parameters}
    if settings["point_charges"]:
        stated["point_charges"] = settings["point_charges"]["count"]
    if settings["solvent"]:
        stated["solvent"] = settings["solvent"]
    return stated | {"precision": settings["precision"], "release": RELEASE}


def _state(part: dict[str, Any]) -> str:
    return "{formula}: charge {charge}, spin {spin}, {electrons} electrons, frozen orbitals {frozen}".format(**part)


def _fragment_lines(fragments: list[dict[str, Any]]) -> list[str]:
    if len(fragments) > _MOST_LISTED:
        return [f"  {count} of fragment {state}" for state, count in Counter(map(_state, fragments)).items()]
    return [f"  fragment {_state(part)}, atoms {' '.join(map(str, part['atoms']))}" for part in fragments]


def heading(system: dict[str, Any], settings: dict[str, Any]) -> Paragraph:
    whole = _state(system)
    if "subsystems" in system:
        whole += f", {system['subsystems']} subsystems in all"
    fragments = _fragment_lines(system.get("fragments", []))
    return [whole, *fragments, origins(system), *theory_lines(settings, system["basis_functions"])]


def term_label(name: str) -> str:
    return name.replace("_", " ")
