"""What a frame of extended XYZ holds beside its molecule. It is kept as it was written, to be written out again."""

import re
from collections.abc import Sequence

from ..system.geometry import Annotations, Column

#: A key with its value, which may be quoted or bracketed, or else one word.
_WORD = re.compile(
    r"""([A-Za-z_][\w.-]*)\s*=\s*("(?:[^"\\]|\\.)*"|'[^']*'|\{[^}]*\}|\[\[.*?\]\]|\[[^\]]*\]|\S+)|(\S+)"""
)
#: The molecule has these itself.
_OF_THE_MOLECULE = "species", "z", "pos", "label", "mass", "masses"


def quoted(value: object) -> str:
    text = str(value)
    return text if re.fullmatch(r"[\w.+-]+", text) else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def _columns(properties: str, rows: Sequence[Sequence[str]]) -> dict[str, Column]:
    items, columns, start = properties.strip("\"'").split(":"), {}, 0
    for name, kind, width in zip(items[::3], items[1::3], items[2::3]):
        if not width.isdecimal():
            return {}
        stop = start + int(width)
        if name.lower() not in _OF_THE_MOLECULE and all(len(row) >= stop for row in rows):
            columns[name] = Column(f"{kind}:{width}", [" ".join(row[start:stop]) for row in rows])
        start = stop
    return columns


def read_annotations(comment: str, rows: Sequence[Sequence[str]]) -> Annotations:
    """`rows` has the fields of each atom. In extended XYZ a lone word is a flag, and in other files part of a title."""
    found = _WORD.findall(comment)
    keys = {key: value for key, value, _ in found if key}
    words = [word for _, _, word in found if word]
    properties = next((keys.pop(key) for key in list(keys) if key.lower() == "properties"), "")
    if properties and all(re.fullmatch(r"[A-Za-z_]\w*", word) for word in words):
        keys |= dict.fromkeys(words, "T")
    elif words:
        keys.setdefault("title", quoted(" ".join(words)))
    return Annotations(keys, _columns(properties, rows))
