"""Age labels, and the bands that a column of them makes."""

import functools
import math
import re
import unicodedata
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.io.grid import Cells
from titra.io.limits import MAX_AGE_YEARS
from titra.io.matrices import checked_edges
from titra.io.numerals import is_number, parse_number
from titra.io.options import as_option
from titra.io.table import Table, each
from titra.io.totals import finest_bands
from titra.io.words import TOTAL, means, spaced

Kind = Literal["exact", "single", "range", "over", "rest"]
DAYS_PER_YEAR = 365.25
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_NUMBER = r"(\d{1,4}(?:\.\d+)?)"
_AMOUNT = rf"{_NUMBER} ?([mwdy])?"
_PER_YEAR = {"y": 1.0, "m": 12.0, "w": DAYS_PER_YEAR / 7, "d": DAYS_PER_YEAR}
_SPELLINGS = (
    (r"[‐-―−]", "-"),
    (r"≥|=>", ">="),
    (r"≤", "<="),
    (r"^\[([^,]*)\]$", r"\1"),
    (r"\bone(?= year)", "1"),
    (r"^y_?(?=\d|lt|ge|open)|^x(?=\d+[._]\D?\d)|^(age[ds]?|from|vek|od|von|de|pop)(?![a-z])[ _.]*", ""),
    (r"(?<=\d)(t|[_ ])(?=\d\d?(?!\d))", "-"),
    (r"_", " "),
    (
        r"(?<![a-z])(years?|yrs?|rok\w*|let|lata?|jahren?|jahr"
        r"|-?jahrige|jaar|ar|ans?|anos?|anni|ev|eves)\b\.?( old| of age)?",
        "y",
    ),
    (r"(?<![a-z])(months?|mos?|mths?|mesiac\w*|monat(en?)?|mois|mes|meses|mesi|maanden)\b", "m"),
    (r"(?<![a-z])(weeks?|wks?|wochen?|semaines?|semanas?)\b", "w"),
    (r"(?<![a-z])(days?|tagen?|jours?|d[ií]as?)\b", "d"),
    (
        r"((and|or|of|&|a|und|oder|et|ou|i|y|o|e) )?"
        r"(over|older|above|more|up|plus|viac|vice?|mehr|alter|ouder|wiecej|mas|mais|piu|oltre)( y)?$",
        "+",
    ),
    (r"^(less than|younger than|under|below|lt|unter|moins d[e']|menos de|menej ako) ?", "<"),
    (r"^(older than|more than|over|above|uber|nad) ?", ">"),
    (r"^(ge|ab) ?", ">="),
    (r"^up to ?", "<="),
    (r" ?(to|bis) (under|unter|less than) ?", "-<"),
    (r"(?<![a-z])(to|through|bis|tot|az|do|a)(?![a-z])|\.\.", "-"),
    (r" ?([-+<>=]) ?", r"\1"),
)


class Label(NamedTuple):
    """An age label taken alone. Unless it is exact, its neighbours may move an end.

    A single is a bare number, a range is like 5-9, over is like >50, and rest is Eurostat's open class.
    `stated` is the last number in the label, in years.
    """

    start: float
    below: float
    kind: Kind = "exact"
    stated: float = 0.0


def _label(text: str) -> Label | None:
    if match := re.fullmatch(rf"\[{_NUMBER}[,;] ?(\d{{1,4}}(?:\.\d+)?|inf|\+)[)\[]", text):
        return Label(float(match[1]), float(match[2].replace("+", "inf")))
    if match := re.fullmatch(rf"\[{_NUMBER}, ?{_NUMBER}\]", text):
        return Label(float(match[1]), float(match[2]) + 1, "range", float(match[2]))
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    if re.fullmatch(r"\d(\.\d+)?e[-+]\d\d", text):
        text = f"{float(text):g}"
    if match := re.fullmatch(rf"{_AMOUNT}-(<?){_AMOUNT}", text):
        last_unit = _PER_YEAR[match[5] or "y"]
        start, stated = float(match[1]) / _PER_YEAR[match[2] or match[5] or "y"], float(match[4]) / last_unit
        if match[3] or not float(match[4]).is_integer():
            return Label(start, stated)
        return Label(start, (float(match[4]) + 1) / last_unit, "range", stated) if stated >= start else None
    if match := re.fullmatch(rf"(<=?|>=?)?{_AMOUNT}([-+]|-inf)?( ?y)?", text):
        unit = _PER_YEAR[match[3] or "y"]
        age, following = float(match[2]) / unit, (float(match[2]) + 1) / unit
        forms = {
            ("<", False): Label(0.0, age),
            ("<=", False): Label(0.0, following),
            (">", False): Label(age, math.inf, "over", following),
            (">=", False): Label(age, math.inf),
            (None, True): Label(age, math.inf),
            (None, False): Label(age, following, "single" if unit == 1 else "exact"),
        }
        return forms.get((match[1], bool(match[4])))
    # A spreadsheet turns 5-9 into 5-Sep or 9-May, and 10-14 into Oct-14.
    if (match := re.fullmatch(r"(\d\d?)-([a-z]{3})|([a-z]{3})-(\d\d?)", text)) and (
        match[2] or match[3]
    ) in MONTHS:
        low, high = sorted([MONTHS.index(match[2] or match[3]) + 1.0, float(match[1] or match[4])])
        return Label(low, high + 1, "range", high)
    return Label(0.0, math.inf, "rest") if re.fullmatch(r"open(-ended)?( age)?( class)?", text) else None


@functools.lru_cache(maxsize=4096)
def parse_age(text: str) -> Label | None:
    """The ages that a label covers, in years, or None if it is not an age label."""
    if len(text) > 60:
        return None
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = " ".join(text.casefold().lstrip("'").split())
    label = _label(text)
    if label is None:
        for pattern, plain in _SPELLINGS:
            text = re.sub(pattern, plain, text)
        label = _label(text.strip())
    return label if label and label.start < label.below and label.start <= MAX_AGE_YEARS else None


def settle(labels: list[Label], *, lower_bounds: bool) -> tuple[Floats, Floats]:
    """The start and end of each band, read in the light of the others.

    0-5 beside 5-10 ends at 5, not 6. With `lower_bounds`, bare numbers such as 0, 1, 5, 10 start bands.
    """
    starts = sorted({label.start for label in labels if label.kind not in ("rest", "over")})
    ranges = [label for label in labels if label.kind == "range"]
    touching = sum(label.stated in starts and label.stated > label.start for label in ranges)
    exclusive = touching > sum(label.below in starts for label in ranges)
    bare = lower_bounds and all(label.kind == "single" or label.below == math.inf for label in labels)
    bare = bare and len(starts) > 1 and np.mean(np.diff(starts) == 1) <= 0.5
    starts = sorted({label.start for label in labels if label.kind != "rest"})
    following = dict(zip(starts, [*starts[1:], math.inf], strict=False))

    def end(label: Label) -> float:
        if label.kind == "range" and exclusive and label.stated > label.start:
            return label.stated
        return following[label.start] if label.kind == "single" and bare else label.below

    below = np.array([end(label) for label in labels])
    oldest = below[np.isfinite(below)].max(initial=0.0)
    start = [
        oldest if label.kind == "rest" or (label.kind == "over" and label.stated == oldest) else label.start
        for label in labels
    ]
    return np.array(start), below


def given_edges(age_edges_years: object, n_bands: int, table: Table) -> Floats:
    """The option age_edges_years as n + 1 edges. Given n, the last band is open."""
    try:
        listed = list(age_edges_years)  # type: ignore[call-overload]
        edges = checked_edges(
            [*listed, math.inf] if len(listed) == n_bands and listed[-1] != math.inf else listed
        )
    except ValueError as error:
        raise table.error(str(error)) from None
    if len(edges) != n_bands + 1:
        raise table.error(
            f"there are {n_bands} age bands, but age_edges_years makes {len(edges) - 1}. "
            "List the age at which each starts."
        )
    return edges


def are_group_numbers(labels: list[Label], header: str) -> bool:
    """Whether a column counts its age groups, 1, 2, 3, and so says nothing of their ages."""
    numbers = sorted(label.start for label in labels if label.kind == "single")
    counted = len(numbers) == len(labels) and numbers == list(np.arange(len(numbers)) + numbers[0])
    grouped = re.search("group|class|band|cat", header, re.IGNORECASE) is not None
    return counted and grouped and numbers[0] <= 1 and len(numbers) < 25


def _unit_of(column: str) -> str:
    """The unit of age that a heading states, as the letter that `parse_age` knows."""
    text = spaced(column).lower()
    for pattern, plain in _SPELLINGS:
        if plain in ("m", "w", "d") and re.search(pattern, text.replace("_", " ")):
            return plain
    match = re.search(r"(?<![a-z])(month|week|day)", text)
    return match[1][0] if match else ""


def _holds_units(table: Table, column: str) -> bool:
    """Whether a column has units of age, such as months. Letters count only under a heading about age."""
    units = [text for text in table.distinct(column) if text]
    if not 0 < len(units) < 6 or means(r"freq\w*|period|interval|time .*", column):
        return False
    spelt_out = means(r"age .*", column) or min(map(len, units)) > 1
    return spelt_out and all(_is_unit(text) for text in units)


def _is_unit(text: str) -> bool:
    label = parse_age(f"6 {text}")
    return bool(label and text.isalpha() and label.below < math.inf)


def _with_units(table: Table, column: str) -> Cells:
    """Ages with the unit that their heading, or a column of units, gives them."""
    texts = table.columns[column]
    beside = dict(pairwise(table.columns)).get(column)
    others = [name for name in table.free() if name == beside or re.search("(?i)unit|age|type", name)]
    if stated := table.find("age_unit") or next((name for name in others if _holds_units(table, name)), None):
        units = table.columns[table.claim("age_unit", stated)]
        known = each(lambda text: not text or _is_unit(text), units, bool)
        table.require(known, stated, "is not a unit of age. Write years, months, weeks or days.")
    elif unit := _unit_of(column):
        units = np.full(len(table), unit, object)
    else:
        return texts
    return each(_with_unit, texts + "|" + units)


def _with_unit(pair: str) -> str:
    """A label with a unit after its last number, unless it has a unit of its own."""
    text, _, unit = pair.rpartition("|")
    plain = f"{number:g}" if (number := parse_number(text, ".")) is not None else text
    label = re.sub(r"(\d)(?=\D*$)", lambda last: f"{last[1]} {unit}", plain)
    return label if unit and parse_age(label) else text


def _without_prefix(table: Table, texts: list[str]) -> list[str]:
    """Bands without the words or code that all of them start with, as in A00-A04 or Persons 0-4."""
    numbered = [text for text in texts if re.search(r"\d", text)]
    starts = [re.sub(r"[\d<>≥].*", "", text) for text in numbered]
    prefix = min(starts, key=len, default="")
    if all(map(parse_age, numbered)) or not prefix or _unit_of(prefix) or prefix.strip("_ ") in "MWDmwd":
        return texts
    bare = [text.replace(prefix, "") for text in texts]
    if not any((label := parse_age(text)) and label.kind == "range" for text in bare):
        return texts  # such as Grade 1 and Grade 2
    table.notes.append(f"Labels such as '{numbered[0]}' were read as ages in years.")
    return bare


def _label_bands(table: Table, column: str, lower_bounds: bool, age_edges_years: object) -> Floats:
    """The start and end of each row's band; NaN where its label is not an age."""
    if age_edges_years is not None:
        codes, distinct = pd.factorize(table.labels(column))
        edges = given_edges(age_edges_years, len(distinct), table)
        known = [parse_age(text) for text in distinct]
        if all(known):
            codes = np.argsort(np.argsort([label.start for label in known if label], kind="stable"))[codes]
        return np.array([edges[codes], edges[codes + 1]])
    codes, distinct = pd.factorize(_with_units(table, column))
    texts = _without_prefix(table, distinct.tolist())
    parsed = [Label(0.0, math.inf) if means(TOTAL, text) else parse_age(text) for text in texts]
    labels, bands = [label for label in parsed if label], np.full((2, len(texts)), np.nan)
    if len(labels) > 1 and are_group_numbers(labels, column):
        problem = (
            "the age groups are numbered, and their ages not given. "
            "Give them, as in age_edges_years = [0, 5, 15]."
        )
        raise table.error(problem, None, column)
    for text, label in zip(texts, parsed, strict=True):
        if label and label.kind == "range" and re.search(rf"\b({'|'.join(MONTHS)})\b", text.lower()):
            table.notes.append(f"The age '{text}' was read as {label.start:g}-{label.stated:g}.")
    if labels:
        bands[:, [label is not None for label in parsed]] = settle(labels, lower_bounds=lower_bounds)
    bands = bands[:, codes]
    is_rest = np.array([bool(label and label.kind == "rest") for label in parsed])[codes]
    if is_rest.any() and "region" in table.fields:  # each country's open class starts where its ages end
        ends = pd.Series(np.where(np.isfinite(bands[1]), bands[1], 0)).groupby(table.fields["region"])
        bands[0, is_rest] = ends.transform("max").to_numpy()[is_rest]
    return bands


def _paired_bands(table: Table, column: str, end_column: str) -> Floats:
    is_open = table.matches(end_column, "inf|infinity|open|999|")
    table.columns[end_column] = np.where(is_open, "", table.columns[end_column])
    start, below = table.numbers(column, "small"), table.numbers(end_column, "small", blanks=True)
    below[np.isnan(below)] = math.inf
    if "age_below" not in table.chosen:
        touching = np.isin(below, start) & (below > start)
        if touching.sum() <= np.isin(below[np.isfinite(below)] + 1, start).sum():
            below = np.where(below == np.floor(below), below + 1, below)
    start, below = np.array([start, below]) / _PER_YEAR[_unit_of(f"{column} {end_column}") or "y"]
    table.require(
        start <= MAX_AGE_YEARS, column, f"is above {MAX_AGE_YEARS} years, the limit. Give ages in years."
    )
    table.require(below > start, end_column, "does not lie above the start of its band. Correct the ages.")
    return np.array([start, below])


def age_column(table: Table) -> str | None:
    """The column of age labels, or of the ages at which bands start."""
    if "age" not in table.chosen and (start := table.find("age_from")):
        return start
    return table.find("age")


def count_of_all_ages(table: Table, count: str) -> float:
    """The sum of a field over the finest bands, so that subtotals of ages do not count."""
    by_band = (
        pd.Series(table.fields[count]).groupby([table.fields["age_from"], table.fields["age_below"]]).sum()
    )
    if by_band.empty:
        return 0.0
    fine = finest_bands(*(by_band.index.get_level_values(level).to_numpy() for level in (0, 1)))
    return float(by_band.sum() if fine is None else by_band[fine].sum())


def _drop_coded_total(table: Table, column: str, count: str, labels: list[str], known: float) -> None:
    """Leave out a label such as 999 if it holds as many as all the ages together."""
    for label in labels:
        rows = table.columns[column] == label
        excess = np.nansum(table.fields[count][rows]) - known
        # A label that could be an age needs a sum that is no chance; any other may include unknown ages.
        is_total = (
            known > 1000 and abs(excess) < 1e-4 * known
            if parse_age(label)
            else -0.002 * known < excess < 0.02 * known
        )
        if label and is_total:
            table.drop(rows, f"for '{label}' in '{column}', the total of all ages")


def read_ages(
    table: Table, column: str, *, lower_bounds: bool, age_edges_years: object = None, count: str | None = None
) -> None:
    """Fill the fields age_from and age_below. The field `count` shows which odd label is a total."""
    by_label = pd.Series(table.fields[count]).groupby(table.columns[column]).sum() if count else pd.Series()
    if count and len(by_label) > 5 and is_number(top := str(by_label.idxmax())) and "age" in table.chosen:
        _drop_coded_total(table, column, count, [top], by_label.sum() - by_label.max())
    if (end_column := table.find("age_below") or table.find("age_to")) is None:
        bands = _label_bands(table, column, lower_bounds, age_edges_years)
    elif age_edges_years is None:
        bands = _paired_bands(table, column, end_column)
    else:
        raise table.error("the file gives both ends of its age bands. Remove the option age_edges_years.")
    table.fields["age_from"], table.fields["age_below"] = bands
    if count and len(labels := pd.unique(table.columns[column][np.isnan(bands[0])])[:5].tolist()):
        _drop_coded_total(table, column, count, labels, count_of_all_ages(table, count))
    if (odd := np.isnan(table.fields["age_from"])).any():
        option = as_option("where", {column: {"except": table.distinct(column, odd)[:5]}})
        table.require(
            ~odd,
            column,
            "is not an age. Write ages like 7, 5-9, <1 or 85+, and keep a spreadsheet from turning them "
            f"into dates; or leave such rows out with {option}.",
        )


def band_name(start: float, below: float) -> str:
    """A band as messages name it."""
    return f"{start:g} and over" if below == math.inf else f"{start:g} to under {below:g}"
