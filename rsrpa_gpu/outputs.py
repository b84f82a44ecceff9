"""The files that a job writes. They are checked before it starts, and are written whole or not at all."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from os import PathLike
from pathlib import Path

from .errors import InputError

FilePath = str | PathLike[str]
#: The files that have been read, by device and inode, so that no link or other spelling hides one.
_inputs: ContextVar[dict[tuple[int, int], str] | None] = ContextVar("inputs", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within, `check_outputs` refuses any file that has been read."""
    token = _inputs.set({})
    try:
        yield
    finally:
        _inputs.reset(token)


def mark_input(path: FilePath) -> None:
    """'-' is standard input, which may come from a file too."""
    if (inputs := _inputs.get()) is not None:
        with suppress(OSError, ValueError):
            status = os.fstat(0) if str(path) == "-" else os.stat(path)
            if stat.S_ISREG(status.st_mode):
                inputs[status.st_dev, status.st_ino] = "standard input" if str(path) == "-" else str(path)


def _partial(directory: Path) -> Path:
    return directory / f".{secrets.token_hex(8)}.partial"


def creation_fault(directory: Path) -> str | None:
    """Return why a file cannot be written in a directory, or None. Its permissions alone do not tell."""
    trial = _partial(directory)
    try:
        trial.write_bytes(b"\n")
    except OSError as error:
        return error.strerror
    finally:
        with suppress(OSError):
            trial.unlink()
    return None


def _writing_fault(path: Path) -> str | None:
    if path.is_dir():
        return "it is a directory"
    if path.exists() and not os.access(path, os.W_OK):
        return "it is read-only"
    is_device = path.exists() and not path.is_file()
    return None if is_device else creation_fault(path.resolve().parent)


def check_outputs(*paths: FilePath | None) -> None:
    """Refuse now what could not be written after the job, or would be written over an input or another output."""
    taken: dict[object, str] = {key: f"the input {name}" for key, name in (_inputs.get() or {}).items()}
    for path in (Path(path) for path in paths if path is not None):
        try:
            fault = _writing_fault(path)
            identity = (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()
        except (OSError, ValueError, RuntimeError) as error:  # a name that is too long, or a loop of links
            fault = getattr(error, "strerror", None) or str(error)
        if fault:
            raise InputError(f"Cannot write {path}: {fault}. Give a file in a directory that you can write to.")
        if identity in taken:
            raise InputError(f"Writing {path} would overwrite {taken[identity]}. Choose another name.")
        taken[identity] = f"the output {path}"


def write_atomically(path: FilePath, content: str | bytes) -> None:
    """A new file gets the permissions that the umask leaves, and one that is replaced keeps its own."""
    path, data = Path(path), content.encode() if isinstance(content, str) else content
    if path.exists() and not path.is_file():  # such as /dev/stdout
        path.write_bytes(data)
        return
    path = path.resolve()
    temporary = _partial(path.parent)
    try:
        with temporary.open("xb") as file:
            if path.exists():
                os.fchmod(file.fileno(), stat.S_IMODE(path.stat().st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def append_whole(path: Path, text: str) -> None:
    """Add to a file. If the disk takes only a part, the file is left as it was."""
    with open(path, "ab", buffering=0) as file:
        size = file.tell()
        data = text.encode()
        if file.write(data) < len(data):
            file.truncate(size)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
