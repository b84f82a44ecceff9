"""Every adjoint against the derivative of its primitive, along a random direction and with a random weight."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from kept_space import kept_exchange
from molecules import LOPSIDED_WATER, molecule
from pyscf import dft, gto

from rsrpa_gpu.backend.host import HOST
from rsrpa_gpu.correlation.kept_orbitals import KeptOrbitals
from rsrpa_gpu.gradients import one_electron
from rsrpa_gpu.gradients.becke import BeckeCells
from rsrpa_gpu.integrals.coulomb import DirectCoulomb
from rsrpa_gpu.integrals.factorising import factors_adjoint
from rsrpa_gpu.integrals.factors import Grading, PackedFactors
from rsrpa_gpu.integrals.fitted import FittedIntegrals
from rsrpa_gpu.integrals.fitting import FittingBasis
from rsrpa_gpu.integrals.local import LocalIntegrals
from rsrpa_gpu.integrals.operators import Density
from rsrpa_gpu.integrals.pairs import AllPairs, ScreenedPairs
from rsrpa_gpu.integrals.parts import Parts, Room
from rsrpa_gpu.integrals.storage import GradedStore
from rsrpa_gpu.integrals.three_centre import ThreeCentre
from rsrpa_gpu.methods.interactions import COULOMB, Interaction

MOL = molecule(LOPSIDED_WATER, {"O": "6-31G*", "H": "STO-3G"})
SIZE, ROWS, OCCUPIED, VIRTUAL = MOL.nao, 7, 3, 5
SOME_PAIRS = ScreenedPairs(MOL, np.tril(np.add.outer(range(MOL.nbas), range(MOL.nbas)) % 4 != 3))


@dataclass
class Case:
    """`adjoint` takes the weight of the primitive's result, and returns the derivative by each of the `inputs`."""

    primitive: Callable
    inputs: tuple
    adjoint: Callable


def random(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape)


def symmetric(array):
    return (array + array.swapaxes(-1, -2)) / 2


LONG_RANGE, MIXED = Interaction(0.5), Interaction(0.46, 0.58)


def at(positions):
    return MOL.set_geom_(positions, unit="Bohr", inplace=False)


def evaluator(positions, pairs, interaction):
    return ThreeCentre(at(positions), FittingBasis(light=True).molecule(at(positions), interaction), interaction, pairs)


def three_centre(pairs, interaction):
    def integrals(positions):
        made = evaluator(positions, pairs, interaction)
        return np.hstack([made.block(k) for k in range(len(made.columns))])

    def adjoint(weight):
        return [evaluator(MOL.atom_coords(), pairs, interaction).adjoint(np.eye(len(weight)), lambda c: weight[:, c])]

    return Case(integrals, (MOL.atom_coords(),), adjoint)


def metric():
    def adjoint(weight):
        return [evaluator(MOL.atom_coords(), SOME_PAIRS, LONG_RANGE).metric_adjoint(weight + weight.T)]

    def integrals(positions):
        scaled, scale = evaluator(positions, SOME_PAIRS, LONG_RANGE).scaled_metric()
        return scaled / np.outer(scale, scale)

    return Case(integrals, (MOL.atom_coords(),), adjoint)


def fitted(positions, interaction=LONG_RANGE):
    basis = FittingBasis(full_range=not interaction.is_smooth)
    parts = Parts(basis, shares_coulomb=interaction.is_coulomb, differentiable=True)
    return FittedIntegrals(at(positions), parts, Room(1e9, 1e9, 2e4))


def fit(interaction):
    """The factors are defined up to a rotation, so the primitive is their square. The attenuated metric is cut."""

    def square(positions):
        factors = fitted(positions, interaction).factors(interaction)
        return (rows := factors.store.read(slice(0, factors.rows))).T @ rows

    def adjoint(weight):
        factors, by_factors = fitted(MOL.atom_coords(), interaction).factor_derivatives(interaction)
        assert (factors.cut is not None) == interaction.is_smooth and by_factors.held_bytes <= 2e4
        by_factors.add(0, 0, factors.store.read(slice(0, factors.rows)) @ (weight + weight.T))
        return [factors_adjoint(factors, by_factors)]

    return Case(square, (MOL.atom_coords(),), adjoint)


def coulomb(kind):
    density = symmetric(random(SIZE, SIZE))

    def operator(positions):
        if kind is None:
            return fitted(positions).coulomb_operator()
        return kind(ThreeCentre(at(positions), FittingBasis(light=True).molecule(at(positions)), COULOMB, SOME_PAIRS))

    def adjoint(weight):
        return [operator(MOL.atom_coords()).adjoint(density, symmetric(weight))]

    return Case(lambda positions: operator(positions)(Density(density[None]))[0], (MOL.atom_coords(),), adjoint)


def core():
    mol = molecule("I 0 0 0; H 1.6 0.2 0; ghost-He 0 3 1", "def2-SVP", ecp={"I": "def2-SVP"})

    def hamiltonian(positions):
        return dft.RKS(mol.set_geom_(positions, unit="Bohr", inplace=False)).get_hcore()

    def adjoint(weight):
        charges = ThreeCentre(mol, gto.fakemol_for_charges(mol.atom_coords()), COULOMB, AllPairs(mol))
        return [one_electron.core_gradient(mol, symmetric(weight), charges)]

    return Case(hamiltonian, (mol.atom_coords(),), adjoint)


def becke():
    offsets = random(30, 3)

    def weights(positions):
        grids = dft.Grids(at(positions))
        table = dict.fromkeys("OH", (offsets, np.ones(len(offsets))))
        return dft.gen_grid.get_partition(grids.mol, table, grids.radii_adjust, grids.atomic_radii, concat=False)[1][1]

    def adjoint(weight):
        points, terms = MOL.atom_coord(1) + offsets, weight * weights(MOL.atom_coords())
        return [BeckeCells(dft.Grids(MOL), HOST).gradient(1, points, terms)]

    return Case(weights, (MOL.atom_coords(),), adjoint)


def of_factors(primitive, adjoint, *others):
    """The first input is L itself. `adjoint` adds to its last argument, and returns the other derivatives."""
    pairs = AllPairs(MOL)

    def factors(rows):
        store = GradedStore(ROWS, pairs.count, 3 * 8 * pairs.count, ROWS)  # partly in scratch
        store.write(0, 0, rows)
        return PackedFactors(store, pairs, Grading())

    def whole_adjoint(weight):
        by_factors = (made := factors(random(ROWS, pairs.count))).new_derivatives(3 * 8 * pairs.count)
        by_others = adjoint(made, *others, weight, by_factors)
        return [by_factors.read(slice(0, ROWS)), *by_others]

    return Case(
        lambda rows, *rest: primitive(factors(rows), *rest), (random(ROWS, pairs.count), *others), whole_adjoint
    )


def exchange_adjoint(factors, orbitals, weight, by_factors):
    factors.exchange_adjoint([orbitals], symmetric(weight), by_factors)
    return [2 * factors.exchange_on(symmetric(weight), [orbitals])[0]]


VIRTUALS = [random(VIRTUAL, width) for width in (2, 4, 3)]


def local_coulomb(virtuals):
    rotation = np.linalg.qr(random(OCCUPIED, OCCUPIED))[0]

    def local(factors, occupied, virtual):
        return LocalIntegrals(SimpleNamespace(factors=lambda _: factors), occupied, virtual, LONG_RANGE, HOST)

    def primitive(*inputs):
        return local(*inputs).coulomb(rotation, virtuals or [np.eye(VIRTUAL)] * OCCUPIED, -1, 4000, np.float64)

    def adjoint(factors, occupied, virtual, weight, by_factors):
        arguments = rotation, virtuals, -1, symmetric(weight), by_factors, 6000
        return local(factors, occupied, virtual).coulomb_adjoint(*arguments)

    return of_factors(primitive, adjoint, random(SIZE, OCCUPIED), random(SIZE, VIRTUAL))


def projection(name):
    kept, local = KeptOrbitals(VIRTUALS, np.float64, HOST), random(OCCUPIED, VIRTUAL, ROWS)
    if name == "gaps":
        focks = symmetric(random(OCCUPIED, OCCUPIED)), symmetric(random(VIRTUAL, VIRTUAL))
        return Case(kept.gaps, focks, kept.gaps_adjoint)

    def adjoint(weight):
        by_local = np.zeros(local.shape)
        if name == "exchange":
            kept.exchange_adjoint(local, symmetric(weight), by_local)
        else:
            kept.factors_adjoint(weight, by_local)
        return [by_local]

    return Case(partial(kept_exchange, VIRTUALS) if name == "exchange" else kept.factors, (local,), adjoint)


CASES = {
    "integrals, all pairs": partial(three_centre, AllPairs(MOL), COULOMB),
    "integrals, screened and attenuated": partial(three_centre, SOME_PAIRS, LONG_RANGE),
    "metric": metric,
    "fit": partial(fit, COULOMB),
    "fit of a double hybrid": partial(fit, MIXED),
    "fit with a cut": partial(fit, LONG_RANGE),
    "J, stored": partial(coulomb, None),
    "J, direct": partial(coulomb, DirectCoulomb),
    "core Hamiltonian": core,
    "Becke's weights": becke,
    "combine": partial(
        of_factors, PackedFactors.combine, lambda *a: [PackedFactors.combine_adjoint(*a)], random(2, ROWS)
    ),
    "exchange": partial(of_factors, lambda f, c: f.exchange([(c, c)]), exchange_adjoint, random(SIZE, OCCUPIED)),
    "transform": partial(
        of_factors,
        lambda factors, *sides: factors.transform(*sides, HOST),
        PackedFactors.transform_adjoint,
        random(SIZE, OCCUPIED),
        random(SIZE, VIRTUAL),
    ),
    "local J": partial(local_coulomb, VIRTUALS),
    "local J, whole space": partial(local_coulomb, None),
    **{f"kept {name}": partial(projection, name) for name in ("factors", "gaps", "exchange")},
}


def slopes(case, step=2e-4):
    """Yield, for each input, the slope that the adjoint gives and that from differences."""
    weight = random(*case.primitive(*case.inputs).shape, seed=1)
    for number, (given, derivative) in enumerate(zip(case.inputs, case.adjoint(weight), strict=True)):
        direction = random(*given.shape, seed=2)

        def value(shift, number=number, moved=(given, direction)):
            inputs = [*case.inputs[:number], moved[0] + shift * moved[1], *case.inputs[number + 1 :]]
            return np.vdot(weight, case.primitive(*inputs))

        yield np.vdot(derivative, direction), (value(step) - value(-step)) / (2 * step)


@pytest.mark.parametrize("name", CASES)
def test_an_adjoint_is_the_derivative_of_its_primitive(name):
    for analytic, numerical in slopes(CASES[name]()):
        assert abs(numerical) > 1e-2 and analytic == pytest.approx(numerical, rel=2e-5)


def test_the_test_sees_a_wrong_adjoint():
    case = CASES["transform"]()
    wrong = replace(case, adjoint=lambda weight: [1.001 * derivative for derivative in case.adjoint(weight)])
    assert all(analytic != pytest.approx(numerical, rel=2e-5) for analytic, numerical in slopes(wrong))
