"""Small complexes with what S22 lacks: heavier atoms, rare gases, ions and radicals.

They are put together from usual bond lengths, and are near their minima but not at them. Lengths are in angstrom.
"""

from dataclasses import dataclass

from pyscf import gto

#: A water molecule that accepts a bond from the negative z axis, and one that gives a bond towards it.
_ACCEPTOR = "O 0 0 0; H 0.76 0.30 0.50; H -0.76 0.31 0.49"
_DONOR = "O 0 0 0; H 0.04 0.02 -0.97; H 0.92 0 0.28"
_METHANE = "C 0 0 0; H 0 0 1.09; H 1.03 0 -0.36; H -0.51 0.89 -0.36; H -0.52 -0.89 -0.37"
_ETHENE = "C 0.667 0 0; C -0.667 0 0; H 1.23 0.92 0; H 1.23 -0.92 0; H -1.23 0.92 0; H -1.23 -0.92 0"


@dataclass(frozen=True)
class Complex:
    first: str
    second: str
    #: These belong to the second fragment.
    charge: int = 0
    spin: int = 0

    def molecule(self, basis: str) -> gto.Mole:
        return gto.M(atom=f"{self.first}; {self.second}", basis=basis, charge=self.charge, spin=self.spin, verbose=0)

    def split(self) -> dict[str, list]:
        """Return the keywords of `interaction` that say what the fragments are."""
        edge, last = self.first.count(";") + 1, self.first.count(";") + self.second.count(";") + 2
        return {
            "fragments": [range(edge), range(edge, last)],
            "fragment_charges": [0, self.charge],
            "fragment_spins": [0, self.spin],
        }


COMPLEXES = {
    "H2S dimer": Complex(
        "S 0 0 0; H 0.96 0.92 0.1; H -0.96 0.93 0.08", "S 0.1 0 -4.1; H 0.05 0 -2.76; H 0.1 -1.33 -4.2"
    ),
    "ethene and HCl": Complex(_ETHENE, "H 0.02 0.03 2.35; Cl 0.05 0.1 3.63"),
    "water and Cl2": Complex(_ACCEPTOR, "Cl 0 0.05 -2.8; Cl 0.03 0.1 -4.8"),
    "water and CH3Br": Complex(
        _ACCEPTOR, "Br 0 0 -3.1; C 0 0 -5.04; H 1.03 0 -5.38; H -0.51 0.89 -5.38; H -0.52 -0.89 -5.37"
    ),
    "water and HBr": Complex(_ACCEPTOR, "H 0 0 -1.95; Br 0.02 0.05 -3.38"),
    "methane and Ne": Complex(_METHANE, "Ne 0.1 0.05 -3.5"),
    "ethene and Ar": Complex(_ETHENE, "Ar 0.1 0.3 3.8"),
    "water and Kr": Complex(_DONOR, "Kr 0.9 0.2 -3.8"),
    "water and NH4+": Complex(
        _ACCEPTOR, "N 0 0 -2.72; H 0 0 -1.67; H 0.96 0 -3.07; H -0.48 0.83 -3.07; H -0.48 -0.84 -3.06", charge=1
    ),
    "water and Na+": Complex(_ACCEPTOR, "Na 0.05 -0.9 -2.05", charge=1),
    "water and Cl-": Complex(_DONOR, "Cl 0.3 0.1 -3.12", charge=-1),
    "water and HCOO-": Complex(_DONOR, "O 0 0 -2.7; C 0.1 1.1 -3.32; O 0.2 1.32 -4.55; H 0.1 2.03 -2.68", charge=-1),
    "water and NH2": Complex(_DONOR, "N 0.1 0 -3.0; H 0.1 0.8 -3.64; H 0.12 -0.8 -3.63", spin=1),
    "water and CH3": Complex(_DONOR, "C 0 0 -3.35; H 1.08 0 -3.4; H -0.54 0.93 -3.4; H -0.54 -0.94 -3.41", spin=1),
}
