"""Every solver against the printed formula, on benzene and on the stacked benzene dimer in aug-cc-pVDZ.

Our times include the transformation to orbitals and the assembly. The printed formula gets its matrices
for free. For the dimer it is timed at one λ and multiplied by seven.
"""

import sys

from bench import report
from bench.common import STACKED_BENZENE, backends, load, s22_molecule, save, timed
from bench.spaces import Case
from rsrpa_gpu.correlation.plain import printed_energy


def measure(name: str) -> dict:
    small = name == "benzene"
    case = Case.converged(s22_molecule(STACKED_BENZENE, "aug-cc-pVDZ", first_fragment=small))
    symmetric, rows = case.with_symmetry(), []
    runs = [("RPAx", "subspace", False), ("RPAx", "subspace", True), ("RPAx", "dense", True)]
    runs += [("RPAx", "dense", False), ("RPA", "frequency", False), ("RPA", "dense", False)] if small else []
    for backend in backends():
        for model, solver, symmetry in runs:
            result, seconds = timed((symmetric if symmetry else case).solve, model, solver, backend, backend=backend)
            row = {"model": model, "solver": solver, "symmetry": symmetry, "device": backend.name, "seconds": seconds}
            rows.append(row | {"energy": result.energy, "estimate": result.error})
            print(name, rows[-1], flush=True)
    gaps, direct, coulomb, exchange, spin = case.printed_matrices()
    size, printed = case.size, {}
    del case, symmetric
    for model, xi in (("RPAx", 1), ("RPA", 0)) if small else (("RPAx", 1),):
        matrices = (coulomb, exchange) if xi else (0 * coulomb, 0 * exchange)
        energy, seconds = timed(printed_energy, gaps, direct, *matrices, spin, 7 if small else 1)
        printed[model] = {"energy": energy if small else None, "seconds": seconds if small else 7 * seconds}
        print(name, model, printed[model], flush=True)
    return {"n": size, "printed": printed, "rows": rows}


if __name__ == "__main__":
    for system in sys.argv[1:] or ("benzene", "dimer"):
        found = measure(system)
        save("speed/solvers", {"systems": load("speed/solvers").get("systems", {}) | {system: found}})
    report.update("speed/solvers")
