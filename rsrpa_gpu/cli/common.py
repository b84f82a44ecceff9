"""What the commands of the studies share: their level of theory, and the way from a study to its report."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from ..cluster import dask_executor
from ..methods import DEFAULT_METHOD
from ..outputs import check_outputs
from ..results.base import Result
from ..studies.level import OVERRIDES, Level
from ..studies.near_pairs import BetterLevel
from ..studies.study import Study
from .report import FAILED, REFUSED, Report, error_status, write_result

#: A file that the user may have asked for, and what makes its content from the result.
File = tuple[str | None, Callable[[Any], str | bytes]]


def level_of(arguments: Namespace) -> Level:
    """A setting that was not given is left to the precision or to the method."""
    names = OVERRIDES | getattr(arguments, "given", set())
    options = {name: value for name, value in vars(arguments).items() if name in names}
    return Level.of(arguments.method or DEFAULT_METHOD, arguments.basis, options)


def keywords(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Return the flags that a study takes under their own names."""
    return {name: getattr(arguments, name) for name in names}


def better_level(arguments: Namespace) -> BetterLevel | None:
    return BetterLevel.of(arguments.correct_with, arguments.correct_basis, arguments.correct_within)


def report(arguments: Namespace, study: Study, *files: File) -> Report:
    """Carry a study out, and write its files. If it was refused outright, raise that."""
    check_outputs(*(path for path, _ in files), *study.outputs)
    with dask_executor(arguments.scheduler) as executor:
        result = study.carry_out(arguments.store, executor, arguments.dry_run)
    failures = result.failures()
    if not isinstance(result, Result):
        return Report(result.to_dict(), result.paragraphs(), failures, REFUSED)
    errors = list(result.errors.values())
    if not result.has_numbers and errors and all(error_status(error) == REFUSED for error in errors):
        raise errors[0]
    for path, content in files:
        if path is not None and result.has_numbers:
            failures += write_result(path, content(result))
    return Report(result.to_dict(), result.paragraphs(), failures, FAILED)
