"""A small receptor that is built here: a peptide of glycines and an aspartate, a water and a sodium ion."""

import numpy as np


def _placed(first, second, third, length, angle, torsion):
    """Return the point at a length from the third, in angstrom, with an angle and a torsion in degrees."""
    along = (third - second) / np.linalg.norm(third - second)
    normal = np.cross(second - first, along)
    normal /= np.linalg.norm(normal)
    angle, torsion = np.radians([angle, torsion])
    across = np.cos(torsion) * np.cross(normal, along) + np.sin(torsion) * normal
    return third + length * (np.sin(angle) * across - np.cos(angle) * along)


def _aspartate(n, ca, cb):
    cg = _placed(n, ca, cb, 1.53, 113, 180)
    atoms = {"CB": cb, "CG": cg, "OD1": _placed(ca, cb, cg, 1.25, 117, 90), "OD2": _placed(ca, cb, cg, 1.25, 117, -90)}
    return atoms | {"HB2": _placed(n, ca, cb, 1.09, 109, 60), "HB3": _placed(n, ca, cb, 1.09, 109, -60)}


def peptide(names):
    """Return the atoms of each residue of an extended zwitterion, by their names."""
    before, n, ca = np.array([[-0.7, 1.15, 0], [0, 0, 0], [1.46, 0, 0]])
    residues = []
    for number, name in enumerate(names):
        c, side = (
            _placed(before, n, ca, 1.52, 111, 180),
            _placed(before, n, ca, 1.53 if name == "ASP" else 1.09, 109, 60),
        )
        atoms = {
            "N": n,
            "CA": ca,
            "C": c,
            "O": _placed(n, ca, c, 1.24, 120, 0),
            "HA": _placed(before, n, ca, 1.09, 109, -60),
        }
        atoms |= _aspartate(n, ca, side) if name == "ASP" else {"HA3": side}
        if number:
            atoms["H"] = _placed(c, ca, n, 1.01, 119, 0)
        else:
            atoms |= {f"H{k + 1}": _placed(c, ca, n, 1.02, 109.5, 60 + 120 * k) for k in range(3)}
        following = _placed(n, ca, c, 1.33, 116, 180)
        if number == len(names) - 1:
            atoms["OXT"] = _placed(n, ca, c, 1.25, 116, 180)
        residues.append((name, atoms))
        before, n, ca = c, following, _placed(ca, c, following, 1.46, 122, 180)
    return residues


def water(place):
    return "HOH", {
        "O": np.array(place),
        "H1": np.add(place, [0.757, 0, 0.586]),
        "H2": np.add(place, [-0.757, 0, 0.586]),
    }


def pdb(chains):
    """`chains` has the residues of each."""
    lines = []
    for chain, residues in chains.items():
        for number, (residue, atoms) in enumerate(residues, start=1):
            for name, (x, y, z) in atoms.items():
                element = name if name == residue else name[0]
                place = f"{residue:>3} {chain}{number:4d}    {x:8.3f}{y:8.3f}{z:8.3f}"
                lines.append(f"ATOM  {len(lines) + 1:5d}  {name:3} {place}  1.00  0.00          {element:>2}")
    return "\n".join([*lines, "END", ""])
