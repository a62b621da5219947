"""Users' text, made safe to show."""

import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_NO_CHARACTERS = re.compile(r"[\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    r"""Text without what a terminal would act on, or an SVG could not hold.

    >>> printable("North\x1b[2J")
    'North [2J'
    """
    return _CONTROLS.sub(" ", encodable(text))


def encodable(text: str) -> str:
    r"""Text that can be written as UTF-8.

    Python keeps the bytes of a file name or an argument that is not UTF-8 as surrogates. They are
    read as Windows-1252, like the content of such a file.

    >>> encodable("S\udcfcd")
    'Süd'
    """

    def repaired(found: re.Match[str]) -> str:
        byte = ord(found[0]) - 0xDC00
        return bytes([byte]).decode("cp1252", "replace") if 0x80 <= byte <= 0xFF else "\ufffd"

    return _NO_CHARACTERS.sub(repaired, text)
