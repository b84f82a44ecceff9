"""The directory for temporary files. Python passes over a TMPDIR that it cannot use, without a word."""

import os
import tempfile
from pathlib import Path

from ..errors import ResourceError
from ..outputs import creation_fault


def ignored_tmpdir() -> str | None:
    """Say what is wrong with TMPDIR, if it is set and cannot be used."""
    named = os.environ.get("TMPDIR")
    fault = creation_fault(Path(named)) if named else None
    return f"TMPDIR names {named}, where nothing can be written ({fault})" if fault else None


def temporary_directory() -> str:
    if os.environ.get("TMPDIR") and not ignored_tmpdir():  # Python would keep to the one that it found first
        return os.environ["TMPDIR"]
    try:
        return tempfile.gettempdir()
    except OSError:
        raise ResourceError("There is no directory for temporary files. Set TMPDIR to one that has room.") from None
