"""The failures that a user can expect. Each message gives the cause and the remedy."""


class RsrpaError(Exception):
    """Base of every expected failure."""


class InputError(RsrpaError, ValueError):
    """The request is malformed or physically impossible."""


class ResourceError(RsrpaError):
    """The request is sound, but this machine lacks the memory, disk, device or package for it."""


class ConvergenceError(RsrpaError):
    """An iteration did not converge, or gave a number that is not finite."""


class InstabilityError(RsrpaError):
    """The reference is unstable, so the correlation energy is undefined."""


class DeviceError(RsrpaError):
    """The GPU has computed something else than the CPU does, so none of its results can be trusted."""


class RsrpaWarning(UserWarning):
    """A result was obtained, but something about it needs the user's attention."""


def missing_extra(purpose: str, package: str, extra: str) -> ResourceError:
    """Return the error for an optional dependency that is not installed."""
    return ResourceError(f"{purpose} needs {package}. Install it with: pip install {package} (the '{extra}' extra).")


def without_frames(error: RsrpaError) -> RsrpaError:
    """Return an error that can be kept. The tracebacks of it and of its causes would keep a job's arrays alive."""
    link: BaseException | None = error
    while link is not None:
        link.__traceback__ = None
        link = link.__cause__ or link.__context__
    return error
