"""Tables with years, sexes, ages or places in their headings, and the search for the column of values."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from titra.io.ages import age_column, parse_age
from titra.io.header import YEAR_HEADER
from titra.io.labels import find_region, in_year, period, select_year
from titra.io.options import as_option
from titra.io.table import Table
from titra.io.words import (
    AGE,
    DISEASE,
    FEMALE,
    MALE,
    PLACE,
    TOTAL,
    UNKNOWN,
    VACCINE,
    key,
    listing,
    means,
    spaced,
)

_SEXES = {"male": MALE, "female": FEMALE, "other": "other|diverse?", "total": rf"{TOTAL}|t|tot|sexes"}
_AGE_WORDS = r"ages?|aged|years?|y|x|group|of|in|at"
_PEOPLE_WORDS = r"population|pop|persons|people|residents|number|count"
_FEW_BANDS = 4
NOT_COUNTS = r"%|\b(pct|percent\w*|share|rates?|ratio|density|margin|error|median|mean|average)\b"


class Heading(NamedTuple):
    """A heading taken apart. `measure` is what is left of it."""

    measure: str
    year: str = ""
    sex: str = ""
    age: str = ""


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<![a-z\d])([a-z]+)(?=[\d<>≥])", r"\1 ", spaced(text).lower().replace("%", " pct "))
    return [word for word in re.split(r"[\s_!:;,/()\[\]]+|(?<!\d)\.|\.(?!\d)", text) if word.strip("-–")]


def _age_among(words: list[str]) -> tuple[str, list[str]]:
    """The longest run of words that is an age, and the other words."""
    for length in range(min(len(words), 8), 0, -1):
        for start in range(len(words) - length + 1):
            if parse_age(label := " ".join(words[start : start + length])):
                return label, words[:start] + words[start + length :]
    return "", words


def parse_heading(name: str, *, years: bool, ages: bool, letters: bool) -> Heading:
    """A heading such as 'Males aged 0-4, 2020'. With `letters`, M is for males and not for months."""
    if years and (match := re.fullmatch(YEAR_HEADER, name)):
        return Heading("", "-".join(filter(None, match.groups())))
    if ages and parse_age(name) and not (letters and re.search(r"(?i)[ _.][mw]$", name)):
        return Heading("", age=name)
    year = sex = age = ""
    if years and (match := re.search(r"(?<!\d)(19|20)\d\d(?!\d)", name)):
        name, year = name.replace(match[0], " "), match[0]
    words = []
    for word in _words(re.sub(r"(?<=\S) \((\d+)\)$", r" #\1", name)):
        named = next((one for one, pattern in _SEXES.items() if means(pattern, word)), "")
        # In 'mortality rate m male', the letter is not a second sex.
        if named and (letters or len(word) > 1 or word == "t"):
            sex = named if sex in ("", "total") or (len(word) > 1 and named != "total") else sex
        else:
            words.append(word)
    if ages:
        age, words = ("unknown", []) if means(UNKNOWN, " ".join(words)) else _age_among(words)
    noise = f"{_AGE_WORDS}|{_PEOPLE_WORDS}" if age else "ages"
    return Heading(key(" ".join(word for word in words if not means(noise, word))), year, sex, age)


def _spread_measures(table: Table, years: bool, ages: bool) -> dict[str, dict[str, Heading]]:
    """The columns of each measure that runs across the header by age, or failing that by sex or year."""
    names = table.free() if table.has_header else []
    letters = _has_sex_letters(table)
    headings = {name: parse_heading(name, years=years, ages=ages, letters=letters) for name in names}
    groups: dict[str, dict[str, Heading]] = {}
    for name, heading in headings.items():
        if any(heading[1:]) and (not heading.measure or table.is_numeric(name) or table.blank(name).all()):
            groups.setdefault(heading.measure, {})[name] = heading
    by_age = {}
    for measure, group in groups.items():
        labels = {label for heading in group.values() if (label := parse_age(heading.age))}
        if len(labels) > 1 and (not measure or any(one.kind != "single" or not one.start for one in labels)):
            by_sex = any(heading.age and heading.sex in ("male", "female") for heading in group.values())
            by_age[measure] = {
                name: heading._replace(age=heading.age or "Total")
                for name, heading in group.items()
                if heading.age or (heading.sex == "total" and not by_sex)
            }
    if by_age or ages:
        return by_age or _spread_measures(table, years, False)
    return {
        measure: group
        for measure, group in groups.items()
        if {"male", "female"} <= {one.sex for one in group.values()}
        or all(one.year for one in group.values())
    }


def _outer_ages(table: Table, columns: dict[str, Heading]) -> dict[str, Heading]:
    """Headings such as u5 or 65ov, known for bands by a number at which the other bands begin or end."""
    labels = [label for heading in columns.values() if (label := parse_age(heading.age))]
    first, end = min(label.start for label in labels), max(label.below for label in labels)
    ends = {f"{first:g}": f"<{first:g}"} if first else {}
    ends |= {f"{end - 1:g}": f"{end:g}+", f"{end:g}": f"{end:g}+"}
    model, found = next(iter(columns.values())), {}
    for name in table.free():
        heading = parse_heading(name, years=bool(model.year), ages=False, letters=_has_sex_letters(table))
        numbers = re.findall(r"\d+", heading.measure)
        is_alike = model.measure in heading.measure and not re.search(NOT_COUNTS, heading.measure)
        is_end = len(numbers) == 1 and numbers[0] in ends
        if name not in columns and is_alike and is_end and table.is_numeric(name):
            found[name] = heading._replace(measure=model.measure, age=ends[numbers[0]])
            table.notes.append(f"'{name}' was read as the ages {found[name].age}.")
        elif (
            means(f"{TOTAL}|{UNKNOWN}", name)
            and name not in columns
            and not any(one.sex or one.year for one in columns.values())
        ):
            found[name] = model._replace(age="Total" if means(TOTAL, name) else "unknown")
    return found


def _are_some_ages(columns: dict[str, Heading]) -> bool:
    """Whether headings such as 'Population 65+' single out some ages, and leave others without a column."""
    labels = [label for one in columns.values() if (label := parse_age(one.age))]
    reached = 0.0
    for label in sorted(labels):
        reached = max(reached, label.below) if label.start <= reached else reached
    is_table = len(set(labels)) > _FEW_BANDS or any(map(parse_age, columns))
    return reached < np.inf and not is_table


def _stack_beside(
    table: Table, stacked: str, columns: dict[str, Heading], others: dict[str, dict[str, Heading]]
) -> None:
    """Stack other measures that the reader knows, such as the population beside deaths, to match."""
    for measure, group in others.items():
        names = {heading[1:]: name for name, heading in group.items() if name in table.columns}
        is_known = any(means(pattern, measure) for patterns in table.roles.values() for pattern in patterns)
        if is_known and measure not in table.columns and all(one[1:] in names for one in columns.values()):
            rows = [table.origins[stacked] == name for name in columns]
            table.columns[measure] = np.select(
                rows, [table.columns[names[one[1:]]] for one in columns.values()], ""
            )
            for name in names.values():
                del table.columns[name]


def _has_sex_letters(table: Table) -> bool:
    return any({"f", "w"} & set(_words(name)) for name in table.free())


def stack_headings(table: Table, roles: Sequence[str], *, year: int | None, years: bool, ages: bool) -> bool:
    """Stack the columns of the most telling measure, and say whether their headings gave a year."""
    if any(role in table.chosen for role in roles):
        for role in set(roles) & set(table.chosen):
            sex = parse_heading(table.chosen[role], years=False, ages=False, letters=False).sex
            if sex in ("male", "female"):
                table.notes.append(f"'{table.chosen[role]}' is for one sex only.")
        return False
    groups = _spread_measures(table, years, ages)
    of_ages = [measure for measure, group in groups.items() if any(one.age for one in group.values())]
    known = [(role, pattern) for role in roles for pattern in table.roles[role]]
    role, measures = next(
        (
            (role, [one])
            for role, pattern in [*known, (roles[-1], "")]
            for one in groups
            if means(pattern, one)
        ),
        (roles[-1], [one for one in groups if not re.search(NOT_COUNTS, one)] or of_ages),
    )
    if (
        len(
            {one.sex for one in groups.get(measures[0] if measures else "", {}).values()} & {"male", "female"}
        )
        == 1
    ):
        # The other sex may go by a word that is not known, and so look like another measure.
        measures = list(groups)
    columns = {name: heading for one in measures for name, heading in groups[one].items()}
    is_known = len(measures) == 1 and any(means(pattern, measures[0]) for _, pattern in known)
    is_known |= measures == [""] and (year is not None or any(one.sex for one in columns.values()))
    plain = [name for name in table.free() if name not in columns and table.is_numeric(name)]
    has_plain = any(means(pattern, name) for _, pattern in known for name in plain)
    if not columns or (has_plain and not is_known and not of_ages):
        return False
    if of_ages and len(measures) == 1:
        columns |= _outer_ages(table, columns)
    if of_ages and has_plain and role in ("count", "cases") and _are_some_ages(columns):
        return False
    if dated := list(dict.fromkeys(heading.year for heading in columns.values() if heading.year)):
        wanted = in_year(table, dated, year)
        for name in [name for name, heading in columns.items() if heading.year not in wanted]:
            del columns[name], table.columns[name]
    labels = {
        "age": [heading.age for heading in columns.values()],
        "sex": [heading.sex or "total" for heading in columns.values()],
        "measure": [heading.measure or "count" for heading in columns.values()],
    }
    labels = {
        name: texts for name, texts in labels.items() if len(set(texts)) > 1 or texts[0] in ("male", "female")
    }
    if "measure" in labels and "region" not in table.chosen and "age" not in labels:
        labels["region"] = labels.pop("measure")
        table.notes.append(
            f"The headings {listing(list(dict.fromkeys(labels['region'])))} were read as regions."
        )
    if len(columns) == 1:
        table.claim(role, next(iter(columns)))
        return bool(dated)
    stacked = table.melt(list(columns), role, **labels)
    _stack_beside(table, stacked, columns, {one: groups[one] for one in groups if one not in measures})
    if "measure" in labels and len(left := list(dict.fromkeys(table.columns[table.chosen["measure"]]))) > 1:
        option = as_option("where", {"measure": left[0]})
        raise table.error(f"the headings name several things: {listing(left)}. Keep one with {option}.")
    return bool(dated)


def _ages_by_their_look(table: Table) -> str | None:
    for name in table.free():
        texts = [text for text in table.distinct(name)[:50] if not means(f"{TOTAL}|{UNKNOWN}|", text)]
        labels = [label for text in texts if (label := parse_age(text))]
        banded = any(label.kind != "single" for label in labels)
        counted = len(labels) > 2 and labels[0].start == 0 and labels == sorted(set(labels))
        counted = counted and len(table.free()) == 2
        headed = re.match(rf"{AGE}(?!n)", key(name)) and len(set(labels)) > 1 and min(labels).start == 0
        if 2 * len(labels) > len(texts) and (banded or counted or headed):
            table.notes.append(f"Ages were taken from '{name}'.")
            return table.claim("age", name)
    return None


def _sections_to_column(table: Table) -> None:
    """Turn lines that stand alone above blocks of ages, such as a date or a sex, into a column 'section'."""
    (first, labels), *others = table.columns.items()
    alone = np.ones(len(table), bool)
    for _, texts in others:
        alone[alone] = texts[alone] == ""
    alone[alone] = [not parse_age(text) and not means(UNKNOWN, text) for text in labels[alone]]
    if not alone.any() or alone[-1] or "section" in table.columns or means(PLACE, first):
        return
    if not all(parse_age(text) or means(TOTAL, text) for text in labels[1:][alone[:-1]]):
        return
    sections = labels[alone]
    of_sexes = any(means(f"{MALE}|{FEMALE}", text) for text in sections)
    if len(sections) > 1 or period(sections[0]):
        table.columns["section"] = np.append("", sections)[np.cumsum(alone)]
        if all(map(period, sections)) and alone[0]:
            table.chosen.setdefault("year", "section")
        elif alone[0] and not of_sexes and not any(means(PLACE, name) for name in table.columns):
            table.chosen.setdefault("region", "section")
    table.drop(alone, f"heading a section: {listing(sections.tolist(), 3)}")
    if "section" in table.columns:
        table.apply_where("section", "section")


def to_long(table: Table, roles: Sequence[str], year: int | None) -> str | None:
    """Bring a table by age to one year and a row for each place, sex and age. Returns its column of ages."""
    _sections_to_column(table)
    dated = select_year(table, year)
    find_region(table)
    age = age_column(table)
    if not stack_headings(table, roles, year=year, years=not dated, ages=age is None) and year and not dated:
        raise table.error(f"there is no column of years, so year = {year} cannot apply. Remove it.")
    if age := age or table.chosen.get("age") or _ages_by_their_look(table):
        table.drop_marked_totals(age)
    return age


def year_columns(table: Table) -> list[str]:
    """The columns that are headed by a year or a period."""
    return [name for name in table.free() if re.fullmatch(YEAR_HEADER, name)]


def unnamed_numbers(table: Table) -> list[str]:
    """The numeric columns without a role, apart from row numbers, codes, years and remarks."""
    ignored = r"(.* )?(id|code|postcode|zip|index|notes?|comments?|flags?)|unnamed \d+|row|no|nr"
    if table.has_header:
        ignored += r"|column \d+"
    names = [name for name in table.free() if not means(ignored, name) and table.is_numeric(name)]
    return [name for name in names if not _repeats_years(table, name)] or names


def _repeats_years(table: Table, column: str) -> bool:
    texts = table.distinct(column)
    return 2 * len(texts) <= len(table) and all(re.fullmatch(r"(19|20)\d\d", text) for text in texts)


def guess_values(
    table: Table, role: str, numeric: list[str], *, as_regions: bool = True, label: Callable[[str], str] = str
) -> str | None:
    """Where no heading names the values: the only column of numbers, or several as one for each region."""
    parts = [name for name in numeric if not means(TOTAL, label(name))]
    if len(parts) > 1 and as_regions and table.has_header and "region" in table.roles:
        # Headings that name diseases, vaccines or the reader's own measures are not places.
        words = "|".join([DISEASE, VACCINE, "n?[mq]x"])
        if (
            "region" in table.chosen
            or sum(bool(re.search(rf"\b({words})\d?\b", key(label(n)))) for n in parts) > 1
        ):
            return None
        option = as_option("columns", {role: parts[0]})
        table.notes.append(f"The columns {listing(parts)} were read as regions; {option} picks one alone.")
        units = {match[0] if (match := re.search(r" ?\(.*\)$", name)) else "" for name in parts}
        unit = units.pop() if len(units) == 1 else ""  # it belongs to the values, not to each place
        return table.melt(parts, role, region=[label(name.removesuffix(unit)) for name in parts])
    if len(only := [name for name in numeric if name not in parts] or parts) == 1:
        table.notes.append(f"'{only[0]}' was taken as the {role} column.")
        return table.claim(role, only[0])
    return None


def find_values(table: Table, role: str) -> str:
    """The column with this role: by its heading, or else as the only column of numbers."""
    return table.find(role) or guess_values(table, role, unnamed_numbers(table)) or table.need(role)
