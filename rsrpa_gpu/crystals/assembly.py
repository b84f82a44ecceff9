"""One crystal's lattice energy, from its computed clusters and the classical model."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from pyscf.data.elements import MASSES

from ..errors import InstabilityError
from ..lattice.clusters import Cluster
from ..lattice.model import Model
from ..methods import Method
from ..results.crystal import ClusterEnergy, CrystalResult
from ..studies.campaign import ByMethod, Campaign
from ..studies.near_pairs import NEAR_PAIRS
from ..units import BOHR_IN_ANGSTROM, PER_HARTREE
from .expansion import Expansion
from .fits import DampingFit, DispersionFit
from .monomers import classical_model, density_method
from .sums import OrderSum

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


class LatticeSum:
    """That of one method: the `orders` with the model beyond their cutoffs, and estimates of what is `left_out`."""

    def __init__(self, campaign: Campaign, expansion: Expansion, method: Method, relaxation: float | None) -> None:
        self._campaign, self._expansion, self._method, self._relaxation = campaign, expansion, method, relaxation
        self._values = {k: [campaign.value(one, method.name) for one in own] for k, own in expansion.increments.items()}
        self._near = expansion.near.shares(campaign, method.name) if expansion.near else None
        self.orders: dict[int, OrderSum] = {}
        self.left_out: dict[str, float] = {}
        if not method.is_differentiable:
            stand_in = density_method(method)
            campaign.notes.append(f"{method.name} has no relaxed density, so its model has that of {stand_in.name}.")
        model = self._model(method)
        strength = self._add_dimers(model)
        if 3 in expansion.cutoffs:
            self._add_trimers(model, strength)
        else:
            self._estimate_more_bodies(model, strength)
        campaign.notes += _notes_on(method.name, self.left_out)

    def _model(self, method: Method) -> Model:
        return classical_model(self._campaign, self._expansion.moments, self._expansion.packing, method)

    def _energies(self, order: int) -> np.ndarray:
        return np.array([value.energy for value in self._values[order]])

    def _add_dimers(self, model: Model) -> float:
        """Return the strength of the dispersion among three."""
        dimers, cutoff = self._expansion.clusters[2], self._expansion.cutoffs[2]
        correlation = np.array([value.correlation for value in self._values[2]])
        fit = DispersionFit(dimers, correlation, model, self._model(self._method.reference_alone))
        self.orders[2] = OrderSum(2, cutoff, dimers, self._energies(2), fit.table)
        self.left_out["cutoff"] = self.orders[2].uncertainty
        has_three_bodies = self._method.model is None or self._method.model.has_three_bodies
        return fit.strength(cutoff) if has_three_bodies else 0.0

    def _add_trimers(self, model: Model, strength: float) -> None:
        trimers, cutoff = self._expansion.clusters[3], self._expansion.cutoffs[3]
        fit = DampingFit(trimers, self._energies(3), model, strength)
        self.orders[3] = OrderSum(3, cutoff, trimers, self._energies(3), fit.table)
        self.left_out |= {"trimer_cutoff": self.orders[3].uncertainty, "damping": fit.uncertainty(cutoff)}
        if not trimers:
            self._campaign.notes.append(
                "No trimer is within its cutoff, so three and more bodies come from the model alone."
            )

    def _estimate_more_bodies(self, model: Model, strength: float) -> None:
        try:
            rest = model.beyond_pairs()
            self.left_out["three_and_more_bodies"] = rest.induction + strength * rest.dispersion
        except InstabilityError:
            self._campaign.notes.append("The model's induction diverges, so three and more bodies have no estimate.")

    def terms(self) -> dict[str, float]:
        dimers = self.orders[2]
        terms = {"dimers": dimers.plain(dimers.cutoff)}
        terms |= {f"far_{name}": value for name, value in dimers.beyond(dimers.cutoff)._asdict().items()}
        if trimers := self.orders.get(3):
            rest = trimers.beyond(trimers.cutoff)
            terms["trimers"] = trimers.plain(trimers.cutoff)
            terms |= {"many_body_induction": rest.induction, "many_body_dispersion": rest.dispersion}
        if self._near is not None:
            terms[NEAR_PAIRS] = sum((weight * share for (_, weight), share in self._near.items()), 0.0)
        if self._relaxation is not None:
            terms["relaxation"] = self._relaxation
        return terms

    def corrections(self) -> dict[str, float]:
        """Return what each of the method's corrections adds to the sum of the clusters."""
        pairs = [pair for order, own in self._expansion.clusters.items() for pair in zip(own, self._values[order])]
        names = (correction.name for correction in self._method.corrections)
        return {name: sum(cluster.weight * value.corrections[name] for cluster, value in pairs) for name in names}


def _cluster_energies(expansion: Expansion, sums: ByMethod[LatticeSum]) -> Iterator[ClusterEnergy]:
    for order, clusters in expansion.clusters.items():
        modelled = {name: own.orders[order].modelled for name, own in sums.items()}
        for index, cluster in enumerate(clusters):
            yield ClusterEnergy(
                order=order,
                formulas=tuple(sorted(molecule.formula for molecule in cluster.molecules)),
                distance=cluster.distance * BOHR_IN_ANGSTROM,
                centre_distance=_centre_distance(cluster),
                count=round(cluster.count, 10),
                energy={name: float(own.orders[order].energies[index]) for name, own in sums.items()},
                model={name: float(values[index]) for name, values in modelled.items()},
            )


def crystal_result(expansion: Expansion, sums: ByMethod[LatticeSum], fields: dict[str, Any]) -> CrystalResult:
    fields["system"] = expansion.describe()
    terms = {name: own.terms() for name, own in sums.items()}
    orders = {name: own.orders for name, own in sums.items()}
    return CrystalResult(
        lattice_energy={name: sum(own.values()) for name, own in terms.items()},
        many_body={name: {k: one.plain(one.cutoff) for k, one in own.items()} for name, own in orders.items()},
        terms=terms,
        corrections={name: found for name, own in sums.items() if (found := own.corrections())},
        left_out={name: own.left_out for name, own in sums.items()},
        shells={name: [shell for one in own.values() for shell in one.shells] for name, own in orders.items()},
        running={name: {k: one.running for k, one in own.items()} for name, own in orders.items()},
        clusters=list(_cluster_energies(expansion, sums)),
        **fields,
    )
