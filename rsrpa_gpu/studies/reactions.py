"""Relative and reaction energies: sums of the total energies of a batch's entries."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

from ..errors import InputError
from ..files.reactions import Reaction, reaction_of, read_reactions
from ..results.batch import Entry, entry_values
from .level import Series

#: A file, or the coefficients of each reaction by the names of the entries.
Reactions = str | PathLike[str] | Mapping[str, Mapping[str, float]]
#: Fractions that are written with six digits add up within this.
_BALANCED = 1e-5


def checked_reactions(given: Reactions, names: Mapping[str, str]) -> dict[str, Reaction]:
    if not isinstance(given, Mapping):
        return read_reactions(given, names)
    reactions = {}
    for name, terms in given.items():
        try:
            reactions[name] = reaction_of([(str(entry), float(terms[entry])) for entry in terms], None, names)
        except InputError as error:
            raise InputError(f"In {name}: {error}") from None
        except (TypeError, ValueError):
            raise InputError(f"The reaction {name} must give a coefficient for each entry's name.") from None
    return reactions


def balance_notes(name: str, reaction: Reaction, entries: Mapping[str, Series]) -> list[str]:
    """Refuse a reaction that loses atoms, and say if its frozen cores do not cancel."""
    if not reaction.coefficients.keys() <= entries.keys():
        return []
    atoms: Counter[str] = Counter()
    frozen = 0.0
    for entry, coefficient in reaction.coefficients.items():
        job = entries[entry].job
        frozen += coefficient * job.frozen[0]
        for index in job.whole.real_atoms:
            atoms[job.whole.atoms[index].element] += coefficient  # type: ignore[assignment]
    if left := [f"{count:+g} {element}" for element, count in atoms.items() if abs(count) > _BALANCED]:
        raise InputError(f"The reaction {name} is not balanced: it leaves {', '.join(left)}. Correct its coefficients.")
    if abs(frozen) > _BALANCED and any(method.model for method in job.methods):
        return [f"The frozen cores of {name} do not cancel, which spoils its correlation energy. Use --frozen none."]
    return []


def at_one_precision(entries: Mapping[str, Series]) -> dict[str, Series]:
    """Where one entry cannot have a setting of precision 'light', none may, or their totals could not be subtracted."""
    lightened = [job.settings.lightened for series in entries.values() for job in series.jobs]
    lacking = frozenset.union(*lightened) - frozenset.intersection(*lightened)
    if not lacking:
        return dict(entries)
    note = "Some entries need finer settings than those of precision 'light', so all have them."
    return {
        name: series.finer(*lacking).each(lambda job: replace(job, notes=(*job.notes, note)))
        for name, series in entries.items()
    }


def reaction_energies(reactions: Mapping[str, Reaction], entries: Mapping[str, Entry], method: str) -> dict[str, float]:
    """Return those for which all entries have worked."""
    totals = {name: entry_values(entry)[method] for name, entry in entries.items() if method in entry_values(entry)}
    return {
        name: sum(coefficient * totals[entry] for entry, coefficient in reaction.coefficients.items())
        for name, reaction in reactions.items()
        if reaction.coefficients.keys() <= totals.keys()
    }
