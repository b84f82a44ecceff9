"""Writes a random complex in each format, in a random one of the spellings that the format allows."""

from dataclasses import dataclass

import numpy as np

from rsrpa_gpu.system.geometry import ATOMIC_NUMBERS
from rsrpa_gpu.units import BOHR_IN_ANGSTROM


@dataclass
class Complex:
    """Two fragments: the first `split` atoms, which have the charge and the spin, and a helium atom."""

    elements: list
    positions: np.ndarray  # angstrom
    charge: int
    spin: int

    @property
    def split(self):
        return len(self.elements) - 1


def random_complex(rng):
    elements = ["H", *rng.choices(["H", "C", "O", "Cl", "Ar"], k=rng.randint(2, 4)), "He"]
    positions = np.array([[rng.randint(-900, 900) / 100 for _ in range(3)] for _ in elements])
    charge = rng.choice([-1, 0, 1])
    return Complex(elements, positions, charge, (sum(map(ATOMIC_NUMBERS.get, elements)) - charge) % 2 or 2)


class Style:
    def __init__(self, rng):
        self.rng, self.gap = rng, rng.choice([" ", "   ", "\t"])
        self.case = rng.choice([str, str.upper, str.lower])
        self.number = rng.choice(
            ["{:.10f}".format, "{:+.10f}".format, "{:.12e}".format, lambda x: f"{x:.12e}".replace("e", "D")]
        )
        self.bohr, self.internal = rng.random() < 0.5, rng.random() < 0.5
        self.scale = 1 / BOHR_IN_ANGSTROM if self.bohr else 1

    def row(self, *fields):
        return self.gap.join(self.number(f) if isinstance(f, float) else str(f) for f in fields)

    def cartesian(self, molecule):
        return (self.scale * molecule.positions).tolist()

    def z_matrix(self, molecule):
        """Return each atom's pairs of an earlier atom and a value."""
        rows, points = [], molecule.positions
        for k in range(len(points)):
            anchors, values = self.rng.sample(range(k), min(k, 3)), []
            a, b, c, d = (points[j] for j in [k, *anchors, 0, 0, 0][:4])
            values.append(self.scale * np.linalg.norm(a - b))
            if k > 1:
                values.append(np.degrees(np.arccos((a - b) @ (c - b) / np.linalg.norm(a - b) / np.linalg.norm(c - b))))
            if k > 2:  # IUPAC's sign
                u, v, w = b - a, c - b, d - c
                sine, cosine = np.linalg.norm(v) * u @ np.cross(v, w), np.cross(u, v) @ np.cross(v, w)
                values.append(np.degrees(np.arctan2(sine, cosine)))
            rows.append([field for j, value in zip(anchors, values) for field in (j + 1, float(value))])
        return rows

    def with_variables(self, molecule):
        """Return the fields of each atom, and the lines that define the variables among them."""
        rows, lines = self.z_matrix(molecule) if self.internal else self.cartesian(molecule), []
        for k, row in enumerate(rows[1:]):
            sign = self.rng.choice([1, -1])
            lines.append(f"V{k} = {self.number(sign * row[-1])}")
            row[-1] = f"{'-' * (sign < 0)}v{k}"
        return rows, lines


def gaussian(m, s):
    rows, variables = s.with_variables(m)
    atoms = [s.row(f"{e}(Fragment={1 + (k >= m.split)})", *row) for k, (e, row) in enumerate(zip(m.elements, rows))]
    route = "#p MP2/6-31G(d,p)\nCounterpoise=2 " + s.rng.choice(["units=au", "Units(Bohr, Deg)"]) * s.bohr
    state = s.rng.choice([",", " "]).join(map(str, (m.charge, m.spin + 1, m.charge, m.spin + 1, 0, 1)))
    heading = s.rng.choice(["", "Variables:"])
    return "a.gjf", s.case("\n".join(["%mem=1GB", route, "", "title", "", state, *atoms, heading, *variables, "", ""]))


def _blocks(m, s):
    rows, variables = s.with_variables(m)
    atoms = [s.row(e, *row) for e, row in zip(m.elements, rows)]
    state = s.row(m.charge, m.spin + 1)
    return [state, "--", state, *atoms[: m.split], "--", "0 1", *atoms[m.split :], "", *variables]


def psi4(m, s):
    block = s.case("\n".join([*_blocks(m, s), "units au" * s.bohr, "no_com"]))
    form = s.rng.choice(["molecule d {{\n{}\n}}", 'd = psi4.geometry("""\n{}\n""")'])
    return "input.dat", f"memory 1 gb\n{form.format(block)}\nenergy('mp2')\n"


def qchem(m, s):
    lines = ["$rem", "method mp2 ! a remark", "input_bohr = true" * s.bohr, "$end", "$molecule", *_blocks(m, s), "$end"]
    return "a.in", s.case("\n".join(lines))


def orca(m, s):
    kind, rows = (s.rng.choice(["gzmt", "int"]), s.z_matrix(m)) if s.internal else ("xyz", s.cartesian(m))
    if kind == "int":
        rows = [[*[*row[::2], 0, 0, 0][:3], *[*row[1::2], 0, 0, 0][:3]] for row in rows]
    atoms = [s.row(f"{e}({1 + (k >= m.split)})", *row) for k, (e, row) in enumerate(zip(m.elements, rows))]
    short = [s.rng.choice(["*", "* "]) + s.row(kind, m.charge, m.spin + 1), *atoms, "*"]
    long = ["%coords", f"CTyp {kind}", f"Charge {m.charge}", f"Mult {m.spin + 1}", "coords", *atoms, "end", "end"]
    return "a.inp", s.case("\n".join(["! MP2 " + "Bohrs" * s.bohr, "# a remark", *s.rng.choice([short, long])]))


def turbomole(m, s):
    atoms = [s.row(*xyz, e, s.rng.choice(["", "f"])) for e, xyz in zip(m.elements, s.cartesian(m))]
    lines = ["$coord" + " angs" * (not s.bohr), *atoms, f"$eht charge={m.charge} unpaired={m.spin}", "$end"]
    return "coord", s.case("\n".join(lines))


def extended_xyz(m, s):
    values = [(float(m.charge), float(m.spin)), *[(0.0, 0.0)] * m.split]
    atoms = [s.row(e, *xyz, *own) for e, xyz, own in zip(m.elements, m.positions.tolist(), values)]
    comment = 'Properties=species:S:1:pos:R:3:initial_charges:R:1:initial_magmoms:R:1 Lattice="40 0 0 0 40 0 0 0 40"'
    return "a.extxyz", s.case("\n".join([str(len(atoms)), comment, *atoms]))


def pdb(m, s):
    charges = [{-1: "1-", 0: "", 1: "1+"}[m.charge], *[""] * m.split]
    atoms = [
        f"HETATM{k + 1:5} {e:>2}   UNK A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00          {e:>2}{charge}"
        for k, (e, (x, y, z), charge) in enumerate(zip(m.elements, m.positions, charges))
    ]
    atoms = [s.gap.join(line.split()) for line in atoms] if s.internal else atoms
    return "a.pdb", s.case("\n".join(["MODEL        1", *atoms, "ENDMDL"]))


def molfile(m, s):
    count, radical = len(m.elements), m.spin + 1
    if s.internal:
        atoms = [s.row("M  V30", k + 1, e, *xyz, 0) for k, (e, xyz) in enumerate(zip(m.elements, m.positions.tolist()))]
        atoms[0] += f" CHG={m.charge} -\nM  V30 RAD={radical}"
        table = ["  0  0  0     0  0            999 V3000", "M  V30 BEGIN CTAB", f"M  V30 COUNTS {count} 0 0 0 0"]
        table += ["M  V30 BEGIN ATOM", *atoms, "M  V30 END ATOM", "M  V30 END CTAB"]
    else:
        table = [f"{count:3}  0  0  0  0  0  0  0  0  0999 V2000"]
        table += [f"{x:10.4f}{y:10.4f}{z:10.4f} {e:<3} 0  0  0" for e, (x, y, z) in zip(m.elements, m.positions)]
        table += [f"M  CHG  1   1{m.charge:4}", f"M  RAD  1   1{radical:4}"]
    return "a.sdf", s.case("\n".join(["", "  program          3D", "", *table, "M  END"]))


def gromacs(m, s):
    atoms = [
        f"    1{e:<5}{e:>5}{k + 1:5}{x:8.3f}{y:8.3f}{z:8.3f}" + "  0.1000 -0.2000  0.3000" * s.bohr
        for k, (e, (x, y, z)) in enumerate(zip(m.elements, m.positions / 10))
    ]
    atoms = [s.gap.join(line.split()) for line in atoms] if s.internal else atoms
    return "a.gro", s.case("\n".join(["title", str(len(atoms)), *atoms, s.row(4.0, 4.0, 4.0)]))


def cube(m, s):
    axes = [s.row(1 if s.bohr else -1, *axis) for axis in np.eye(3).tolist()]
    atoms = [s.row(ATOMIC_NUMBERS[e], 0.0, *xyz) for e, xyz in zip(m.elements, s.cartesian(m))]
    return "a.cube", "\n".join(["density", "", s.row(len(atoms), 0.0, 0.0, 0.0), *axes, *atoms, "0.1"])


#: Each writer, with what its format keeps beside the atoms.
WRITERS = {
    **dict.fromkeys((gaussian, psi4, qchem, orca), ("charge", "spin", "fragments")),
    **dict.fromkeys((turbomole, extended_xyz, molfile), ("charge", "spin")),
    pdb: ("charge",),
    **dict.fromkeys((gromacs, cube), ()),
}
