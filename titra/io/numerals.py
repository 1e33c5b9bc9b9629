"""Numbers as people write them: either decimal mark, thousands separators, per cent signs."""

import math
import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LOOKALIKES = str.maketrans("０１２３４５６７８９．，％−\xa0\u202f\u2009’", "0123456789.,%-   '")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)


def _grammar(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if other == "," else ""
    whole = rf"(?:\d+|{grouped}{lakhs})"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def bare(text: str) -> str:
    """A number without its per cent sign, and in ordinary characters."""
    return (text if text.isascii() else text.translate(_LOOKALIKES)).removesuffix("%").rstrip()


def parse_number(text: str, decimal: str) -> float | None:
    """The finite value of a number written with this decimal mark, or None if it is not one."""
    if decimal != "." or not _PLAIN.fullmatch(text):
        text = bare(text)
        if not _GRAMMARS[decimal].fullmatch(text):
            return None
        text = re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", ".")
    value = float(text)
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def decimal_marks(texts: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some text cannot be read without, with the first such text."""
    proof: dict[str, str] = {}
    for text in texts:
        if "," in text or ("." in text and ("." not in proof or text.count(".") > 1 or _EITHER.match(text))):
            marks = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(marks) == 1:
                proof.setdefault(marks[0], text)
    return proof


def two_way_mark(text: str) -> str | None:
    """The separator of a number such as 1.234, which may mark decimals or thousands."""
    match = _EITHER.fullmatch(bare(text))
    return match[1] if match else None
