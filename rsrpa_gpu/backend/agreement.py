"""What ends a job whose device computes wrongly."""

import numpy as np

from ..errors import DeviceError
from .base import Array, Backend


def fault(finding: str) -> DeviceError:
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
    raise fault(f"The GPU and the CPU disagree on {what}: {difference}")


def require_finite(what: str, array: Array, backend: Backend) -> None:
    """Check all of an array on the device, of which a sample would miss most."""
    require_agreement(what, backend.to_host(array.sum()), 0.0, np.inf)
