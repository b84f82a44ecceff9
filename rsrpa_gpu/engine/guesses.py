"""What a job leaves for the next one on the same molecule, at a nearby geometry. It keeps them on one state."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..coupled_cluster.restart import Restart
from ..methods.references import ReferenceKind

#: The α and β density matrices of converged references, by the index of the part and the kind of reference.
Densities = dict[tuple[int, ReferenceKind], np.ndarray]


@dataclass
class Guesses:
    densities: Densities = field(default_factory=dict)
    #: Those of the densities that were led down from a saddle point, which a fresh start might not find again.
    descended: set[tuple[int, ReferenceKind]] = field(default_factory=set)
    #: CCSD's, by the same keys.
    amplitudes: dict[tuple[int, ReferenceKind], Restart] = field(default_factory=lambda: defaultdict(Restart))
