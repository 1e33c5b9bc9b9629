"""The last steps of every reader: leave out totals, refuse to merge what differs, and add up the rest.

A reader puts what it has parsed into `table.fields`, and names the fields that identify a row of its result.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from titra.arrays import Floats
from titra.errors import InputError
from titra.io import limits
from titra.io.ages import band_name, parse_age
from titra.io.labels import period
from titra.io.options import as_option
from titra.io.table import Mask, Table, each, first_rows, group_codes
from titra.io.totals import Rows, Totals, finest_bands, resolution
from titra.io.words import (
    BOTH_SEXES,
    DISEASE,
    FEMALE,
    KIND,
    MALE,
    PLACE,
    SEX,
    TOTAL,
    UNIT,
    key,
    listing,
    means,
)

BAND = ("age_from", "age_below")
# Roles that split the same people into parts, so that adding over them loses nothing that was asked for.
_PART_ROLES = ("sex", "part", "age")
_AGREEMENT = 0.002  # parts this near their total are taken to be complete


def refuse_mixtures(table: Table, headings: str = KIND) -> None:
    """Refuse a column that says that rows are about different diseases, assays or units."""
    for name in table.free():
        if name in table.selected or len(values := [v for v in table.distinct(name) if v]) < 2:
            continue
        diseases = {match[0] for value in values[:50] if (match := re.match(DISEASE, key(value)))}
        if len(values) < 9 and any(
            means(DISEASE, value) for value in values
        ):  # the others may be unknown ones
            diseases |= {key(value) for value in values if not re.search(DISEASE, key(value))}
        about_people = re.search(r"(?i)complic|history|previous|prior|comorb|vaccin|note|comment", name)
        if len(set(map(str.casefold, values))) > 1 and (
            means(headings, name)
            or (means(UNIT, name) and "/" in "".join(values))
            or (len(diseases) > 1 and not about_people)
        ):
            raise table.error(
                f"the column '{name}' has {listing(values, 5)}, which are different things. "
                f"Keep one with {as_option('where', {name: values[0]})}; a list keeps several."
            )


def note_pooled(table: Table) -> None:
    """In a list with a row for each person, name the columns that sort its rows into a few kinds."""
    kinds = {name: [text for text in table.distinct(name) if text] for name in table.free()}
    said = [
        f"'{name}' ({listing(values, 4)})"
        for name, values in kinds.items()
        if 1 < len(values) < min(9, len(table)) and not table.is_numeric(name) and name not in table.selected
    ]
    if said:
        table.notes.append(
            f"All rows count, whatever their {', '.join(said[:6])}; the option where keeps some."
        )


def _telling_columns(table: Table, keys: Sequence[ArrayLike]) -> list[str]:
    """The unused columns that it takes to tell apart the rows with the same keys, labels before numbers."""
    group, found = group_codes(keys), list[str]()
    if group.max() + 1 == len(table):
        return []
    codes = {name: group_codes([table.columns[name]]) for name in table.free()}

    def rank(name: str) -> tuple[bool, bool, int]:
        is_remark = bool((table.columns[name] == "").any())
        return is_remark, table.is_numeric(name) and 2 * codes[name].max() >= len(table), codes[name].max()

    for name in sorted(codes, key=rank):
        if (finer := group_codes([group, codes[name]])).max() > group.max():
            group, found = finer, [*found, name]
    for name in found[::-1]:  # a coarser column, such as the state, says nothing that the finer one does not
        rest = [codes[other] for other in found if other != name]
        if group_codes([*keys, *rest]).max() == group.max():
            found.remove(name)
    return found


def refuse_repeats(table: Table, keys: Sequence[ArrayLike], what: str, *, can_sum: bool = False) -> None:
    """Refuse two rows with the same keys, and say what tells them apart and which option settles it."""
    group = group_codes(keys)
    first = first_rows(group)[group]
    if not (again := first != np.arange(len(table))).any():
        return
    row = int(again.argmax())
    pair = [first[row], row]
    for role, column in table.chosen.items():
        if len(headings := table.headings(column, pair)) > 1:
            raise table.error(
                f"the columns {listing(headings)} both hold the same {what}. "
                f"Pick one with {as_option('columns', {role: headings[0]})}."
            )
    remedies = ["Delete one of them"]
    if telling := _telling_columns(table, keys):
        name = next((name for name in telling if len(set(table.columns[name][pair])) > 1), telling[0])
        values = table.distinct(name)
        remedies = [f"keep one with {as_option('where', {name: values[0]})}"]
        if total := table.total_labels.get(name):
            remedies.insert(0, f"keep their total with {as_option('where', {name: total})}")
        elif guess := _role_to_advise(table, name):
            remedies.insert(0, guess)
        remedies[0] = f"The column '{name}' has {listing(values, 5)}: {remedies[0]}"
    if can_sum:
        remedies.append('add them up with repeated = "sum"')
    raise table.error(
        f"this is the same {what} as on line {table.lines[first[row]]}. {', or '.join(remedies)}.", row
    )


def _role_to_advise(table: Table, name: str) -> str | None:
    """The option that makes years or places of a column which tells rows apart, if it may hold them."""
    values, region = table.distinct(name), table.chosen.get("region")
    if all(periods := [period(text) for text in values]):
        role = "cohort" if "cohort" in table.roles and re.search("(?i)birth|cohort|born", name) else "year"
        is_free = role in table.roles and role not in table.chosen and len(set(periods)) == len(values)
        return f"if these are years, give {as_option('columns', {role: name})}" if is_free else None
    if "region" not in table.roles or means(SEX[0], name):
        return None
    if region is None or table.determines(name, region):
        twins = [other for other in table.free() if re.search("(?i)name|label", other)]
        twin = next(
            (one for one in twins if table.determines(one, name) and table.determines(name, one)), name
        )
        return f"if these are places, give {as_option('columns', {'region': twin})}"
    places = table.fields["region"]
    if group_codes([places, table.columns[name]]).max() + 1 < 1.5 * (group_codes([places]).max() + 1):
        return f"if it tells places of one name apart, give {as_option('columns', {'parent_region': name})}"
    return None


def drop_copies(table: Table, *, only_if_all: bool = False) -> None:
    """Count identical rows once. Counts may be alike by chance, so they need every row to be repeated."""
    columns = [*table.columns.values(), *table.origins.values()]
    if only_if_all and np.all([texts == texts[0] for texts in columns], axis=0).sum() == 1:
        return
    group = group_codes(columns)
    copies = np.bincount(group)
    if not only_if_all or (len(copies) > 1 and copies.min() == copies.max()):
        table.drop(first_rows(group)[group] != np.arange(len(table)), "identical to an earlier one")


def _cross_table(table: Table, label: Rows, cell: Rows, counts: Sequence[str]) -> Floats | None:
    """Counts by label and cell, over the cells that are complete. None if few labels share a cell."""
    shape = (int(label.max()) + 1, int(cell.max()) + 1)
    if shape[0] * shape[1] > 20 * len(table) + 1_000_000:
        return None
    limits.require_memory(40 * shape[0] * shape[1] * len(counts), f"Checking the totals in {table.name}")
    at, n_cells = label * shape[1] + cell, shape[0] * shape[1]
    crossed = np.hstack([np.bincount(at, table.fields[name], n_cells).reshape(shape) for name in counts])
    has_row = np.tile(np.bincount(at, minlength=n_cells).reshape(shape) > 0, len(counts))
    complete = has_row[np.nansum(crossed, axis=1).argmax()] & ~np.isnan(crossed).any(axis=0)
    return np.asarray(np.nan_to_num(crossed[:, complete] if crossed[:, complete].any() else crossed))


def _traits(table: Table, column: str, label: Rows, first: Rows) -> list[Rows]:
    """What else the file says of each label: its level, code or parent, and how it is written."""
    texts = table.columns[column][first]
    traits = [each(lambda text: bool(re.search(rf"\b({TOTAL})\b", key(text))), texts, bool)]
    if column == table.chosen.get("age"):
        traits += [each(lambda text: not parse_age(text), texts, bool), each(str.isalpha, texts, bool)]
    for name in [column, *table.free()[:12], *filter(None, [table.chosen.get("parent_region")])]:
        cells = table.columns[name]
        if (cells[first][label] == cells).all():
            texts = cells[first]
            is_code = each(lambda text: bool(re.fullmatch(r"[A-Z]*\d[\dA-Z]*|[A-Z]{2}", text)), texts, bool)
            if means(PLACE, name) or not table.is_numeric(name) or 2 * len(set(texts)) <= len(texts):
                traits += [texts, each(len, texts, int)] if is_code.all() else [texts] * (name != column)
    return [np.unique(trait, return_inverse=True)[1] for trait in traits]


def _sums_of_others(
    table: Table, column: str, labels: Sequence[ArrayLike], cells: Sequence[ArrayLike], counts: Sequence[str]
) -> Mask:
    """The rows whose label in this column is a total of other labels."""
    label = group_codes(labels)
    crossed = _cross_table(table, label, group_codes(cells), counts) if label.max() > 1 else None
    if crossed is None or not crossed.any():
        return np.zeros(len(table), bool)
    first, size = first_rows(label), crossed.sum(axis=1)
    names = table.columns[column][first]
    if column == table.chosen.get("sex"):
        # There are two large sexes, so a third as large as both is their total, even if some are not stated.
        *_, second, _, whole = np.argsort(size)
        if size[second] > 0.1 * size[whole] and 1.8 < size.sum() / size[whole] < 2.02:
            return np.asarray((label == whole) & (not means(f"{MALE}|{FEMALE}", names[whole])))
    totals = Totals(crossed, _traits(table, column, label, first))
    doubtful = totals.doubtful
    if table.selected.get(column) == "kept":  # the user asked for each of them by name
        doubtful, totals.kept[:] = [*np.flatnonzero(~totals.kept).tolist(), *doubtful], True
    elif totals.tangled:
        largest = names[np.argsort(-size)[:3]].tolist()
        raise table.error(
            f"the rows add up to several times '{largest[0]}', so some others are totals too, such as "
            f"{listing(largest[1:])}. Keep one level with the option where, as in "
            f"{as_option('where', {column: largest[0]})}.",
            column=column,
        )
    if suspects := list(dict.fromkeys(names[doubtful])):
        table.warnings.append(
            f"{listing(suspects)} in '{column}' may be a total of other rows, and was counted. If it is one, "
            f"leave it out with {as_option('where', {column: {'except': suspects[:8]}})}."
        )
    return ~totals.kept[label]


def _drop_sums(table: Table, column: str, sums: Mask) -> None:
    names = listing(table.distinct(column, sums), 5)
    table.drop(sums, f"for {names} in '{column}', each the total of other rows")


def _count_parts_once(table: Table, column: str, cells: Sequence[ArrayLike], counts: Sequence[str]) -> None:
    """Keep a total or its parts: the parts where they are complete, and otherwise the total."""
    named = table.matches(column, BOTH_SEXES if column == table.chosen.get("sex") else TOTAL)
    labels, cell = table.columns[column], group_codes(cells)
    sums = _sums_of_others(table, column, [labels], cells, counts) if not _is_age(table, column) else named
    if not (totals := named | sums).any():
        return
    count = table.fields[counts[0]]
    whole = pd.Series(np.where(totals, count, np.nan)).groupby(cell).transform("max").to_numpy()
    parts = np.bincount(cell, np.where(totals, 0, count))[cell]
    has_parts = np.bincount(cell, ~totals)[cell] > 0
    short = ~np.isnan(whole) & ~(has_parts & (parts >= whole * (1 - _AGREEMENT)))
    stands_in = totals & ((short & (count == whole)) | (~has_parts & np.isnan(whole)))
    best = labels[np.where(totals, np.nan_to_num(count), -1).argmax()]
    if len(set(labels[totals])) > 1:
        stands_in &= ~pd.Series(np.where(stands_in, cell, -1)).duplicated().to_numpy()
    table.total_labels[column] = best
    unwanted = (totals | short) & ~stands_in
    if (short & has_parts).any():
        table.notes.append(f"Where the rows of '{column}' fall short of their total, the total was used.")
    if (sums & ~named).any():
        names = listing(pd.unique(labels[sums & ~named]).tolist(), 5)
        table.notes.append(f"{names} in '{column}' is the total of other rows, so they were counted once.")
    table.drop(unwanted, f"that would count twice over '{column}'", routine=True)


def _is_age(table: Table, column: str) -> bool:
    """Whether the column is of ages that could be read, whose totals are known by their bands."""
    return column == table.chosen.get("age") and "age_from" in table.fields


def drop_wider_bands(
    table: Table, series: Sequence[ArrayLike], count: str | None = None, *, exact: bool = False
) -> None:
    """Leave out a band such as 0-14 or 18+ where finer ones cover the same ages and the counts agree.

    With `exact`, it must end where they do: in a sample, a band that cuts across others has other people.
    """
    start, below = (table.fields[name] for name in BAND)
    group = group_codes(series)
    order = np.lexsort((below, start, group))
    order = order[~np.isnan(start[order])]
    overlap = (group[order][1:] == group[order][:-1]) & (start[order][1:] < below[order][:-1] - 1e-9)
    values = table.fields[count] if count else np.zeros(len(table))
    step = resolution(np.nan_to_num(values)) if overlap.any() else 0.0
    wider, tilings = np.zeros(len(table), bool), {}
    order = order[np.isin(group[order], group[order][1:][overlap])]
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else ():
        low, high, value = start[rows], below[rows], values[rows]
        if (bands := (low.tobytes(), high.tobytes())) not in tilings:
            tilings[bands] = finest_bands(low, high)
        if (fine := tilings[bands]) is None:
            continue
        inside = (low[fine] >= low[:, None]) & (high[fine] <= high[:, None])
        touched = (low[fine] < high[:, None]) & (high[fine] > low[:, None])
        slack = np.minimum(step * touched.sum(axis=1) / 2, 0.01 * value) + 1e-4 * value
        agrees = ~(value < inside @ value[fine] - slack) & ~(value > touched @ value[fine] + slack)
        if exact:
            agrees &= (inside == touched).all(axis=1)
        is_copy = (inside & touched).sum(axis=1) == 1
        wider[rows] = ~fine & agrees & ~(is_copy & (touched.sum(axis=1) == 1))
    if wider.any():
        names = dict.fromkeys(map(band_name, start[wider], below[wider]))
        table.drop(wider, f"giving subtotals for the ages {listing(list(names))}")


def drop_total_places(table: Table, role: str, keys: Sequence[str], counts: Sequence[str]) -> None:
    """Leave out the labels of one of the keys, such as a country among its regions, that are totals."""
    if role in table.chosen:
        cells = [table.fields[name] for name in keys if name not in (role, *BAND)]
        if "age_from" in keys:  # places may differ in their bands, so compare those that all can make
            start = table.fields["age_from"]
            starts, n_places = np.unique(
                start[first_rows(group_codes([table.fields[role], start]))], return_counts=True
            )
            cells.append(np.searchsorted(starts[n_places == n_places.max()], start, side="right"))
        sums = _sums_of_others(table, table.chosen[role], [table.fields[role]], cells, counts)
        _drop_sums(table, table.chosen[role], sums)


def _check_stated_total(table: Table) -> None:
    """Compare the places with the row called Total. One that is just the excess is a part of another."""
    column, values = table.chosen.get("region"), table.chosen.get("count") or table.chosen.get("cases")
    if not (before := table.with_totals) or not column or not values or column in table.selected:
        return
    if not all(name in before.columns for name in (column, *table.headings(values))):
        return
    totals, places = before.matches(column, TOTAL), table.distinct(column)
    if not totals.any() or totals.all():
        return
    before.notes = []
    try:
        numbers = sum(before.numbers(name, "count") for name in table.headings(values))
    except InputError:  # with blanks or withheld values, the sum says nothing
        return
    by_place = pd.Series(numbers).groupby(before.columns[column]).agg(["sum", "size"])
    found, stated = by_place.reindex(places), np.sum(np.compress(totals, numbers))
    excess = found["sum"].sum() - stated
    if (found["size"] != totals.sum()).any() or abs(excess) <= max(_AGREEMENT * stated, len(places) / 2):
        return
    twice = found.index[found["sum"] == excess].tolist()
    if len(twice) == 1 and excess > 200 * len(places):
        table.drop(
            table.columns[column] == twice[0], f"for '{twice[0]}', which the file's total does not add"
        )
    elif stated:
        table.warnings.append(
            f"The places in '{column}' add up to {1 + excess / stated:.1%} of the file's own total. "
            + (
                "Leave out any that count twice with the option where."
                if excess > 0
                else "Some may be missing."
            )
        )


def add_up(
    table: Table,
    keys: Sequence[str],
    counts: Sequence[str],
    what: str,
    *,
    repeated: str | None,
    pooled: str = PLACE,
    places: Sequence[str] = ("region",),
    complete: str | None = None,
) -> None:
    """Reduce a table of counts to one row for each combination of the fields in `keys`.

    Totals are left out along every column that is added over, and along the keys in `places`. Sexes, ages
    and unused columns whose headings match `pooled` are added over; any other needs `repeated`.
    The column `complete` may have blanks only in rows that a total makes up for.
    """
    if repeated is None:
        refuse_mixtures(table)
        drop_copies(table, only_if_all=True)
    roles = [role for role in _PART_ROLES if role != "age" or "age_from" not in keys]
    parts = [table.chosen[role] for role in roles if role in table.chosen]

    def labels(but: Sequence[str | None] = (), columns: Sequence[str] | None = None) -> list[ArrayLike]:
        found: list[ArrayLike] = [table.fields[name] for name in keys if name not in but]
        found += [table.columns[name] for name in (parts if columns is None else columns) if name not in but]
        return found or [np.zeros(len(table))]

    known, telling = list(parts), _telling_columns(table, labels())
    known += [name for name in telling if means(pooled, name)]
    parts += telling
    for name in table.free():  # a row that calls itself a total, in a column that is no mere twin of a part
        if not any(table.determines(part, name) for part in parts if table.matches(name, TOTAL).any()):
            table.drop_totals(name)
    if "age_from" in table.fields:
        drop_wider_bands(
            table, labels([*BAND, table.chosen.get("age")]), counts[0], exact="region" not in keys
        )
    for column in parts:
        if means(PLACE, column) and "region" in keys:  # smaller places, which differ from region to region
            table.drop_totals(column)
            smaller = [table.fields["region"], table.columns[column]]
            sums = _sums_of_others(table, column, smaller, labels([column, "region"]), counts)
            _drop_sums(table, column, sums)
        else:
            _count_parts_once(table, column, labels([column]), counts)
    if repeated is None:
        refuse_repeats(table, labels(columns=known), what, can_sum=True)
    for place in places:
        drop_total_places(table, place, keys, counts)
    _check_stated_total(table)
    if complete:
        table.require_filled(complete)
    if (missing := np.isnan(table.fields[counts[0]])).any():
        group = group_codes([table.fields[name] for name in keys])
        if np.isin(group[missing], group[~missing]).any():
            table.warnings.append("Some sums lack a part that is blank or withheld, and may be too low.")
        table.drop(missing, "with no value")
    if added := [name for name in parts if len(table.distinct(name)) > 1]:
        said = [f"'{name}' ({listing(table.distinct(name), 4)})" for name in added]
        is_routine = added == [table.chosen.get("sex")]
        (table.routine if is_routine else table.notes).append(f"Rows were added up over {', '.join(said)}.")
        table.used.update(added)
    merge(table, keys, counts)


def one_row_each(table: Table, keys: Sequence[str], what: str) -> None:
    """Make sure that a table of rates or prices, which cannot be added up, has one row for each key."""
    refuse_mixtures(table)
    drop_copies(table)
    for name in table.free():
        totals, cell = table.matches(name, TOTAL), group_codes([table.fields[one] for one in keys])
        if name not in table.selected and totals.any():
            parts = ~totals & (np.bincount(cell, totals) > 0)[cell]
            table.drop(parts, f"for a part of '{name}', since the file has its total")
    refuse_repeats(table, [table.fields[name] for name in keys], what)


def merge(table: Table, keys: Sequence[str], counts: Sequence[str]) -> None:
    """Sum the counts of rows with the same keys."""
    group = group_codes([table.fields[name] for name in keys])
    sums = {name: np.bincount(group, table.fields[name]) for name in counts}
    table.keep(first_rows(group))
    table.fields.update(sums)


def sort_rows(table: Table, keys: Sequence[str]) -> None:
    """Put names in the order of the file, and numbers in rising order."""
    fields = [table.fields[name] for name in reversed(keys)]
    table.keep(np.lexsort([group_codes([field]) if field.dtype == object else field for field in fields]))


def check_bands(table: Table, gap_remedy: str | None) -> None:
    """Sort by region and age, and refuse bands that overlap. A gap is refused if there is a remedy."""
    sort_rows(table, ["region", *BAND])
    region, start, below = (table.fields[name] for name in ("region", *BAND))
    same_region, step = region[1:] == region[:-1], start[1:] - below[:-1]
    for i in np.flatnonzero(same_region & (step < -1e-9))[:1]:
        earlier, later = (band_name(start[j], below[j]) for j in (i, i + 1))
        raise table.error(
            f"the ages {later} overlap the ages {earlier} on line {table.lines[i]}. "
            "Correct the labels, or keep one set of bands with the option where.",
            int(i + 1),
        )
    for i in np.flatnonzero(same_region & (step > 1e-9))[:1]:
        gap = f"no row for the ages {band_name(below[i], start[i + 1])}"
        if gap_remedy:
            raise table.error(f"there is {gap}, just below this band. {gap_remedy}", int(i + 1))
        table.warnings.append(f"Some ages are missing: '{region[i]}' has {gap}.")
