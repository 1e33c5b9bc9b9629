"""Bytes to text: byte-order marks, UTF-16 without one, and legacy code pages."""

import codecs
import re
from dataclasses import dataclass

from titra.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A table holds a few names and no sentences, too little for a statistical detector to tell the Latin
# code pages apart. But only the right one spells all the names in the alphabet of one language.
_WESTERN = (
    "àâæçéèêëîïôœùûüÿ",
    "äöüßé",
    "áéíñóúüª",
    "áàâãçéêíóôú",
    "àèéìòù",
    "åäöæøé",
    "áðéíóúýþæö",
    "äöõüšž",
)
_CENTRAL = ("áäčďéíĺľňóôŕšťúýž", "áčďéěíňóřšťúůýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ", "äöüß")
_ALPHABETS = {
    "cp1250": _CENTRAL,
    "cp1252": _WESTERN,
    "iso8859-2": _CENTRAL,
    "cp852": _CENTRAL,
    "cp1254": ("çğıöşüâîû\u0307",),
}
_PUNCTUATION = set("\xa0–—‘’‚“”„…•€‰°")
# Symbols in one code page and letters in another: they are symbols only where no letter could stand.
_SYMBOLS = re.compile(r"(?<!\w)[£©§±×](?!\w)|[®»](?!\w)|(?<!\w)«|\bµ(?=[glm]\b)")
_SAMPLE_BYTES = 2_000_000
_DETECTED = [
    "cp1250",
    "cp1251",
    "cp1252",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp1257",
    "cp874",
    "cp932",
    "cp949",
    "cp950",
    "gb18030",
]


@dataclass(frozen=True)
class Decoded:
    """Text, and how it was obtained. `rival` is another code page that would do as well."""

    text: str
    encoding: str = "utf-8"
    guessed: bool = False
    rival: str | None = None

    def other_reading(self, label: str) -> str | None:
        """What the rival code page makes of a piece of the text, if that differs."""
        if self.rival is None or label.isascii():
            return None
        other = label.encode(self.encoding, "replace").decode(self.rival, "replace")
        return other if other != label else None


def _fits(words: list[str], alphabets: tuple[str, ...]) -> bool:
    text = _SYMBOLS.sub("", " ".join(words)).replace("õe", "oe")  # the only place of õ in Portuguese
    if re.search(r"\b[^\W\x00-\x7f]{4,}\b|[a-z][À-ÖØ-ÞŠŽŚŹŤĽŁČŘ][a-z]", text):
        return False  # a word of accents alone, or a capital inside one
    letters = {char for char in text.lower() if not char.isascii()} - _PUNCTUATION
    return any(letters <= set(alphabet) for alphabet in alphabets)


def _legacy(data: bytes, name: str) -> Decoded:
    pieces = re.split(rb"[\x00-\x40\x5b-\x60\x7b-\x7f]+", data[:_SAMPLE_BYTES] + data[-_SAMPLE_BYTES:])
    words = sorted({piece for piece in pieces if not piece.isascii()})
    readings = {}
    for encoding in _ALPHABETS:
        if encoding == "cp1254" and not re.search(rb"[\xf0\xfe\xde]", data):
            continue  # without a ğ or ş, Turkish would only cast doubt on every Czech ý
        try:
            readings[encoding] = (data.decode(encoding), [word.decode(encoding) for word in words])
        except UnicodeDecodeError:
            continue
    fitting = [page for page, (_, text) in readings.items() if _fits(text, _ALPHABETS[page])]
    if len(fitting) > 1 and "cp852" in fitting:  # long out of use, so only when nothing else fits
        fitting.remove("cp852")
    fitting = fitting or [  # names from several languages
        page
        for page, (_, text) in readings.items()
        if page != "cp852" and all(_fits([word], _ALPHABETS[page]) for word in text)
    ]
    if fitting:
        text = readings[fitting[0]][0]
        rival = next((page for page in fitting if readings[page][0] != text), None)
        return Decoded(text, fitting[0], guessed=True, rival=rival)

    from charset_normalizer import from_bytes

    match = from_bytes(data[:_SAMPLE_BYTES], cp_isolation=_DETECTED).best()
    if match is None:
        raise InputError(
            f'{name}: cannot tell how its text is encoded. Give encoding = "cp1250" or the like.'
        )
    # Short of a clear verdict, numbers can still be read, but names cannot be trusted.
    sure = len(words) >= 5 and match.coherence >= 0.3 and match.language != "English"
    rival = None if sure else "cp1250" if match.encoding == "cp1252" else "cp1252"
    return Decoded(_strictly(data, match.encoding, name), match.encoding, guessed=True, rival=rival)


def _strictly(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: the byte 0x{data[error.start]:02x} is not valid in the encoding "
            f'{encoding}. Save the file as UTF-8, or name its encoding, as in encoding = "cp1250".'
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f'{name}: encoding = "{encoding}" is not a known text encoding. Try "utf-8" or "cp1250".'
        ) from None


def decode(data: bytes, name: str, encoding: str | None) -> Decoded:
    """The text of a file. A byte-order mark or valid UTF-8 is certain; anything else is a guess."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if encoding is not None:
        text = _strictly(data, encoding, name)
        if marked and not codecs.lookup(encoding).name.startswith(marked):
            raise InputError(f'{name} marks itself as {marked}. Remove the option encoding = "{encoding}".')
        return Decoded(text, encoding)
    head = data[:2000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if marked:
        return Decoded(_strictly(data, marked, name), marked)
    try:
        return Decoded(data.decode())
    except UnicodeDecodeError:
        lenient = data[:_SAMPLE_BYTES].decode(errors="replace")
    broken = lenient.count("\ufffd")
    if len(re.findall(r"[\xa0-\u017f\u2010-\u20ac]", lenient)) >= broken:  # UTF-8 with stray bytes
        _strictly(data, "utf-8", name)
    return _legacy(data, name)
