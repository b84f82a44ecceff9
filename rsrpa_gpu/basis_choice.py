"""The forms in which a basis can be given. They load nothing heavy, so that the settings can name them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

#: A name, a file, shells, a mapping to those from elements, labels and "default", or that mapping as text:
#: 'O=aug-cc-pVTZ,H1=cc-pVTZ,default=cc-pVDZ'.
BasisChoice = str | PathLike[str] | Sequence[Any] | Mapping[Any, Any]


@dataclass(frozen=True)
class AtomBases:
    """A choice that has been read: the shells of each atom, in order. It needs no file any more."""

    name: str
    shells: tuple[list[Any], ...]

    def __str__(self) -> str:
        return self.name
