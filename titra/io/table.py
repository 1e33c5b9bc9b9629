"""The table that every reader works on: named columns of text that remember their lines."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra.arrays import Floats
from titra.errors import InputError, suggest
from titra.io.grid import Cells, Grid, read_grid
from titra.io.header import Frame, locate
from titra.io.numerals import decimal_marks, is_number, parse_number, two_way_mark
from titra.io.options import FilePath, Layout
from titra.io.words import MISSING, TOTAL, Roles, key, listing, means

Mask = NDArray[np.bool_]
# What 1,234 can mean: a "count" is whole, a "small" number is below 1000, and "any" may be either.
Size = Literal["count", "small", "any"]


def each(function: Callable[[str], Any], texts: Cells, dtype: Any = object) -> NDArray[Any]:
    """A function of every cell, called once for each distinct text."""
    codes, distinct = pd.factorize(texts)
    return np.fromiter(map(function, distinct), dtype, len(distinct))[codes]


def _same_text(cell: str, wanted: object) -> bool:
    if isinstance(wanted, int | float) and not isinstance(wanted, bool):
        return wanted in (parse_number(cell, "."), parse_number(cell, ","))
    return cell.casefold() == str(wanted).strip().casefold()


class Table:
    """Columns by name, narrowed and reshaped in place as a reader works. `notes` records what it did."""

    row_word = "line"

    def __init__(self, grid: Grid, frame: Frame, roles: Roles, layout: Layout) -> None:
        self.name, self.title, self.notes = grid.name, frame.title, grid.notes
        self.has_header = frame.header is not None
        self.lines = grid.lines[frame.first : frame.stop]
        self.columns: dict[str, Cells] = {}
        self.used: set[str] = set()
        self._grid, self._roles, self._decimal = grid, roles, layout.decimal
        self._body = grid.cells[frame.first : frame.stop]
        self._origins: dict[str, Cells] = {}
        if not len(self._body):
            raise self.error("there is a header but no data. Export the rows too.")
        self._take_columns(frame.header)
        self.chosen: dict[str, str] = {}
        for role, name in (layout.columns or {}).items():
            if role not in roles:
                raise self.error(f"the option columns has no role '{role}'. {suggest(role, roles)}")
            self.chosen[role] = self._named(name)
        self._where_roles = {}
        for name, wanted in (layout.where or {}).items():
            if name in roles and not any(key(name) == key(column) for column in self.columns):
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
            self.drop(again, "that repeat the header")

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, problem: str, row: int | None = None, column: str | None = None) -> InputError:
        """An error that names the file, and the line and column if given."""
        place = self.name if row is None else f"{self.name}, {self.row_word} {self.lines[row]}"
        if row is not None and column in self._origins:
            column = self._origins[column][row]
        return InputError(place + (f", column '{column}'" if column else "") + f": {problem}")

    def require(self, valid: Mask, column: str, problem: str) -> None:
        """Refuse the first cell that is not valid. `problem` continues a sentence that starts with it."""
        if not valid.all():
            row = int(valid.argmin())
            text = self.columns[column][row]
            raise self.error(f"{repr(text[:60]) if text else 'an empty cell'} {problem}", row, column)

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
        texts, kept = self.columns[column], np.zeros(len(self), bool)
        for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
            found = each(lambda cell, value=value: _same_text(cell, value), texts, bool)  # type: ignore[misc]
            if not found.any():
                hint = suggest(str(value), pd.unique(texts))
                raise self.error(
                    f"the option where asks for {value!r}, which no row has. {hint}", None, column
                )
            kept |= found
        self.keep(kept)

    def free(self) -> list[str]:
        """The columns that have no role yet."""
        return [name for name in self.columns if name not in self.used and name not in self.chosen.values()]

    def claim(self, role: str, column: str) -> str:
        """Give a column a role."""
        self.used.add(column)
        self.chosen[role] = column
        if role in self._where_roles:
            self._select(column, self._where_roles.pop(role))
        return column

    def find(self, role: str) -> str | None:
        """The column with this role: the user's choice, or the one with the most telling name."""
        if role in self.chosen:
            return self.claim(role, self.chosen[role])
        for pattern in self._roles[role]:
            names = [name for name in self.free() if means(pattern, name)]
            if len(names) > 1:
                raise self.error(
                    f"{listing(names)} could each be the {role} column. "
                    f'Choose with columns = {{{role} = "{names[0]}"}}.'
                )
            if names:
                return self.claim(role, names[0])
        return None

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
        self._origins = {name: origins[rows] for name, origins in self._origins.items()}
        if not len(self):
            raise self.error("no rows with data are left. " + (" ".join(self.notes) or "Check the file."))

    def drop(self, rows: Mask, which: str) -> None:
        """Leave out rows and say so. `which` describes them, as in 'with no value'."""
        if rows.any():
            count, line = int(rows.sum()), self.lines[rows][0]
            where = (
                f"1 entry ({self.row_word} {line})"
                if count == 1
                else f"{count:,} entries (from {self.row_word} {line})"
            )
            self.notes.append(f"Left out {where} {which}.")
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
            self.drop(totals, f"giving a total over '{column}'")

    def is_numeric(self, column: str) -> bool:
        """Whether most of a column's first values are numbers."""
        texts = [text for text in self.columns[column][:200] if text.lower() not in MISSING]
        return 2 * sum(map(is_number, texts)) > len(texts)

    def melt(self, labels: Mapping[str, str], role: str, value_role: str, value_name: str = "value") -> str:
        """Stack columns into one, with their labels in a new column. Returns the stacked column's name."""
        units = {match[0] if (match := re.search(r" ?\(.*\)$", name)) else "" for name in labels}
        if len(units) == 1 and (unit := units.pop()) and unit.strip() not in value_name:
            value_name += unit  # it belongs to the values, not to each label
            labels = {name: label.removesuffix(unit) for name, label in labels.items()}
        stacked = np.concatenate([self.columns.pop(name) for name in labels])
        n_rows = len(self)
        self.keep(np.tile(np.arange(n_rows), len(labels)))
        label_name, value_name = (f"{n} (stacked)" if n in self.columns else n for n in (role, value_name))
        self.columns[label_name] = np.repeat(np.array(list(labels.values()), object), n_rows)
        self.columns[value_name] = stacked
        self._origins[value_name] = np.repeat(np.array(list(labels), object), n_rows)
        self.claim(value_role, value_name)
        self.claim(role, label_name)
        return value_name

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
                self.require(
                    ~absent, column, "stands where a number is needed. Fill it in; write 0 for none."
                )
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

    def refuse_repeats(self, keys: Sequence[ArrayLike], what: str, also: str = "") -> None:
        """Refuse two rows with the same keys, and name a column that tells them apart."""
        group = group_codes(keys)
        first = np.unique(group, return_index=True)[1][group]
        if (again := first != np.arange(len(self))).any():
            row = int(again.argmax())
            differing = [name for name in self.free() if len(set(self.columns[name][[row, first[row]]])) > 1]
            remedy = "Delete one of them"
            if differing:
                name = min(differing, key=lambda name: (self.is_numeric(name), len(set(self.columns[name]))))
                values = pd.unique(self.columns[name]).tolist()
                quoted = name if re.fullmatch(r"[A-Za-z_]+", name) else f'"{name}"'
                remedy = (
                    f"The column '{name}' has {listing(values, 5)}: "
                    f'keep one with where = {{{quoted} = "{values[0]}"}}'
                )
            raise self.error(
                f"this is the same {what} as on line {self.lines[first[row]]}. {remedy}{also}.", row
            )

    def final_notes(self) -> list[str]:
        """The notes, once the reader has taken all that it wants."""
        for role in self._where_roles:
            raise self.error(f"the option where names '{role}', but there is no such column. Remove it.")
        for role, column in self.chosen.items():
            if column not in self.used:
                raise self.error(
                    f"columns names a {role} column, which this layout has no use for. Remove it."
                )
        unused = [f"Columns not used: {listing(self.free())}."] if self.free() else []
        return [*self.notes, *unused]

    def result(self, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """The reader's answer, with the notes attached."""
        frame = pd.DataFrame(dict(columns))
        frame.attrs["notes"] = self.final_notes()
        return frame


def group_codes(keys: Sequence[ArrayLike]) -> NDArray[np.intp]:
    """A number for each distinct combination of keys, counted from 0 in order of appearance."""
    group = np.zeros(len(np.asarray(keys[0])), np.intp)
    for values in keys:
        codes, distinct = pd.factorize(np.asarray(values), use_na_sentinel=False)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return group


def make_table(grid: Grid, roles: Roles, layout: Layout, least_known: int = 1) -> Table:
    """The table in a grid. Its header is the row that names at least `least_known` of the roles."""
    patterns = ["|".join(f"(?:{pattern})" for pattern in options) for options in roles.values()]
    patterns += [re.escape(key(name)) for name in (layout.columns or {}).values() if isinstance(name, str)]
    return Table(grid, locate(grid, patterns, layout.header_row, least_known), roles, layout)


def read_table(path: FilePath, roles: Roles, layout: Layout) -> Table:
    """The table in a file, for a reader that knows columns of these roles."""
    return make_table(read_grid(path, layout), roles, layout)
