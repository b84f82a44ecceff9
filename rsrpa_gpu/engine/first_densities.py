"""The density from which each SCF of a job starts."""

from dataclasses import dataclass, field

import numpy as np

from ..methods.references import ReferenceKind
from .guesses import Guesses
from .job import Job


@dataclass
class FirstDensities:
    """The α and β matrices are by the index of the part. The `guesses` have those of SCFs that have converged."""

    job: Job
    guesses: Guesses
    from_small_basis: dict[int, np.ndarray] = field(default_factory=dict)
    #: Those of stored solutions that are not known to be minima.
    to_be_tested: dict[int, np.ndarray] = field(default_factory=dict)

    def of(self, index: int, kind: ReferenceKind) -> np.ndarray | None:
        """Return the best that there is so far, or None for PySCF's own guess."""
        job, known = self.job, self.guesses.densities
        if index in self.to_be_tested:
            return self.to_be_tested[index]
        if not job.mean_field_parts[index].electrons:
            return self._zeros()
        if index in job.twins:
            first, operation = job.twins[index]
            original = self.of(first, kind)
            return None if original is None else operation.image(original)
        # A complex starts from its fragments, unless that has led it to a saddle point before.
        if job.members(index) and (index, kind) not in self.guesses.descended:
            return self._of_fragments(index, kind)
        if (index, kind) in known:
            return known[index, kind]
        of_other_kinds = (density for (part, _), density in known.items() if part == index)
        return next(of_other_kinds, self.from_small_basis.get(index))

    def _zeros(self) -> np.ndarray:
        return np.zeros((2, self.job.whole.functions, self.job.whole.functions))

    def _of_fragments(self, index: int, kind: ReferenceKind) -> np.ndarray | None:
        total = self._zeros()
        for member, is_flipped in self.job.flips(index):
            if (own := self.of(member, kind)) is None:
                return None
            total += own[::-1] if is_flipped else own
        return total
