"""One crystal's result, from the outcomes of its jobs."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from pyscf.data.elements import MASSES

from ..engine.records import Outcome, Record
from ..errors import InstabilityError, RsrpaError
from ..lattice.clusters import Cluster
from ..lattice.model import Model
from ..methods import Method
from ..studies.extrapolation import TWO_BASES, at_limit
from ..studies.many_body import shares_of
from ..studies.results import common_fields
from ..units import BOHR_IN_ANGSTROM, PER_HARTREE
from .fits import DampingFit, DispersionFit
from .monomers import Monomers, density_method
from .request import CrystalRequest, Expansion
from .results import ClusterEnergy, CrystalResult, RunningSum
from .sums import OrderSum
from .theory import records_of

#: In kJ/mol. Forms of a crystal differ by a few, so the user is told if more than this may be missing.
_NOTABLE = 1.0
_REMEDIES = {
    "cutoff": ("The cutoff", "Lengthen --cutoff."),
    "trimer_cutoff": ("The trimer cutoff", "Lengthen --trimer-cutoff."),
    "damping": ("The model's induction", "A longer --trimer-cutoff leaves less to it."),
    "three_and_more_bodies": ("Stopping at two bodies", "Use --many-body 3."),
}


def _notes_on(name: str, left_out: dict[str, float]) -> Iterator[str]:
    for key, energy in left_out.items():
        if (size := abs(energy) * PER_HARTREE["kJ/mol"]) > _NOTABLE:
            cause, remedy = _REMEDIES[key]
            yield f"{cause} may put the {name} lattice energy off by {size:.1f} kJ/mol. {remedy}"


def _centre_distance(cluster: Cluster) -> float:
    centres = [np.average(one.positions, axis=0, weights=np.take(MASSES, one.numbers)) for one in cluster.molecules]
    return max(float(np.linalg.norm(a - b)) for a, b in combinations(centres, 2)) * BOHR_IN_ANGSTROM


def describe_crystal(expansion: Expansion) -> dict[str, Any]:
    packing = expansion.packing
    return {
        "name": packing.name,
        "space_group": packing.space_group,
        "molecules": dict(Counter(molecule.formula for molecule in packing.molecules)),
        "volume_per_molecule": packing.volume / len(packing.molecules) * BOHR_IN_ANGSTROM**3,
        "distinct_molecules": len(expansion.monomers),
        "distinct_clusters": {str(order): len(own) for order, own in expansion.clusters.items()},
    }


def crystal_settings(request: CrystalRequest, expansion: Expansion) -> dict[str, Any]:
    """Return those beyond a job's."""
    bases = [job.basis_name for job in expansion.jobs[2][0]]
    return {
        "basis": bases if len(bases) > 1 else bases[0],
        "many_body": max(request.cutoffs),
        "cutoff": request.cutoffs[2],
        "trimer_cutoff": request.cutoffs.get(3),
        "relax": request.relax,
        "standard_hydrogens": request.reading.standard_hydrogens,
    }


def _terms(sums: dict[int, OrderSum]) -> dict[str, float]:
    dimers = sums[2]
    terms = {"dimers": dimers.plain(dimers.cutoff)}
    terms |= {f"far_{name}": value for name, value in dimers.beyond(dimers.cutoff)._asdict().items()}
    if trimers := sums.get(3):
        rest = trimers.beyond(trimers.cutoff)
        terms["trimers"] = trimers.plain(trimers.cutoff)
        terms |= {"many_body_induction": rest.induction, "many_body_dispersion": rest.dispersion}
    return terms


def _running(own: OrderSum) -> RunningSum:
    return RunningSum(own.steps, list(map(own.plain, own.steps)), list(map(own.total, own.steps)))


@dataclass
class Assembly:
    request: CrystalRequest
    expansion: Expansion
    monomers: Monomers
    #: As the expansion's jobs are laid out.
    outcomes: dict[int, list[list[Outcome]]]
    _notes: list[str] = field(default_factory=list)

    def _records(self, order: int, method: Method) -> list[Record]:
        groups = zip(self.expansion.jobs[order], self.outcomes[order])
        records = [at_limit(records_of(method.name, jobs, own), jobs[-1].basis_name) for jobs, own in groups]
        self._notes += [note for record in records for note in record.notes]
        return records

    def _dimers(self, method: Method, model: Model) -> tuple[OrderSum, float]:
        """Return their sum, and the strength of the dispersion among three."""
        dimers, records, cutoff = self.expansion.clusters[2], self._records(2, method), self.request.cutoffs[2]
        correlation = np.array([record.correlation_interaction for record in records])
        fit = DispersionFit(dimers, correlation, model, self.monomers.model(model.packing, method.reference_alone))
        energies = np.array([record.interaction for record in records])
        has_three_bodies = method.model is None or method.model.has_three_bodies
        return OrderSum(2, cutoff, dimers, energies, fit.table), fit.strength(cutoff) if has_three_bodies else 0.0

    def _trimers(self, method: Method, model: Model, strength: float) -> tuple[OrderSum, float]:
        """Return their sum, and the uncertainty from the damping."""
        trimers, cutoff = self.expansion.clusters[3], self.request.cutoffs[3]
        pairs = zip(self.expansion.jobs[3], self._records(3, method))
        energies = np.array([shares_of(jobs[0], record.corrected_totals)[0, 1, 2] for jobs, record in pairs])
        fit = DampingFit(trimers, energies, model, strength)
        return OrderSum(3, cutoff, trimers, energies, fit.table), fit.uncertainty(cutoff)

    def _sums(self, method: Method) -> tuple[dict[int, OrderSum], dict[str, float]]:
        """Return a method's sums by order, and the estimates of what they leave out."""
        if not method.is_differentiable:
            stand_in = density_method(method)
            self._notes.append(f"{method.name} has no relaxed density, so its model has that of {stand_in.name}.")
        model = self.monomers.model(self.expansion.packing, method)
        dimers, strength = self._dimers(method, model)
        left_out = {"cutoff": dimers.uncertainty}
        if 3 in self.request.cutoffs:
            trimers, damping = self._trimers(method, model, strength)
            return {2: dimers, 3: trimers}, left_out | {"trimer_cutoff": trimers.uncertainty, "damping": damping}
        try:
            rest = model.beyond_pairs()
            left_out["three_and_more_bodies"] = rest.induction + strength * rest.dispersion
        except InstabilityError:
            self._notes.append("The model's induction diverges, so three and more bodies have no estimate.")
        return {2: dimers}, left_out

    def _correction(self, method: Method, name: str) -> float:
        """Return what one of a method's corrections adds to the sum of the clusters."""
        total = 0.0
        for order, clusters in self.expansion.clusters.items():
            for cluster, jobs, record in zip(clusters, self.expansion.jobs[order], self._records(order, method)):
                total += cluster.weight * shares_of(jobs[0], record.integrals[name])[tuple(range(order))]
        return total

    def _clusters(self, sums: dict[str, dict[int, OrderSum]]) -> list[ClusterEnergy]:
        rows = []
        for order, clusters in self.expansion.clusters.items():
            modelled = {name: own[order].modelled for name, own in sums.items()}
            rows += [
                ClusterEnergy(
                    order=order,
                    formulas=tuple(sorted(molecule.formula for molecule in cluster.molecules)),
                    distance=cluster.distance * BOHR_IN_ANGSTROM,
                    centre_distance=_centre_distance(cluster),
                    count=round(cluster.count, 10),
                    energy={name: float(own[order].energies[index]) for name, own in sums.items()},
                    model={name: float(values[index]) for name, values in modelled.items()},
                )
                for index, cluster in enumerate(clusters)
            ]
        return rows

    def _common_fields(self, errors: dict[str, RsrpaError]) -> dict[str, Any]:
        expansion, series = self.expansion, self.expansion.jobs[2][0]
        outcomes = [outcome for own in self.outcomes.values() for group in own for outcome in group]
        fields = common_fields(series[-1], [*self.monomers.outcomes, *outcomes])
        if len(series) == 2:
            self._notes.append(TWO_BASES)
        if expansion.clusters.get(3) == []:
            self._notes.append("No trimer is within its cutoff, so three and more bodies come from the model alone.")
        of_jobs = [note for own in expansion.jobs.values() for jobs in own for job in jobs for note in job.notes]
        fields["notes"] = tuple(dict.fromkeys([*expansion.packing.notes, *fields["notes"], *of_jobs, *self._notes]))
        fields["settings"] |= crystal_settings(self.request, expansion)
        return fields | {"system": describe_crystal(expansion), "errors": errors}

    def result(self, relaxation: dict[str, float], errors: dict[str, RsrpaError]) -> CrystalResult:
        """`relaxation` is per molecule, by method. The methods with `errors` have failed in that."""
        sums, terms, left_out, errors = {}, {}, {}, dict(errors)
        for method in self.request.theory.methods:
            if (name := method.name) in errors:
                continue
            try:
                sums[name], left_out[name] = self._sums(method)
            except RsrpaError as error:
                errors[name] = error
                continue
            self._notes += _notes_on(name, left_out[name])
            terms[name] = _terms(sums[name])
            if self.request.relax:
                terms[name]["relaxation"] = relaxation[name]
        corrected = (method for method in self.request.theory.methods if method.corrections and method.name in terms)
        return CrystalResult(
            corrections={m.name: {c.name: self._correction(m, c.name) for c in m.corrections} for m in corrected},
            lattice_energy={name: sum(own.values()) for name, own in terms.items()},
            many_body={name: {k: one.plain(one.cutoff) for k, one in own.items()} for name, own in sums.items()},
            terms=terms,
            left_out=left_out,
            shells={name: [shell for one in own.values() for shell in one.shells] for name, own in sums.items()},
            running={name: {k: _running(one) for k, one in own.items()} for name, own in sums.items()},
            clusters=self._clusters(sums),
            **self._common_fields(errors),
        )
