"""Checks of the numbers and words that a user gives. Each takes the value's name, and returns the value made plain."""

import math
from numbers import Integral, Real

from .errors import InputError


def choose(name: str, value: object, options: tuple[str, ...]) -> str:
    """Return the option that `value` spells, in any letter case."""
    for option in options:
        if str(value).lower() == option.lower():
            return option
    raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}.")


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}.")
    return int(value)


def positive(name: str, value: object, lowest: float, highest: float, unit: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or value <= 0 or not value < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    if value < lowest or not value <= highest:
        limits = f"{lowest:g} and {highest:g} {unit}".rstrip()
        raise InputError(f"{name} must lie between {limits}, not at {str(value)[:30]}.")
    return float(value)


def fraction(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or value < 0 or not value <= 1:
        raise InputError(f"{name} must be a number from 0 to 1, not {value!r}.")
    return float(value)


def truth(name: str, value: object) -> object:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return value
