"""What the tables of people, deaths and births by age have in common."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.io.ages import age_column, band_name, parse_age
from titra.io.grid import Cells
from titra.io.layouts import fill_down
from titra.io.table import Table, group_codes
from titra.io.words import FEMALE, MALE, TOTAL, UNKNOWN, Roles, key, means

_SEX_WORD = rf"\b(?:(?P<male>{MALE})|(?P<female>{FEMALE})|(?P<other>other|diverse?)|(?P<total>{TOTAL}))\b"


@dataclass
class Bands:
    """One value for each region and age band. `row` points at a row of the table that gave it."""

    region: Cells
    start: Floats
    below: Floats
    value: Floats
    row: NDArray[np.intp]

    def take(self, which: NDArray[np.intp] | NDArray[np.bool_]) -> "Bands":
        """These bands only, in this order."""
        return Bands(
            self.region[which], self.start[which], self.below[which], self.value[which], self.row[which]
        )

    def columns(self, value_name: str) -> dict[str, NDArray[np.generic]]:
        """The tidy columns."""
        return {
            "region": self.region,
            "age_from": self.start,
            "age_below": self.below,
            value_name: self.value,
        }


def summed(region: Cells, start: Floats, below: Floats, value: Floats) -> Bands:
    """Rows added up by region and band, with regions in file order and ages rising."""
    group = group_codes([region, start, below])
    row = np.unique(group, return_index=True)[1]
    bands = Bands(region[row], start[row], below[row], np.asarray(np.bincount(group, value), float), row)
    return bands.take(np.lexsort((bands.below, bands.start, group_codes([bands.region]))))


def check_bands(table: Table, bands: Bands, gap_remedy: str | None) -> None:
    """Refuse bands that overlap. A gap is refused if there is a remedy to name, and noted otherwise."""
    same_region = bands.region[1:] == bands.region[:-1]
    step = bands.start[1:] - bands.below[:-1]
    for i in np.flatnonzero(same_region & (step < -1e-9))[:1]:
        earlier, later = (band_name(bands.start[j], bands.below[j]) for j in (i, i + 1))
        raise table.error(
            f"the ages {later} overlap the ages {earlier} on line {table.lines[bands.row[i]]}. "
            "Correct the labels, or keep one set of bands with the option where.",
            int(bands.row[i + 1]),
        )
    for i in np.flatnonzero(same_region & (step > 1e-9))[:1]:
        gap = f"no row for the ages {band_name(bands.below[i], bands.start[i + 1])}"
        if gap_remedy:
            raise table.error(f"there is {gap}, just below this band. {gap_remedy}", int(bands.row[i + 1]))
        table.notes.append(f"Some ages are missing: '{bands.region[i]}' has {gap}.")


def _split_sex(name: str) -> tuple[str, str]:
    """A header as the sex that it names, if any, and the rest of it."""
    spaced = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name)
    if match := re.search(_SEX_WORD, key(spaced)):
        rest = re.sub(_SEX_WORD, "", key(spaced), count=1)
        return str(match.lastgroup), " ".join(rest.split())
    if (match := re.search(rf"\({_SEX_WORD}\)", name.lower())) is not None:
        return str(match.lastgroup), key(name)
    return "", key(name)


def melt_sexes(table: Table, roles: Roles, value_roles: tuple[str, ...]) -> None:
    """Stack a column for each sex, of the most telling measure, into one."""
    if any(role in table.chosen for role in value_roles):
        return
    measures: dict[str, dict[str, str]] = {}
    for name in table.free():
        sex, rest = _split_sex(name)
        if sex and (table.is_numeric(name) or table.blank(name).all()):
            measures.setdefault(rest, {})[name] = sex
    paired = {rest: names for rest, names in measures.items() if {"male", "female"} <= set(names.values())}
    known = [(role, pattern) for role in value_roles for pattern in roles[role]]
    has_known = any(means(pattern, name) for _, pattern in known for name in table.free())
    for role, pattern in [
        *known,
        (value_roles[-1], ".*" if len(paired) == 1 and not has_known else r"|\d{4}"),
    ]:
        for rest, names in paired.items():
            if re.fullmatch(pattern, rest):
                unit = re.search(r"\(.*\)|%", next(iter(names)))
                table.melt(names, "sex", role, f"{rest or 'value'} {unit[0] if unit else ''}".strip())
                return


def find_ages(table: Table, value_role: str) -> str | None:
    """The column of ages. Ages that run across the header are stacked into one."""
    if column := age_column(table):
        return column
    wide = {name: name for name in table.free() if parse_age(name)}
    by_sex = {
        name: re.sub(rf"(?i)^({MALE}|{FEMALE})[ _.]+|[ _.]+({MALE}|{FEMALE})$", "", name)
        for name in table.free()
    }
    by_sex = {name: age for name, age in by_sex.items() if age != name and parse_age(age)}
    if value_role not in table.chosen and len(by_sex or wide) > 1:
        n_rows = len(table)
        unknown = {name: name for name in table.free() if means(UNKNOWN, name)}
        table.melt(by_sex or wide | unknown, "age", value_role)
        if by_sex:
            table.columns["sex"] = np.repeat(
                np.array([_split_sex(name)[0] for name in by_sex], object), n_rows
            )
        return table.chosen["age"]
    for name in table.free():
        texts = [text for text in table.columns[name][:50] if not means(f"{TOTAL}|{UNKNOWN}", text)]
        labels = [label for text in texts if (label := parse_age(text))]
        banded = any(label.kind != "single" for label in labels)
        counted = len(labels) > 2 and labels[0].start == 0 and labels == sorted(set(labels))
        if 2 * len(labels) > len(texts) and (banded or (counted and len(table.free()) == 2)):
            table.notes.append(f"Ages were taken from '{name}'.")
            return table.claim("age", name)
    return None


def sexes(table: Table, prefer_total: bool) -> Cells:
    """The sex of each row, once either the rows for both sexes together or those for each are left out."""
    column = table.find("sex")
    if column is None:
        return np.full(len(table), "", object)
    fill_down(table, column)
    both = table.matches(column, f"{TOTAL}|t|b|btsx|persons|all persons")
    male, female = table.matches(column, f"{MALE}|mle"), table.matches(column, f"{FEMALE}|fmle")
    if both.any() and not both.all():
        if prefer_total or not (male.any() and female.any()):
            table.drop(~both, "for one sex, since the file has both together")
        else:
            table.drop(both, "giving a total over the sexes")
    elif male.all() or female.all():
        table.notes.append(f"The data are for one sex only ('{table.columns[column][0]}').")
    return table.labels(column)
