"""Decoding of text files, however they were saved."""

import codecs
import sys
import unicodedata
from os import PathLike

from .errors import InputError
from .outputs import mark_input

MAX_FILE_BYTES = 10_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Word processors turn minus signs into dashes and quotes into curly ones, and leave invisible marks.
_TYPOGRAPHY = {
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-"),
    **dict.fromkeys(map(ord, "\u201c\u201d"), '"'),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")),
}


def read_text(path: str | PathLike[str], limit: int = MAX_FILE_BYTES, whole: bool = True) -> str:
    """Return the text of a file, or of standard input for '-', with plain line ends and spaces.

    A file of over `limit` bytes is refused, unless it is not wanted `whole`.
    """
    mark_input(path)
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(limit + whole)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + whole)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except ValueError:  # a null character
        raise InputError(f"{path!r} is no file name.") from None
    if len(data) > limit:
        raise InputError(f"{path} is over the limit of {limit // 10**6} MB. Give a single geometry.")
    text = _decode(data).rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").translate(_TYPOGRAPHY)
    return (
        text if text.isascii() else text.translate({ord(c): " " for c in set(text) if unicodedata.category(c) == "Zs"})
    )


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.rstrip(b"\0").count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        # Symbols and numbers are ASCII in every legacy code page, so which one it is changes no result.
        return data.decode("cp1252", errors="replace")
