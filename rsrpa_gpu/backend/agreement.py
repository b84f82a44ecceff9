"""What ends a job whose device computes wrongly: values that are not the host's, and identities that do not hold."""

import numpy as np

from ..errors import DeviceError
from .base import Array, Backend


def _fault(finding: str) -> DeviceError:
    return DeviceError(
        f"{finding}. No result is given or stored. Please report this message with your input and the output of "
        "rsrpa doctor. Meanwhile, use --device cpu."
    )


def require_agreement(what: str, found: Array, expected: Array, tolerance: Array) -> None:
    """Raise DeviceError unless the device's values are within `tolerance` of the host's. All are on the host."""
    if np.shape(found) != np.shape(expected):
        difference = f"the shape is {np.shape(found)}, and should be {np.shape(expected)}"
    elif not np.isfinite(found).all():
        difference = "some values are not finite"
    elif (np.abs(found - expected) > tolerance).any():
        difference = f"they differ by up to {np.abs(found - expected).max():.1e}"
    else:
        return
    raise _fault(f"The GPU and the CPU disagree on {what}: {difference}")


def require_finite(what: str, array: Array, backend: Backend) -> None:
    """Check all of an array on the device, of which a sample would miss most."""
    require_agreement(what, backend.to_host(array.sum()), 0.0, np.inf)


class Identities:
    """Those that the job's own numbers must obey. The device keeps count of its failures, so the host need not wait."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._failures: dict[str, Array] = {}

    def hold(self, what: str, residual: Array, tolerance: Array) -> None:
        self._failures[what] = self._failures.get(what, 0) + (abs(residual) > tolerance).sum()

    def confirm(self) -> None:
        """Raise DeviceError if any has failed since the last call."""
        failures, self._failures = self._failures, {}
        if not failures:
            return
        counts = self._backend.to_host(self._backend.xp.stack(list(failures.values())))
        for what, count in zip(failures, counts):
            if count:
                raise _fault(f"The GPU's {what} fail their own equation")
