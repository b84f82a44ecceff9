"""Where precision 'light' cannot keep its accuracy, a job gets the finer setting, and a note that says so."""

from collections.abc import Sequence
from dataclasses import replace

from ..integrals import light_sets
from ..settings import IF_SMOOTH, LIGHT
from ..system.anions import has_loose_anion
from .job import Job

_KEEPS = "keeps the fits, the grid and the thresholds of 'full'"


def _finer(job: Job, names: Sequence[str], note: str) -> Job:
    if job.settings.lightened.isdisjoint(names):
        return job
    return replace(job, settings=job.settings.finer(*names), notes=(*job.notes, f"Precision 'light' {note}."))


def with_accuracy_kept(job: Job) -> Job:
    """Return a job with the settings that its atoms, its mu and its methods allow.

    An element gives way for its own atoms alone, so that the energies of different molecules can be subtracted.
    """
    if job.atom_distance is not None:
        return _finer(job, list(LIGHT), "is the same as 'full' between two atoms, whose well may be of microhartrees")
    smooth = [method.interaction for method in job.methods if method.interaction.is_smooth]
    if len(smooth) < len(job.methods) and not job.settings.lightened.isdisjoint(IF_SMOOTH):
        note = f"Precision 'light' {_KEEPS} for the full-range methods and the double hybrids."
        job = replace(job, notes=(*job.notes, note))
    if not smooth:
        return replace(job, settings=job.settings.finer(*IF_SMOOTH))
    has_anion = any(part.charge < 0 for part in job.parts)
    lowest, highest = light_sets.MU_RANGE_FOR_ANIONS if has_anion else light_sets.MU_RANGE
    if not all(lowest <= interaction.mu <= highest for interaction in smooth):
        return _finer(job, IF_SMOOTH, f"{_KEEPS}, since mu is not between {lowest} and {highest}")
    # A neutral molecule by itself, such as LiH, stays light, so that its energy can be subtracted from others.
    judged = job.fragments or [part for part in job.parts if part.charge < 0]
    if job.settings.has_light_fits and any(map(has_loose_anion, judged)):
        return _finer(job, IF_SMOOTH, f"{_KEEPS}, since an anion holds its charge loosely")
    others = (atom.element for atom in job.whole.atoms if not light_sets.serve(atom))
    if job.settings.has_light_fits and (names := ", ".join(dict.fromkeys(others))):
        return replace(job, notes=(*job.notes, f"Precision 'light' keeps the fitting sets of 'full' on {names}."))
    return job


def in_whole_space(job: Job, reason: str) -> Job:
    """Return a job without the truncation that precision 'light' has set. One that the user has set stays."""
    if job.is_truncated:
        return _finer(job, ["truncate"], f"keeps the whole space of excitations, since {reason}")
    return replace(job, settings=job.settings.finer("truncate"))


def for_differences(job: Job) -> Job:
    """Return a job whose energies and gradients are smooth and converged enough to be differenced."""
    job = in_whole_space(job, "differences would magnify the error of a truncation")
    return replace(job, settings=job.settings.finer("tol"))
