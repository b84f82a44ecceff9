"""What an ORCA input asks for beside its molecule: in its keyword lines and its blocks."""

import re
from collections.abc import Iterator

from ..system.geometry import Demand, Geometry
from . import holds
from .lines import Line, unsupported
from .statements import asks_for, asks_for_saddle, is_model, is_off, noting_unknown, unapplied, words

_REFUSED = re.compile(r"%pointcharges|\befield\b|%qmmm|\bqm/(?:qm2|xtb|mm)\b|\bqmmm\b|%compound", re.IGNORECASE)
_UNAPPLIED = {
    r"\b(c?pcmc?|smd|alpb)\b": "a solvent",
    r"\b(brokensym|flipspin|finalms)\b": "a guess of broken symmetry",
    r"\b(newgto|newecp|addgto)\b": "a basis of its own",
}
_SEARCHES = re.compile(
    r"(?i)\b((invert)?constraints|(constrain|connect)fragments|(optimize|freeze)hydrogens|(opt|scan)ts|opth|ts_mode)\b"
    r"|\b(neb|irc|simul_scan)\b|(^|%geom)\s*scan\b"
)
_KEYWORDS = re.compile(
    r"(?i)sp|bohrs|angs|(num|en|an)?(grad|freq)|((very)?tight|normal|loose|sloppy|strong|extreme|c|z)?(scf|opt|pno)"
    r"|(no)?(ri|cosx|rij|rijk|rijcosx|rijonx|frozencore|usesym|autostart|pop|soscf|trah|diis|finalgrid)|ri-jk?|(def|final)?gridx?\d"
    r"|(very)?slowconv|kdiis|pal\d+|(mini|small|normal|large)print|print\w+|autoaux|moread|keep\w+|(xyz|pdb)file|uno|direct"
)
_BLOCKS = words("pal maxcore output base moinp basis mp2 mdci elprop plots paras frag cpcm id eprnmr loc")
#: The blocks whose entries matter, with the harmless ones.
_ENTRIES = {
    "scf": words("maxiter convergence tole guess hftyp directresetfreq diismaxeq sthresh print stabperform autotrah"),
    "geom": words("maxiter maxstep trust calc_hess recalc_hess inhess convergence tole tolmaxg tolrmsg fragments"),
    "method": words("method functional runtyp frozencore grid finalgrid ri"),
    "freq": words("temp centraldiff increment numfreq anfreq scalfreq"),
}


def _unknown(lines: list[Line]) -> Iterator[tuple[Line, str]]:
    block = ""
    for line in lines:
        text = line.text.partition("#")[0].strip().lower()
        if text.startswith("!"):
            named = (word for word in text[1:].split() if not (_KEYWORDS.fullmatch(word) or is_model(word)))
            yield from ((line, word) for word in named)
            continue
        if opened := re.match(r"%\s*(\w*)", text):
            block, text = opened[1], text[opened.end() :].strip()
            if block not in _BLOCKS and block not in _ENTRIES:
                yield line, f"%{block}"
        entry = re.match(r"[a-z$]\w*", text)
        if not entry or entry[0] == "end":
            continue
        if not block or (block in _ENTRIES and entry[0] not in _ENTRIES[block]):
            yield line, entry[0]


def _demand(line: Line, from_it_on: list[Line]) -> Demand:
    asked = [
        match[0].lower().removeprefix("%geom").strip() for match in _SEARCHES.finditer(line.text.partition("#")[0])
    ]
    if asked == ["optts"]:
        return asks_for_saddle(line)
    found = holds.orca(from_it_on) if asked in (["constraints"], ["scan"]) else None
    return asks_for(line, "a constraint, a scan or another search", found)


def with_job(geometry: Geometry, lines: list[Line], atoms: list[Line]) -> Geometry:
    """`lines` are those outside the molecule."""
    for index, line in enumerate((*lines, *atoms)):
        text = line.text.partition("#")[0]
        found = _REFUSED.search(text)
        if found and not is_off(text[found.end() :].lower().replace("end", "")):
            raise unsupported(line, f"{found[0]} is")
        if _SEARCHES.search(text) and not is_off(text.split()[-1]):
            geometry = geometry.constrained(_demand(line, lines[index:]))
        geometry = geometry.noting(
            *(unapplied(line, what) for key, what in _UNAPPLIED.items() if re.search(key, text, re.IGNORECASE))
        )
    named = re.compile("|".join([*_UNAPPLIED, "efield"]))
    unknown = ((line, word) for line, word in _unknown(lines) if not (named.search(word) or _SEARCHES.search(word)))
    is_scanned = re.compile(r"(?i)[bad](\s+\d+)+\s*=")
    return noting_unknown(geometry, (found for found in unknown if not is_scanned.match(found[0].content)))
