"""The table that every reader works on: named columns of text that remember their lines."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra.arrays import Floats
from titra.errors import InputError, suggest
from titra.io.grid import Cells, Grid, read_grid
from titra.io.header import Frame, locate
from titra.io.limits import require_memory
from titra.io.numerals import decimal_marks, is_number, parse_number, two_way_mark
from titra.io.options import FilePath, Layout, as_option
from titra.io.words import MISSING, TOTAL, Roles, key, listing, means

Mask = NDArray[np.bool_]
# What 1,234 can mean: a "count" is whole, a "small" number is below 1000, and "any" may be either.
Size = Literal["count", "small", "any"]

_BYTES_PER_STACKED = 16
# Roles that hold numbers, so that a column of words with such a heading gives way to another.
_AMOUNTS = ("count", "cases", "coverage", "children", "population", "rate", "value", "tested", "price")


def each(function: Callable[[str], Any], texts: Cells, dtype: Any = object) -> NDArray[Any]:
    """A function of every cell, called once for each distinct text."""
    codes, distinct = pd.factorize(texts)
    return np.fromiter(map(function, distinct), dtype, len(distinct))[codes]


def _same_text(cell: str, wanted: object) -> bool:
    if isinstance(wanted, int | float) and not isinstance(wanted, bool):
        return wanted in (parse_number(cell, "."), parse_number(cell, ","))
    return cell.casefold() == str(wanted).strip().casefold()


class Table:
    """Columns of text by name, narrowed and reshaped in place as a reader works.

    Attributes:
        chosen: The column that has each role.
        fields: What the reader has parsed, by the name that it will have in the result.
        origins: For a stacked column, the heading under which each cell stood.
        from_headings: The columns of labels that stacking made.
        picked: The columns that the option columns names.
        selected: The columns that the option where names, each "kept" or "left out".
        total_labels: For a column that was added over, the label that is its total.
        with_totals: The table as it was before the rows for all places together were left out.
        warnings: Notes on what may well be wrong.
        notes: Notes on what was assumed or left out.
        routine: Notes that nearly every file gets.
    """

    row_word = "line"

    def __init__(self, grid: Grid, frame: Frame, roles: Roles, layout: Layout) -> None:
        self.name, self.title, self.has_header = grid.name, frame.title, frame.header is not None
        self.warnings, self.notes, self.routine = list[str](), grid.notes, grid.routine
        self.lines = grid.lines[frame.first : frame.stop]
        self.columns: dict[str, Cells] = {}
        self.fields: dict[str, NDArray[Any]] = {}
        self.origins: dict[str, Cells] = {}
        self.chosen: dict[str, str] = {}
        self.selected: dict[str, str] = {}
        self.total_labels: dict[str, str] = {}
        self.with_totals: Table | None = None
        self.used: set[str] = set()
        self.from_headings: set[str] = set()
        self._grid, self.roles, self._decimal = grid, roles, layout.get("decimal")
        self._body = grid.cells[frame.first : frame.stop]
        if not len(self._body):
            raise self.error("there is a header but no data. Export the rows too.")
        self._take_columns(frame.header)
        for role, name in (layout.get("columns") or {}).items():
            if role not in roles:
                raise self.error(f"the option columns has no role '{role}'. {suggest(role, roles)}")
            self.chosen[role] = self._named(name)
        self.picked = frozenset(self.chosen.values())
        self._where_roles = {}
        for name, wanted in (layout.get("where") or {}).items():
            if name in (*roles, "measure", "section") and not any(
                key(name) == key(column) for column in self.columns
            ):
                self._where_roles[name] = wanted  # applies once the role's column is known
            else:
                self._select(self._named(name), wanted)

    def _take_columns(self, header: list[str] | None) -> None:
        last_named = max((i for i, name in enumerate(header or []) if name), default=0)
        for position, texts in enumerate(self._body.T):
            name = header[position] if header else ""
            filled = texts != ""
            if not name and not filled.any():
                continue
            if header and position > last_named:
                row = int(filled.argmax())
                raise self.error(
                    f"'{texts[row]}' lies beyond the last named column. Put quotes around values that hold "
                    "the delimiter, or give the option delimiter or header_row.",
                    row,
                )
            name = name or f"column {position + 1}"
            self.columns[f"{name} ({position + 1})" if name in self.columns else name] = texts
        if header and (again := self._body[:, last_named] == header[last_named]).any():
            again[again] = (self._body[again] == np.array(header, object)).all(axis=1)
            self.drop(again, "that repeat the header", routine=True)

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, problem: str, row: int | None = None, column: str | None = None) -> InputError:
        """An error that names the file, and the line and column if given."""
        place = self.name if row is None else f"{self.name}, {self.row_word} {self.lines[row]}"
        if row is not None and column in self.origins:
            column = self.origins[column][row]
        return InputError(place + (f", column '{column}'" if column else "") + f": {problem}")

    def require(self, valid: Mask, column: str, problem: str) -> None:
        """Refuse the first cell that is not valid. `problem` continues a sentence that starts with it."""
        if not valid.all():
            row = int(valid.argmin())
            text = self.columns[column][row]
            raise self.error(f"{repr(text[:60]) if text else 'an empty cell'} {problem}", row, column)

    def require_filled(self, column: str) -> None:
        """Refuse the first cell that is empty, or holds a sign for no data."""
        self.require(
            ~self.blank(column), column, "stands where a number is needed. Fill it in; write 0 for none."
        )

    def _named(self, name: str | int) -> str:
        names = list(self.columns)
        if name in self.columns or str(name) in self.columns:
            return str(name)
        if isinstance(name, str):
            if len(alike := [column for column in names if key(column) == key(name)]) == 1:
                return alike[0]
        elif name <= len(names):
            return names[name - 1]
        raise self.error(f"there is no column {name!r}. {suggest(str(name), names)}")

    def _select(self, column: str, wanted: object) -> None:
        leave_out = isinstance(wanted, Mapping)
        values = wanted["except"] if isinstance(wanted, Mapping) else wanted
        texts, named = self.columns[column], np.zeros(len(self), bool)
        for value in values if isinstance(values, list | tuple) else [values]:
            found = each(partial(_same_text, wanted=value), texts, bool)
            if not found.any() and f"{column} code" in self.columns:
                found = each(partial(_same_text, wanted=value), self.columns[f"{column} code"], bool)
            if not found.any():
                hint = suggest(str(value), pd.unique(texts))
                raise self.error(
                    f"the option where asks for {value!r}, which no row has. {hint}", None, column
                )
            named |= found
        self.selected[column] = "left out" if leave_out else "kept"
        self.routine.append(
            f"The option where kept {(named != leave_out).sum():,} of {len(self):,} entries, by '{column}'."
        )
        self.keep(named != leave_out)

    def distinct(self, column: str, rows: Mask | slice = slice(None)) -> list[str]:
        """The different texts in a column, or in these rows of it, in the order of the file."""
        return list(pd.unique(self.columns[column][rows]))

    def headings(self, column: str, rows: list[int] | slice = slice(None)) -> list[str]:
        """The headings in the file under which a column's cells stand."""
        return pd.unique(self.origins[column][rows]).tolist() if column in self.origins else [column]

    def determines(self, column: str, other: str) -> bool:
        """Whether rows that agree in one column agree in the other."""
        group = group_codes([self.columns[column]])
        return bool((self.columns[other][first_rows(group)][group] == self.columns[other]).all())

    def free(self) -> list[str]:
        """The columns that have no role yet."""
        return [name for name in self.columns if name not in self.used and name not in self.chosen.values()]

    def constants(self) -> dict[str, str]:
        """The free columns that have one value, which often says what the numbers are."""
        free = {name: self.columns[name] for name in self.free() if len(self) > 1}
        return {name: texts[0] for name, texts in free.items() if texts[0] and (texts == texts[0]).all()}

    def claim(self, role: str, column: str) -> str:
        """Give a column a role."""
        self.used.add(column)
        self.chosen[role] = column
        self.apply_where(role, column)
        return column

    def apply_where(self, role: str, column: str) -> None:
        """Apply the option where to a column that was not known when the table was made."""
        if role in self._where_roles:
            self._select(column, self._where_roles.pop(role))

    def find(self, role: str) -> str | None:
        """The column with this role: the user's choice, or the one with the most telling name."""
        if role in self.chosen:
            return self.claim(role, self.chosen[role])
        tiers = [[name for name in self.free() if means(pattern, name)] for pattern in self.roles[role]]
        if role in _AMOUNTS and any(self.is_numeric(name) for names in tiers for name in names):
            tiers = [[name for name in names if self.is_numeric(name)] for names in tiers]
        if not (names := next(filter(None, tiers), None)):
            return None
        best = names[0]

        def differs(name: str) -> bool:
            if role in ("sex", "age", "year"):  # a code and its label say the same
                return not (self.determines(best, name) and self.determines(name, best))
            return bool((self.columns[name] != self.columns[best]).any())

        if any(map(differs, names[1:])):
            option = as_option("columns", {role: best})
            raise self.error(f"{listing(names)} could each be the {role} column. Choose with {option}.")
        rivals = [name for others in tiers for name in others if name not in names and differs(name)]
        if rivals and role in (*_AMOUNTS, "date"):
            option = as_option("columns", {role: rivals[0]})
            self.notes.append(f"'{best}' was taken as the {role} column; {option} takes another.")
        return self.claim(role, best)

    def need(self, role: str) -> str:
        """Like `find`, for a column that must be there."""
        if (column := self.find(role)) is None:
            raise self.error(
                f"found no {role} column among {listing(list(self.columns))}. "
                f'Name one so, or say which it is with columns = {{{role} = "..."}}.'
            )
        return column

    def keep(self, rows: Mask | NDArray[np.intp]) -> None:
        """Keep only these rows."""
        self.lines = self.lines[rows]
        self.columns = {name: texts[rows] for name, texts in self.columns.items()}
        self.fields = {name: values[rows] for name, values in self.fields.items()}
        self.origins = {name: origins[rows] for name, origins in self.origins.items()}
        if not len(self):
            raise self.error("no rows with data are left. " + (" ".join(self.notes) or "Check the file."))

    def drop(self, rows: Mask, which: str, *, routine: bool = False) -> None:
        """Leave out rows and say so. `which` describes them, as in 'with no value'."""
        if rows.any():
            count, line = int(rows.sum()), self.lines[rows][0]
            where = (
                f"1 entry ({self.row_word} {line})"
                if count == 1
                else f"{count:,} entries (from {self.row_word} {line})"
            )
            (self.routine if routine else self.notes).append(f"Left out {where} {which}.")
            self.keep(~rows)

    def matches(self, column: str, pattern: str) -> Mask:
        """Which cells are one of the pattern's words."""
        return each(lambda text: means(pattern, text), self.columns[column], bool)

    def blank(self, column: str) -> Mask:
        """Which cells are empty, or hold a sign for no data."""
        return each(lambda text: text.lower() in MISSING, self.columns[column], bool)

    def drop_totals(self, column: str) -> None:
        """Leave out the rows that are a total over this column, unless there are no others."""
        totals = self.matches(column, TOTAL)
        if not totals.all():
            self.drop(totals, f"giving a total over '{column}'", routine=True)

    def drop_marked_totals(self, column: str) -> None:
        """Leave out the rows that have nothing in this column and say Total in another."""
        for name in self.free() if (self.columns[column] == "").any() else ():
            totals = (self.columns[column] == "") & self.matches(name, TOTAL)
            self.drop(totals, f"giving a total over '{column}'", routine=True)

    def blank_withheld(self, column: str, pattern: str) -> None:
        """Empty the cells that stand for a value which was not published, and say so."""
        texts = self.columns[column]
        if (
            marked := each(lambda text: bool(re.fullmatch(pattern, text)), texts, bool) & ~self.blank(column)
        ).any():
            marks = listing(pd.unique(texts[marked]).tolist(), 4)
            self.warnings.append(
                f"Values given as {marks} were left out as withheld ({marked.sum():,} in all)."
            )
            self.columns[column] = np.where(marked, "", texts)

    def is_numeric(self, column: str) -> bool:
        """Whether most of a column's first values are numbers."""
        texts = [text for text in self.columns[column][:200] if text.lower().strip("*") not in MISSING]
        return 2 * sum(is_number(text.lstrip("<>=≤≥ ")) for text in texts) > len(texts)

    def melt(self, names: Sequence[str], value_role: str, **labels: Sequence[str]) -> str:
        """Stack columns into one, and return its name. Each keyword is a role, with a label for each name."""
        n_rows, n_kept = len(self), len(self.columns) - len(names) + len(labels)
        require_memory(_BYTES_PER_STACKED * n_rows * len(names) * (n_kept + 8), f"Reading {self.name}")
        stacked = np.concatenate([self.columns.pop(name) for name in names])
        self.keep(np.tile(np.arange(n_rows), len(names)))
        column = "value (stacked)" if "value" in self.columns else "value"
        self.columns[column], self.origins[column] = stacked, np.repeat(np.array(names, object), n_rows)
        self.claim(value_role, column)
        added = {role: f"{role} (headings)" if role in self.columns else role for role in labels}
        for role, name in added.items():
            self.columns[name] = np.repeat(np.array(labels[role], object), n_rows)
        for role, name in added.items():
            self.claim(role, name)
        self.from_headings.update(added.values())
        return column

    def release(self, role: str) -> None:
        """Take a role from its column, which is then free again."""
        self.used.discard(self.chosen.pop(role))

    def labels(self, column: str) -> Cells:
        """A column of names, none empty and none in doubt because of the encoding."""
        texts = self.columns[column]
        self.require(texts != "", column, "names nothing. Fill it in, or delete the row.")
        source = self._grid.source
        for label in pd.unique(texts) if source.rival else ():
            if other := source.other_reading(label):
                raise self.error(
                    f"a name reads '{label}' in {source.encoding} but '{other}' in {source.rival}. Save the "
                    f'file as UTF-8, or name its code page, as in encoding = "{source.encoding}".',
                    int((texts == label).argmax()),
                    column,
                )
        return texts

    def _decimal_mark(self, column: str, distinct: Sequence[str], size: Size) -> str:
        proof = decimal_marks(distinct)
        if len(proof) == 2 and self._grid.delimiter:
            problem = (
                f"has a decimal comma, but '{proof['.']}' has a decimal point. Use one of them throughout."
            )
            self.require(self.columns[column] != proof[","], column, problem)
        if proof:
            return max(proof, key=lambda mark: mark == ",")
        doubtful = next((text for text in distinct if two_way_mark(text)), None)
        if doubtful is None:
            return "."
        mark, delimiter = two_way_mark(doubtful) or ".", self._grid.delimiter
        if size == "small":
            return mark
        elsewhere = decimal_marks(self._body[:500].ravel()) if delimiter else {}
        if size == "count" and mark not in elsewhere and (mark, delimiter) != (".", ","):
            note = f"Numbers such as {doubtful} were read as whole; the option decimal overrides that."
            if note not in self.notes:
                self.notes.append(note)
            return "," if mark == "." else "."
        if len(elsewhere) == 1:
            return next(iter(elsewhere))
        if size == "any" and mark == "." and delimiter in (",", "\t", " "):
            return "."
        problem = 'may have decimals or thousands. Name the decimal mark: decimal = "." or decimal = ",".'
        self.require(self.columns[column] != doubtful, column, problem)
        return mark

    def numbers(
        self, column: str, size: Size = "any", *, blanks: bool = False, percent: bool = False
    ) -> Floats:
        """A column of finite numbers, none negative. With `blanks`, missing values become NaN."""
        codes, distinct = pd.factorize(self.columns[column])
        texts: list[str] = distinct.tolist()
        mark = self._decimal or self._decimal_mark(column, texts, size)
        parsed = [parse_number(text, mark) for text in texts]
        if self._grid.delimiter is None:  # typed cells have a point, whatever the text cells have
            parsed = [parse_number(t, ".") if v is None else v for t, v in zip(texts, parsed, strict=True)]
        values = np.array(parsed, float)[codes]
        if np.isnan(values).any():
            absent = self.blank(column)
            if not blanks:
                self.require_filled(column)
            remedy = f'with decimal = "{mark}". Check that option.' if self._decimal else "Correct the cell."
            self.require(
                absent | ~np.isnan(values), column, f"is not a number{' ' if self._decimal else '. '}{remedy}"
            )
        self.require(~(values < 0), column, "is negative. Correct the cell.")
        if not percent and "%" in "".join(texts):
            signed = np.array(["%" in text for text in texts])[codes]
            self.require(
                ~signed, column, "is a percentage, which has no meaning here. Give the number itself."
            )
        return np.asarray(values + 0.0)

    def whole_numbers(self, column: str, most: int) -> NDArray[np.int64]:
        """A column of integers from 0 to `most`."""
        values = self.numbers(column, "count")
        valid = (values == np.floor(values)) & (values <= most)
        self.require(valid, column, f"is not a whole number from 0 to {most:,}. Correct the cell.")
        return values.astype(np.int64)

    def censored(
        self, column: str, size: Size = "any", *, percent: bool = False
    ) -> tuple[Floats, Mask, Mask]:
        """Numbers that may be limits, such as <8 or ≥95, and which of them are upper and lower limits."""
        texts = self.columns[column]
        under = each(lambda text: text.startswith(("<", "≤")) and text.lower() not in MISSING, texts, bool)
        over = each(lambda text: text.startswith((">", "≥")), texts, bool)
        self.columns[column] = np.where(under | over, each(lambda text: text.lstrip("<>=≤≥ "), texts), texts)
        values = self.numbers(column, size, blanks=True, percent=percent)
        self.columns[column] = texts
        return values, under, over

    def report(self) -> dict[str, Any]:
        """The notes and the account of the reading, once the reader has taken all that it wants."""
        for role in self._where_roles:
            raise self.error(f"the option where names '{role}', but there is no such column. Remove it.")
        roles = {}
        for role, column in self.chosen.items():
            if column not in self.used:
                raise self.error(
                    f"columns names a {role} column, which this layout has no use for. Remove it."
                )
            roles[role] = (
                "the headings" if column in self.from_headings else listing(self.headings(column), 3)
            )
        routine = [*self.routine, *([f"Columns not used: {listing(self.free())}."] if self.free() else [])]
        reading = {"roles": roles, "about": self.constants(), "warnings": self.warnings, "routine": routine}
        return {"notes": list(dict.fromkeys([*self.warnings, *self.notes, *routine])), "reading": reading}

    def result(self, names: Sequence[str]) -> pd.DataFrame:
        """The reader's answer: those of the named fields that there are, with the report attached."""
        frame = pd.DataFrame({name: self.fields[name] for name in names if name in self.fields})
        frame.attrs.update(self.report())
        return frame


def first_rows(group: NDArray[np.intp]) -> NDArray[np.intp]:
    """The first row of each group that `group_codes` made."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1))


def group_codes(keys: Sequence[ArrayLike]) -> NDArray[np.intp]:
    """A number for each distinct combination of keys, counted from 0 in order of appearance."""
    group, n_groups = np.zeros(len(np.asarray(keys[0])), np.intp), 1
    for values in keys:
        if n_groups * (len(group) + 1) > np.iinfo(np.intp).max:
            group, n_groups = pd.factorize(group)[0], len(group)
        codes, distinct = pd.factorize(np.asarray(values))  # NaN is -1
        group, n_groups = group * (len(distinct) + 1) + codes + 1, n_groups * (len(distinct) + 1)
    return pd.factorize(group)[0]


def make_table(grid: Grid, roles: Roles, layout: Layout, least_known: int = 1) -> Table:
    """The table in a grid. Its header is the row that names at least `least_known` of the roles."""
    patterns = ["|".join(f"(?:{pattern})" for pattern in options) for options in roles.values() if options]
    patterns += [
        re.escape(key(name)) for name in (layout.get("columns") or {}).values() if isinstance(name, str)
    ]
    return Table(grid, locate(grid, patterns, layout.get("header_row"), least_known), roles, layout)


def read_table(path: FilePath, roles: Roles, layout: Layout) -> Table:
    """The table in a file, for a reader that knows columns of these roles."""
    return make_table(read_grid(path, layout), roles, layout)
