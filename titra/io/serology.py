"""Serosurveys, by age band or person by person."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.io.ages import age_bands, age_column
from titra.io.layouts import drop_total_rows, shares
from titra.io.options import Columns, FilePath, Layout, Where, reader
from titra.io.table import Table, each, group_codes, read_table
from titra.io.words import AGE_ROLES, UNKNOWN

_NUMBER = r"(n ?|no |num |number )?"
_ASSAY = r"((anti ?)?(measles|mumps|rubella|varicella|vzv) )?((ig ?g|antibody|antibodies|elisa) )?"
_ROLES = {
    **AGE_ROLES,
    "tested": (rf"{_NUMBER}{_ASSAY}tested|ntot|n total|sample size|samples|sera|examined", r"n|tot|total"),
    "positive": (
        rf"{_NUMBER}{_ASSAY}(sero ?)?pos(itives?)?( (for )?igg)?( n)?",
        rf"{_ASSAY}((sero ?)?status|result)|immune",
    ),
    "negative": (rf"{_NUMBER}{_ASSAY}(sero ?)?neg(atives?)?( (for )?igg)?( n)?",),
    "prevalence": (
        rf"{_ASSAY}(sero ?)?(prevalence|positivity)( pct| percent)?"
        rf"|(pct|percent|share) {_ASSAY}(sero)?positive|{_ASSAY}(sero)?positive (pct|percent)",
    ),
    "titre": (r"(antibody |igg )?(titre|titer|concentration)s?( m?iu( per)? m?l)?|igg( m?iu m?l)?",),
}
_POSITIVE = r"1( 0+)?|(sero)?pos(itive)?|yes|y|true|immune|reactive"
_NEGATIVE = r"0( 0+)?|(sero)?neg(ative)?|no|n|false|susceptible|non ?reactive"
_UNDECIDED = r"|na|n a|nan|equivocal|borderline|indeterminate|inconclusive"


def _titres(table: Table, column: str, cutoff_titre: float | None) -> Floats:
    """Titres. One below the assay's range is taken as half the limit, and one above it as the limit."""
    texts = table.columns[column]
    under, over = (each(lambda text, sign=sign: text.startswith(sign), texts, bool) for sign in "<>")  # type: ignore[misc]
    table.columns[column] = each(lambda text: text.lstrip("<>= "), texts)
    titres = table.numbers(column, blanks=True)
    table.columns[column] = texts
    if cutoff_titre is not None:
        unclear = (under & (titres > cutoff_titre)) | (over & (titres < cutoff_titre))
        table.require(
            ~unclear, column, "may lie on either side of the cut-off. Check the option cutoff_titre."
        )
    if n_censored := int((under | over).sum()):
        table.notes.append(f"{n_censored:,} titres are limits: <x was read as x/2, and >x as x.")
    return np.where(under, titres / 2, titres)


def _people(table: Table, titre: str | None, cutoff_titre: float | None) -> dict[str, Floats]:
    titres = {"titre": _titres(table, titre, cutoff_titre)} if titre else {}
    if titre and cutoff_titre is not None:
        positive, negative = titres["titre"] >= cutoff_titre, titres["titre"] < cutoff_titre
    elif column := table.find("positive"):
        signs = table.columns[column]
        positive = (table.matches(column, _POSITIVE) & (signs != "-1")) | (signs == "+")
        negative = table.matches(column, _NEGATIVE) | (signs == "-")
        problem = (
            "is not one person's result, such as 1 or 0. For counts, "
            'name the column with columns = {tested = "..."}.'
        )
        table.require(positive | negative | table.matches(column, _UNDECIDED), column, problem)
    elif titre:
        raise table.error(
            "there are titres but no results. Give the least positive titre, as in cutoff_titre = 200."
        )
    else:
        table.need("positive")
    tested = positive | negative
    if not tested.any():
        raise table.error(
            "nobody has a result. Fill in the results, or give the option cutoff_titre for titres."
        )
    if not tested.all():
        table.notes.append(f"{int((~tested).sum()):,} people have no clear result, and count as 0 tested.")
    return {"tested": tested.astype(float), "positive": positive.astype(float), **titres}


def _groups(table: Table) -> dict[str, Floats]:
    tested_column = table.find("tested")
    if tested_column and not table.find("positive") and (share := table.find("prevalence")):
        tested = table.whole_numbers(tested_column, 10**10).astype(float)
        table.notes.append(f"The number positive is '{share}' times the number tested, rounded.")
        return {"tested": tested, "positive": np.round(tested * shares(table, share, None))}
    negative_column = table.find("negative")
    if tested_column and negative_column and not table.find("positive"):
        tested, negative = (table.whole_numbers(name, 10**10) for name in (tested_column, negative_column))
        table.require(negative <= tested, negative_column, "is more than were tested. Correct the row.")
        return {"tested": tested.astype(float), "positive": (tested - negative).astype(float)}
    column = table.need("positive")
    positive = table.whole_numbers(column, 10**10).astype(float)
    decided = positive + table.whole_numbers(negative_column, 10**10) if negative_column else positive
    tested = table.whole_numbers(tested_column, 10**10).astype(float) if tested_column else decided
    table.require(decided <= tested, column, "makes more results than people tested. Correct the row.")
    if negative_column and (unclear := (tested - decided).sum()):
        table.notes.append(
            f"{unclear:,.0f} of those tested are neither positive nor negative; they count as not positive."
        )
    return {"tested": tested, "positive": positive}


@reader()
def read_serosurvey(
    path: FilePath,
    *,
    cutoff_titre: float | None = None,
    age_edges_years: Sequence[float] | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Antibody tests by age: age_from, age_below, tested, positive, and titre if the file has one per person.

    Counts give a row for each band, pooled over any other columns. A list of people gives a row for each,
    with `tested` 0 where the result is equivocal. A bare age means that year of life. `cutoff_titre` is the
    least titre that counts as positive, and takes the place of the file's own results.
    """
    table = read_table(path, _ROLES, Layout(encoding, delimiter, decimal, sheet, header_row, columns, where))
    age = age_column(table) or table.need("age")
    table.drop_totals(age)
    counted, titre = table.find("tested") or table.find("negative"), table.find("titre")
    if counted:
        drop_total_rows(table)
    table.drop(table.matches(age, UNKNOWN) | (table.blank(age) & (not counted)), "of unknown age")
    if cutoff_titre is not None and not titre:
        raise table.error("there is no column of titres, so the option cutoff_titre cannot apply. Remove it.")
    start, below = age_bands(table, age, lower_bounds=False, age_edges_years=age_edges_years)
    if (
        "age" in table.chosen
        and age_edges_years is None
        and table.is_numeric(age)
        and np.allclose(below - start, 1)
    ):
        steps = np.diff(np.unique(start))
        if counted and len(steps) and np.median(steps) != 1:
            table.notes.append(
                "Each age was read as one year of life. If they stand for bands, give age_edges_years."
            )
        start, below = np.floor(start), np.floor(start) + 1

    if counted and not (titre and cutoff_titre is not None):
        values = _groups(table)
    else:
        values = _people(table, titre, cutoff_titre)
    if counted and titre:
        values["titre"] = _titres(table, titre, cutoff_titre) if "titre" not in values else values["titre"]
    elif counted and values["tested"].max() > 1:
        strata = [table.columns[name] for name in table.free()]
        table.refuse_repeats([start, below, *strata], "age band")
        band = group_codes([start, below])
        first = np.unique(band, return_index=True)[1]
        if len(first) < len(band):
            table.notes.append("Rows of one age band were pooled; the option where keeps some of them alone.")
        first = first[order := np.lexsort((below[first], start[first]))]
        start, below = start[first], below[first]
        values = {
            name: np.asarray(np.bincount(band, counts)[order], float) for name, counts in values.items()
        }
    whole = {name: column if name == "titre" else column.astype(np.int64) for name, column in values.items()}
    return table.result({"age_from": start, "age_below": below, **whole})
