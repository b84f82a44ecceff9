"""Values for each atom, as the columns of extended XYZ and ASE's arrays name them."""

import re

_KNOWN = re.compile(
    r"species|z|numbers|pos|positions|label|mass(es)?|(initial_)?(charges?|magmoms?)|move_mask"
    r"|\w*(forces?|gradients?|energies|velo\w*)|momenta|tags|id|index|spacegroup_kinds",
    re.IGNORECASE,
)


def is_known_column(name: str) -> bool:
    """Say whether a column is used, or is a result or bookkeeping."""
    return bool(_KNOWN.fullmatch(name))


def full_label(symbol: str, label: str) -> str:
    """Return the label if it is the symbol and a number, such as He1, which may choose a basis."""
    return label if re.fullmatch(re.escape(symbol) + r"[0-9]\w*", label) else symbol
