"""Time and memory of the correlation step against size, for chains of water molecules in aug-cc-pVDZ."""

import tracemalloc

import numpy as np
from pyscf import gto

from bench import report
from bench.common import backends, save, timed
from bench.spaces import Case

SIZES = (2, 3, 4, 6, 8)


def chain(count: int) -> gto.Mole:
    """Return a zigzag of hydrogen-bonded molecules, shaken a little so that it has no symmetry."""
    atoms, shake = [], np.random.default_rng(0)
    for k in range(count):
        side = (-1) ** k
        oxygen = np.array([2.35 * k, -0.83 * side, 0])
        for element, offset in (
            ("O", (0, 0, 0)),
            ("H", (0.785, 0.555 * side, 0)),
            ("H", (0.1, -0.6 * side, 0.75 * side)),
        ):
            atoms.append((element, oxygen + offset + shake.normal(0, 0.01, 3)))
    return gto.M(atom=atoms, basis="aug-cc-pVDZ", verbose=0)


def main() -> None:
    rows = []
    for count in SIZES:
        case = Case.converged(chain(count))
        for backend in backends():
            for model, solver in (("RPAx", "subspace"), ("RPA", "frequency"), *[("RPAx", "dense")] * (count <= 4)):
                seconds = timed(case.solve, model, solver, backend, backend=backend)[1]
                tracemalloc.start()  # in a second run, as tracing slows it down
                case.solve(model, solver, backend)
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                row = {"molecules": count, "n": case.size, "model": model, "solver": solver, "device": backend.name}
                rows.append(row | {"seconds": seconds, "host_mb": peak / 1e6})
                print(rows[-1], flush=True)
    save("speed/scaling", {"rows": rows})


if __name__ == "__main__":
    main()
    report.update("speed/scaling")
