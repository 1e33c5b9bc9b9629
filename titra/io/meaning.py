"""What a file says its numbers are: in their heading, in a column of units beside them, or in its title."""

import re
from collections.abc import Iterator

import numpy as np

from titra.arrays import Floats
from titra.io.options import as_option
from titra.io.table import Mask, Table, each
from titra.io.words import MEASURE, UNIT, VALUE, means, spaced

PER = {"per person": 1.0, "percent": 100.0, "per 1000": 1e3, "per 10000": 1e4, "per 100000": 1e5}
SCALES = {"people": 1.0, "thousands": 1e3, "millions": 1e6}
_PER = r"(per|na|pro|por|pour|je|/) ?"
_PER_WORDS = {
    "per 100000": rf"{_PER}(100[ ,.]?000|100k|1e5)|^p hthab$",
    "per 10000": rf"{_PER}10[ ,.]?000",
    "per 1000": rf"({_PER}|x ?)(1[ ,.]?000|thousand|mille)|‰|^p thab$",
    "percent": r"%|\bpct\b|per ?cent|per 100\b|^pc$",
}
_STATED_SCALES = SCALES | {"hundreds": 1e2, "ten thousands": 1e4, "lakhs": 1e5, "crores": 1e7}
_SCALE_WORDS = {
    "ten thousands": r"(\(\W*|\b(in|x) ?)10[ ,.]?000\b(?![ ,.]?0)|\b(tens?|10) (of )?thousand|万人",
    "lakhs": r"(\(|\bin )lakhs?\b",
    "crores": r"(\(|\bin )crores?\b",
    "hundreds": r"\bhundreds\b|\((in |x ?)?['1]?00s?\)",
    "thousands": r"thousand|千人|\(\W*(in |x ?)?1?[ ,.']?000s?\)|\b(in|x) ?1[ ,.]?000"
    r"|(?<![\d,.] )(?<![\d,.])000s?\b|\b(tis|ths|tsd|tausend|milliers|en miles|miles de)\b"
    r"|(^|[:(] ?)1[ ,.]?000 (person|people|inhab|einwohner)",
    "millions": r"\bmillions\b|\(million\)|\bin million|^mio\b",
}
_DENOMINATOR = rf"(\b|(?=/)){_PER}(10|1[ ,.]0|1e|lakh|thousand|million|capita|km|sq|hectare)|‰|^p h?thab$"
_RATE = r"\b(rates?|density|ratio|index(?! (case|date))|tasa|taux|inzidenz)\b|^rt$"
_MULTIPLIER = r"unit mult(iplier)?|multiplier|scal(e|ar|ing)( factor)?|power ?code( code)?"


def _says(pattern: str, text: str) -> bool:
    return bool(re.search(pattern, re.sub("[_\xa0]", " ", spaced(text)), re.IGNORECASE))


def _descriptions(table: Table, column: str) -> Iterator[tuple[str, str | None]]:
    """Each text that describes a column, with the column of units in which it stands, if any."""
    yield from ((heading, None) for heading in table.headings(column))
    for name in table.columns:
        if name != column and name != table.chosen.get("region") and means(MEASURE, name):
            yield from ((text, name) for text in table.distinct(name)[:50])


def stated_unit(
    table: Table, column: str, words: dict[str, str] = _PER_WORDS, *, title: bool = True
) -> str | None:
    """The unit that a column's heading gives, or else a column of units or the title."""
    of_places = table.chosen.get("region") in table.from_headings
    for text, place in (*_descriptions(table, column), (table.title if title else "", "title")):
        # A word in the name of one place, as in Thousand Oaks, is no unit.
        witnesses = table.headings(column) if of_places and place is None else [text]
        for unit, pattern in words.items():
            if all(_says(pattern, witness) for witness in witnesses):
                if place in table.columns:
                    alike = each(lambda cell, p=pattern: _says(p, cell), table.columns[place], bool)  # type: ignore[misc]
                    option = as_option("where", {place: text})
                    table.require(alike, place, f"is not the unit of other rows. Keep one with {option}.")
                if place:
                    table.notes.append(f"The unit '{unit}' was taken from '{text[:80]}'.")
                return unit
    return None


def refuse_meaning(table: Table, column: str, pattern: str, wanted: str, *, certain: bool = False) -> None:
    """Refuse a column that the file describes with one of the pattern's words, as it is not `wanted`.

    Unless the words are `certain`, a column that the user picked is only warned of. So are such
    words in the title or in a column with one value, which may be about something else.
    """
    if not certain and column not in table.picked and _is_unnamed(table, column):
        for text in (table.title, *table.constants().values()):
            if _says(pattern, text):
                table.warnings.append(f"The file says '{text[:80]}'. Check that the numbers are {wanted}.")
    for text, place in _descriptions(table, column):
        if not _says(pattern, text):
            continue
        problem = f"'{text[:80]}' says that the numbers are not {wanted}."
        if column in table.picked and not certain:
            table.warnings.append(problem)
            return
        role = next(role for role, name in table.chosen.items() if name == column)
        remedy = f"Use a file that has them, or name the column with {as_option('columns', {role: '...'})}."
        for other in table.distinct(place)[:50] if place else ():
            if place and not _says(pattern, other):
                remedy = f"Keep other rows with {as_option('where', {place: other})}."
                break
        raise table.error(f"{problem} {remedy}", column=place or table.headings(column)[0])


def is_described(table: Table, column: str, pattern: str) -> bool:
    """Whether the heading of a column, or a column of units or indicators, has one of the pattern's words."""
    return any(_says(pattern, text) for text, _ in _descriptions(table, column))


def _is_unnamed(table: Table, column: str) -> bool:
    """Whether a column's heading leaves it to the title to say what its numbers are."""
    words = rf"{VALUE}|\d{{4}}.*|total|pct|percent|share|rate|counts?|number|n"
    return column in table.origins or means(words, column)


def title_says(table: Table, column: str, pattern: str) -> bool:
    """Whether the title has one of the pattern's words, and the column's heading says nothing itself."""
    return _is_unnamed(table, column) and _says(pattern, table.title)


def percent_signs(table: Table, column: str) -> Mask:
    """Which cells carry a per cent sign."""
    return each(lambda text: text.endswith(("%", "％")), table.columns[column], bool)


def _multiplier(text: str, heading: str) -> float:
    for unit, pattern in _SCALE_WORDS.items():
        if _says(pattern, text):
            return _STATED_SCALES[unit]
    if re.fullmatch(r"\d", text) and (text == "0" or _says("unit|power", heading)):
        return float(10 ** int(text))
    return float(text) if re.fullmatch("10{0,9}", text) else 1.0 if means("units?|ones?|", text) else np.nan


def counts(
    table: Table, column: str, wanted: str, unit: str | None = None, *, percent: bool = False
) -> Floats:
    """A column of head counts, times any multiplier that the file states. A blank is NaN."""
    refuse_meaning(table, column, _DENOMINATOR, f"{wanted}, but rates", certain=True)
    # People may be given as shares, but not some as shares and some as counts.
    percent = (
        percent
        and len(
            {
                _says(_PER_WORDS["percent"], t)
                for t, at in _descriptions(table, column)
                if at and means(UNIT, at)
            }
        )
        < 2
    )
    refuse_meaning(table, column, _RATE if percent else f"{_RATE}|{_PER_WORDS['percent']}", wanted)
    scale = np.full(len(table), SCALES[unit or "people"])
    if unit is None and (name := next((n for n in table.free() if means(_MULTIPLIER, n)), None)):
        scale = each(
            lambda text: _multiplier(text, name), table.columns[table.claim("multiplier", name)], float
        )
        table.require(~np.isnan(scale), name, "is not a multiplier. Write a power of ten, such as 3 or 1000.")
        if np.any(scale != 1):
            table.notes.append(f"The counts were multiplied by {scale.max():,.0f}, as '{name}' says.")
    if unit is None and np.all(scale == 1):
        # A title's 'per thousand' is no multiplier, and its thousands of cases are a headline.
        in_title = wanted != "cases" and not _says(_DENOMINATOR, table.title)
        scale *= _STATED_SCALES[stated_unit(table, column, _SCALE_WORDS, title=in_title) or "people"]
    in_percent = percent and bool(percent_signs(table, column).all())
    size = "small" if in_percent else "count" if np.all(scale == 1) else "any"
    values = table.numbers(column, size, blanks=True, percent=in_percent)  # type: ignore[arg-type]
    if column not in table.picked and title_says(table, column, _DENOMINATOR):
        table.require(~(values % 1 > 0), column, f"is a rate, as the title says. Use a file of {wanted}.")
    return np.where(scale == 1, values, np.round(values * scale, 6))


def shares(table: Table, column: str, unit: str | None) -> Floats:
    """A column of shares or percentages as shares from 0 to 1. A limit, such as >95, stands for itself."""
    values, under, over = table.censored(column, "small", percent=True)
    table.require_filled(column)
    if (limited := under | over).any():
        first = table.columns[column][limited][0]
        table.notes.append(
            f"Limits such as '{first}' were read as the limit itself ({limited.sum():,} in all)."
        )
    signed = percent_signs(table, column)
    if unit is None and not signed.all():
        remedy = 'Write all values one way, and if need be give unit = "percent" or unit = "share".'
        stated = stated_unit(table, column)
        if stated not in (None, "percent"):
            refuse_meaning(table, column, _DENOMINATOR, "shares or percentages", certain=True)
        said = stated == "percent"
        fractions = ~signed & (values > 0) & (values < 1)
        if said and 0 < values.max() <= 1 and not signed.any():
            table.require(values == 0, column, f"looks like a share, but the file says per cent. {remedy}")
        elif not said and values.max() > 1 and (fractions.any() or values.max() < 2):
            table.require(values <= 1, column, f"is above 1, but other values look like shares. {remedy}")
        unit = "percent" if said or values.max() > 1 else "share"
        if unit == "percent" and not said:
            table.notes.append(
                f"'{table.headings(column)[0]}' has values above 1, so it was read as per cent."
            )
    values = np.where(signed | (unit == "percent"), np.round(values / 100, 14), values)
    table.require(values <= 1, column, "is more than everyone (100%). Correct it, or check the option unit.")
    return values
