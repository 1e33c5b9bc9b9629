"""Where a table begins and ends among titles, units, comments and footers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from titra.errors import InputError
from titra.io.grid import Cells, Grid
from titra.io.numerals import is_number
from titra.io.words import FEMALE, MALE, MISSING, PLACE, TOTAL, key, listing, means, spaced

YEAR_HEADER = (
    r"(?i:(?:x|y|yr|sy|year|pop|population|count|cases|coverage|cohort|mx|qx)[ _]?)?"
    r"((?:1[6-9]|2[01])\d\d)(?:[.,]0+| ?(?:[-–/_]|to) ?(\d{4}|\d\d)| \[YR\d{4}\])?"
)
_SEARCHED_ROWS = 60
_REMARK = re.compile(
    r"#(?![A-Z/0]+[!?]|N/A)|[*©†]|\(?\d\) "
    r"|(data )?(sources?|notes?|footnotes?|exported|generated|downloaded|created|last updated?"
    r"|zdroj|pozn[aá]mk[ay]|quelle|fuente)( \w+)? ?:",
    re.IGNORECASE,
)
_UNIT = (
    r"(in )?(years?|yrs?|days?|weeks?|months?|persons?|people|thousands?|millions?|number|counts?|n|no|pct"
    r"|per ?cent|share|per .*|eur|usd|gbp|m?iu m?l|s|seconds|text|date|units?|yyyy mm dd|code|name|id|)"
    rf"|{MALE}|{FEMALE}|{TOTAL}"
)


@dataclass
class Frame:
    """A grid split into its parts. `header` is None where the file has none."""

    title: str
    header: list[str] | None
    first: int
    stop: int


def _filled(row: Iterable[str]) -> list[str]:
    return [cell for cell in row if cell]


def _could_be_header(cells: list[str]) -> bool:
    """Numbers head columns only as years, or as ages counted up from 0."""
    numbers = [cell for cell in cells if is_number(cell) and not re.fullmatch(YEAR_HEADER, cell)]
    if not numbers:
        return True
    if (
        len(numbers) < 3 - cells[-1].endswith("+")
        or numbers[0] != "0"
        or not all(cell.isdecimal() and len(cell) < 4 for cell in numbers)
    ):
        return False
    return all(int(low) < int(high) for low, high in pairwise(numbers))


def _find_header(grid: Grid, patterns: list[str], least_known: int) -> int | None:
    """The row that names most known columns; failing that, the fullest row of words above the numbers."""
    rows = [_filled(row) for row in grid.cells[:_SEARCHED_ROWS]]
    least = min(2, max(map(len, rows[-3:])))
    above, best, best_score, n_data_rows = [], None, (least_known, 0), 0
    for index, cells in enumerate(rows):
        if len(cells) < least or cells[0].endswith(":"):
            continue
        if not _could_be_header(cells):
            n_data_rows += len(cells) > 2 or bool(re.match(r"[\d<]", cells[0]))
            if n_data_rows > 1:
                break
            continue
        names = {key(form) for cell in cells for form in (cell, spaced(cell))}
        known = sum(any(re.fullmatch(pattern, name) for name in names) for pattern in patterns)
        if (known, len(cells)) > best_score and not means(TOTAL, cells[0]):
            best, best_score = index, (known, len(cells))
        all_ranges = all(re.match(r"<?\d+\D", cell) and not is_number(cell) for cell in cells)
        if not n_data_rows and (all_ranges or not grid.cells[index, 0] or not re.match(r"[\d<#]", cells[0])):
            above.append(index)
    if best is not None or not above or not n_data_rows:
        return best
    fullest = max(above, key=lambda index: len(rows[index]))
    corner = max(int((grid.cells[fullest] != "").argmax()), 1)  # labels of rows often have no heading
    return fullest if len(rows[fullest]) + corner >= len(rows[min(above[-1] + 1, len(rows) - 1)]) else None


def _is_remark(cells: list[str]) -> bool:
    return bool(_REMARK.match(" ".join(cells)))


def _is_prose(cells: list[str]) -> bool:
    """A lone phrase. An age label whose number is missing is not one."""
    if len(cells) > 1 or re.match(r"[\d<>]|(from|less|under|over|aged?) \S*\d", cells[0], re.IGNORECASE):
        return False
    return " " in cells[0] or ":" in cells[0]


def _is_sentence(cells: list[str], after_gap: bool) -> bool:
    """Words that their commas have cut into cells, perhaps with a year at the end."""
    figures = [cell for cell in cells if cell[0].isdigit()]
    dated = after_gap and all(re.fullmatch(YEAR_HEADER, cell) for cell in figures)
    return cells[0].count(" ") > 2 and (not figures or dated)


def footer_start(grid: Grid, first: int) -> int:
    """The first of the remarks that end the file."""
    stop = len(grid.cells)
    if first >= stop:
        return stop
    full = max(len(_filled(row)) for row in grid.cells[first : first + 5])
    of_numbers = any(map(is_number, grid.cells[first]))
    for index in range(stop - 1, max(first, stop - _SEARCHED_ROWS), -1):
        cells = _filled(grid.cells[index])
        after_gap = grid.lines[index] > grid.lines[index - 1] + 1
        in_words = (full > 1 and _is_prose(cells)) or (of_numbers and _is_sentence(cells, after_gap))
        # A full row that ends in a number is data, even if its label starts with an asterisk.
        starred = len(cells) == full > 1 and is_number(cells[-1]) and cells[0][0] in "*©†"
        if (in_words and index == stop - 1) or (_is_remark(cells) and not starred):
            stop = index
        elif any(map(is_number, cells)):
            break
        elif after_gap and len(cells) < full and not re.match(r"[\d<>]", cells[0]):
            stop = index if any(map(is_number, grid.cells[index - 1])) else stop  # the title of a legend
    return stop


def title_end(grid: Grid) -> int:
    """The first row of a table without a header: the one after any comments, titles and details."""
    rows = [_filled(row) for row in grid.cells[:_SEARCHED_ROWS]]
    usual = np.median([len(cells) for cells in rows if not _is_remark(cells)] or [1])
    for index, cells in enumerate(rows):
        in_words = len(cells) < usual - (len(cells) > 1) and not is_number(cells[0])
        if not (_is_remark(cells) or cells[0].endswith(":") or cells[0].startswith("%") or in_words):
            return index
    return 0


def note_margins(grid: Grid, top: int, stop: int) -> str:
    """Record the rows above `top` and from `stop` on as left out, and return the text of those above."""
    above, below = (
        [" ".join(_filled(row)) for row in rows] for rows in (grid.cells[:top], grid.cells[stop:])
    )
    for texts, where in ((above, "above"), (below, "below")):
        if texts:
            grid.routine.append(f"Left out the text {where} the table: {listing(texts, 3)}.")
    return " ".join(above)


def header_at(grid: Grid, line: int) -> int:
    """The position in the grid of the line that the option header_row names."""
    if line not in grid.lines:
        raise InputError(f"{grid.name}: header_row = {line} names an empty line. Count lines from 1.")
    return int(np.flatnonzero(grid.lines == line)[0])


def _is_units_row(grid: Grid, index: int) -> bool:
    if index + 1 >= len(grid.cells):
        return False
    row, following = grid.cells[index], grid.cells[index + 1]
    over_numbers = [cell for cell, below in zip(row, following, strict=True) if is_number(below)]
    return (
        any(cell.lower() not in MISSING for cell in over_numbers)
        and not any(map(is_number, row))
        and all(means(_UNIT, cell) or re.fullmatch(r"[(\[].*[)\]]", cell) for cell in row)
    )


def _is_second_header(grid: Grid, index: int, header: list[str]) -> bool:
    """Whether a row of words divides headings that span several columns of numbers."""
    if index + 1 >= len(grid.cells):
        return False
    columns = [i for i, cell in enumerate(grid.cells[index + 1]) if is_number(cell) and grid.cells[index, i]]
    upper, lower = [header[i] for i in columns], grid.cells[index, columns].tolist()
    spans = len(upper) > 1 and bool(upper[0]) and len(set(upper) - {""}) < len(upper)
    return spans and len(set(lower) - MISSING) > 1 and _could_be_header(_filled(grid.cells[index]))


def _joined(upper: Iterable[str], lower: list[str], body: Cells) -> list[str]:
    """Two rows of a header as one. An upper heading holds until the next, as in merged cells."""
    names, above = [], ""
    for i, (top, name) in enumerate(zip(upper, lower, strict=True)):
        above = top or above
        twins = [j for j, other in enumerate(lower) if other == name and j != i]
        is_label = not any(map(is_number, body[:5, i])) or any(
            (body[:, j] == body[:, i]).all() for j in twins
        )
        if not name or is_label or (not twins and (i == 0 or means(PLACE, above))):
            names.append(name or top)
        else:
            names.append(f"{above} {name}".strip())
    return names


def _unpack_keys(grid: Grid) -> None:
    """Eurostat's bulk files pack all keys into the first column, and put flags after the numbers."""
    packed = re.fullmatch(r"(\w+(?:,\w+)*)\\\w+", grid.cells[0, 0])
    keys = [cell.split(",") for cell in grid.cells[1:, 0]] if packed else []
    if packed and keys and {len(row) for row in keys} == {packed[1].count(",") + 1}:
        values = np.frompyfunc(lambda cell: cell.partition(" ")[0], 1, 1)(grid.cells[:, 1:])
        grid.cells = np.hstack([np.array([packed[1].split(","), *keys], object), values])
        grid.routine.append("This is Eurostat's bulk layout; the flags after its numbers were left out.")


def _split_codes(grid: Grid) -> None:
    """SDMX-CSV may write 'code: label' in headings and cells. The labels stay, with the codes beside them."""
    if grid.cells[0, 0] not in ("DATAFLOW", "STRUCTURE"):
        return
    for i, heading in enumerate(grid.cells[0].tolist()):
        grid.cells[0, i] = name = heading.partition(":")[0]
        pairs = [re.fullmatch(r"([\w.-]+): ?(.+)", cell) for cell in grid.cells[1:, i]]
        if i and pairs and all(pairs):
            grid.cells[1:, i] = [pair[2] for pair in pairs if pair]
            codes = np.array([f"{name} code", *(pair[1] for pair in pairs if pair)], object)
            grid.cells = np.column_stack([grid.cells, codes])


def _cut_margin(grid: Grid, top: int, header: list[str]) -> list[str]:
    """Leave out text to the right of the table: beyond an empty column, or anywhere in a workbook."""
    width = max(i for i, name in enumerate(header) if name or not i) + 1
    if width < len(header) and (width in grid.after_gap or grid.delimiter is None):
        beside = listing(_filled(grid.cells[:, width:].ravel().tolist()), 3)
        grid.routine.append(f"Left out the text beside the table: {beside}.")
        rows = (grid.cells[:, :width] != "").any(axis=1) | (np.arange(len(grid.cells)) <= top)
        grid.cells, grid.lines = grid.cells[rows, :width], grid.lines[rows]
        return header[:width]
    return header


def locate(grid: Grid, patterns: list[str], header_row: int | None, least_known: int = 1) -> Frame:
    """Split a grid, given one pattern for each kind of column that the reader knows."""
    _unpack_keys(grid)
    _split_codes(grid)
    if header_row is None:
        top = _find_header(grid, patterns, least_known)
    else:
        top = header_at(grid, header_row) if header_row else None
    if top is None:
        first = title_end(grid)
        stop = footer_start(grid, first)
        return Frame(note_margins(grid, first, stop), None, first, stop)

    header, first = [cell.removeprefix("#").strip() for cell in grid.cells[top]], top + 1
    if top and grid.lines[top - 1] == grid.lines[top] - 1:
        upper, names = grid.cells[top - 1], _filled(header)
        says_whose = any(means(f"{MALE}|{FEMALE}", cell) for cell in upper[1:])
        if (len(set(names)) < len(names) and any(upper[1:])) or says_whose:
            header = _joined(upper, header, grid.cells[first : footer_start(grid, first)])
        elif len(_filled(upper)) > 1:
            header = [cell or above for cell, above in zip(header, upper, strict=True)]
        for i, above in enumerate(upper if not upper[0] else ()):
            if (
                re.search(r"(?i)%|\b(per|rates?|percent\w*)\b", above)
                and above not in header[i]
                and not re.fullmatch(YEAR_HEADER, header[i])
            ):
                header[i] += f" ({above})"
    if _is_second_header(grid, first, header):
        header = _joined(header, grid.cells[first].tolist(), grid.cells[first + 1 :])
        first += 1
    if _is_units_row(grid, first):
        for column, unit in enumerate(grid.cells[first]):
            if means(f"{MALE}|{FEMALE}|{TOTAL}", unit) or not header[column]:
                header[column] = unit
            elif unit:
                header[column] += f" ({unit.strip('()[]')})"
        first += 1
    if first > top + 1:
        grid.routine.append(f"Line {grid.lines[first - 1]} was read as part of the header.")
    header = _cut_margin(grid, top, header)
    stop = footer_start(grid, first)
    row_names = grid.cells[first:stop, 0].tolist()
    if (
        grid.delimiter in (" ", "\t")
        and not header[-1]
        and row_names == [str(i + 1) for i in range(stop - first)]
    ):
        header = ["", *header[:-1]]  # R's write.table gives its row names no header cell
    return Frame(note_margins(grid, top, stop), header, first, stop)
