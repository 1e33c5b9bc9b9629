"""A file of any supported format as a rectangle of text cells."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra.errors import InputError, suggest
from titra.io import limits
from titra.io.encoding import Decoded, decode
from titra.io.options import FilePath, Layout

Cells = NDArray[np.object_]
WORKBOOK_MARK, PARQUET_MARK = b"PK\x03\x04", b"PAR1"
_BYTES_PER_CELL = 100  # a pointer in each of a few copies, and a short string
_CHUNK_BYTES = 1 << 24
_TEXT_COPIES = 5
_RULED_ROWS = 60  # how far down a row of dashes may underline a header
_ABOUT_SHEET = (
    r"(?i)read ?me|notes?|info(rmation)?|about|meta ?data|(table of )?contents|cover|sources?|legend"
)
# Lines that a delimiter may split evenly although a stronger one is plainly at work in them.
_NOT_SPLIT_BY = {",": r'[\d"];|;[\d"]|[^,]\t', " ": r"[,;|]\s"}

# Formats that are not tables, by how they begin.
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file",
    rb"%PDF": "a PDF document",
    rb"\$FL[23]": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"HEADER RECORD\*{7}|\0{12}\xc2\xea\x81": "a SAS file",
    rb"RD[AX]\d\n|X\n\0\0\0": "an R data file",
    rb"\x89HDF": "an HDF5 file",
    rb"(CHARSET|AXIS-VERSION)=": "a PC-Axis file",
    rb"\s*<.*<(\w+:)?(Generic|StructureSpecific|Compact)Data": "SDMX-ML",
    rb"\s*<.*<(gexf|graphml)": "a network in GEXF or GraphML",
    rb"(?i)\s*\*(vertices|network)\s": "a Pajek network",
    rb"(Creator [^\n]*\n)?\s*graph\s*\[": "a GML network",
    rb"\s*(strict )?(di)?graph( \S+)?\s*\{": "a Graphviz network",
}


@dataclass
class Grid:
    """The rows of a file that hold anything. `lines` numbers them as an editor or spreadsheet does."""

    name: str
    cells: Cells
    lines: NDArray[np.int64]
    delimiter: str | None = None  # None for formats that store numbers as numbers
    source: Decoded = field(default_factory=lambda: Decoded(""))
    notes: list[str] = field(default_factory=list)
    routine: list[str] = field(default_factory=list)  # notes that nearly every file gets
    after_gap: list[int] = field(default_factory=list)  # columns that follow an empty one


def _require_unpacked(n_bytes: int, name: str, part: str = "") -> None:
    if n_bytes > limits.MAX_UNPACKED_BYTES:
        limit = limits.format_bytes(limits.MAX_UNPACKED_BYTES)
        raise InputError(f"{name} unpacks to more than {limit}, the limit. Keep only the rows that you need.")
    limits.require_memory(_TEXT_COPIES * n_bytes, f"Reading {part}{name}")


def _require_cells(n_rows: int, n_columns: int, name: str) -> None:
    if n_columns > limits.MAX_COLUMNS:
        raise InputError(
            f"{name} has {n_columns:,} columns, and the limit is {limits.MAX_COLUMNS:,}. Use a long layout."
        )
    limits.require_memory(_BYTES_PER_CELL * n_rows * n_columns, f"Reading {name}")


def _gunzip(data: bytes, name: str) -> bytes:
    import gzip

    size = 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(_CHUNK_BYTES):  # measured first, so that too much is never held
                size += len(chunk)
                _require_unpacked(size, name, f"just the first {limits.format_bytes(size)} of ")
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name} is a damaged or incomplete gzip file. Fetch or pack it again.") from None


def read_bytes(path: FilePath) -> bytes:
    """The contents of a file, unpacked if it is gzip, within the limits on size."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not file.exists():
            siblings = [other.name for other in file.parent.glob("*") if other.suffix == file.suffix]
            hint = suggest(file.name, sorted(siblings)) if siblings else "Check the path."
            raise InputError(f"{path}: there is no such file. {hint}")
        if not file.is_file():
            raise InputError(f"{path} is not an ordinary file. Save the data to one first.")
        size = file.stat().st_size
        if size > limits.MAX_FILE_BYTES:
            raise InputError(
                f"{path} takes {limits.format_bytes(size)}, and the limit is "
                f"{limits.format_bytes(limits.MAX_FILE_BYTES)}. Keep only the rows that you need."
            )
        _require_unpacked(size, str(path))
        data = file.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and your access."
        ) from None
    return _gunzip(data, str(path)) if data.startswith(b"\x1f\x8b") else data


def _as_text(value: object) -> str:
    """A typed cell as text that reads back to the same value under either decimal mark."""
    if value is None or value is pd.NaT or value is pd.NA or value != value:
        return ""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return unicodedata.normalize("NFC", str(value))


def _pick_sheet(names: list[str], sheet: str | int | None, name: str) -> str:
    if sheet is None and len(names) == 1:
        return names[0]
    if sheet is None:
        raise InputError(f'{name} has {len(names)} sheets. Pick one with sheet = "...". {suggest("", names)}')
    for position, title in enumerate(names, 1):
        if title.strip().casefold() == str(sheet).strip().casefold() or position == sheet:
            return title
    raise InputError(f"{name} has no sheet {sheet!r}. {suggest(str(sheet), names)}")


def _workbook(data: bytes, name: str, sheet: str | int | None, notes: list[str]) -> tuple[Cells, str]:
    import zipfile

    import openpyxl

    rows: list[list[str]] = []
    width = 1
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _require_unpacked(sum(member.file_size for member in archive.infolist()), name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            if sheet is None:
                titles = [title for title in titles if any(map(any, book[title].values))] or titles[:1]
                of_data = [title for title in titles if not re.fullmatch(_ABOUT_SHEET, title.strip())]
                if len(of_data) == 1 < len(titles):
                    notes.append(f"Read the sheet '{of_data[0]}'; by their names, the others hold no data.")
                    titles = of_data
            title = _pick_sheet(titles, sheet, name)
            page = book[title]
            page.reset_dimensions()  # some programs state them wrongly
            for row in page.iter_rows():
                # A cell shown as 95% holds 0.95.
                texts = [
                    _as_text(round(cell.value * 100.0, 12)) + "%"
                    if isinstance(cell.value, int | float) and re.search(r'(?<!["\\])%', cell.number_format)
                    else _as_text(cell.value)
                    for cell in row
                ]
                while texts and not texts[-1]:
                    texts.pop()
                rows.append(texts)
                width = max(width, len(texts))
                if len(rows) % 4096 == 0:
                    _require_cells(len(rows), width, name)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{name} is not a readable xlsx workbook ({error}). If it is a zip archive, unpack it; "
            "otherwise save it again as xlsx or CSV."
        ) from None
    _require_cells(len(rows), width, name)
    padded = [row + [""] * (width - len(row)) for row in rows]
    return np.array(padded, dtype=object).reshape(-1, width), title


def _parquet(data: bytes, name: str) -> Cells:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{name} is a Parquet file. To read it: pip install 'titra[parquet]'") from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        _require_cells(about.num_rows, about.num_columns, name)
        _require_unpacked(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), name)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{name} is not a readable Parquet file ({error}). Write it again.") from None
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[label or "" for label in frame.index.names], allow_duplicates=True)
    cells = np.vstack([np.array([[str(label) for label in frame.columns]], object), frame.to_numpy(object)])
    return np.asarray(np.frompyfunc(_as_text, 1, 1)(cells))


def _detect_delimiter(text: str) -> str:
    """The delimiter that splits most lines into the same number of fields."""
    lines = [line.strip(" ") for line in text[:200_000].split("\n")[:200] if line.strip() and line[0] != "#"]
    scores = {}
    for delimiter in "\t;|, ":
        veto = _NOT_SPLIT_BY.get(delimiter)
        bare = (re.sub(r'"[^"]*"', '""', line) for line in lines if delimiter in line or delimiter == " ")
        widths = Counter(
            len(line.split(None if delimiter == " " else delimiter))
            for line in bare
            if not (veto and re.search(veto, line))
        )
        score = max((count for width, count in widths.items() if width > 1), default=0)
        scores[delimiter] = score if score > 1 or len(lines) < 3 else 0
    scores[" "] = scores[" "] * 2 // 3 or min(scores[" "], 1)  # labels hold spaces too
    return max(scores, key=lambda delimiter: scores[delimiter]) if any(scores.values()) else ","


def _delimited(text: str, name: str, delimiter: str | None) -> tuple[Cells, str]:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").rstrip("\x1a")
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if re.search(r"[\x01-\x08\x0e-\x19]", text[:10_000]):
        raise InputError(f"{name} is not a text table. Save it as CSV, TSV, xlsx or Parquet.")
    if re.match(r"\s*(<[?!a-z]|\{\s*\"|\[\s*[\[{])", text):
        raise InputError(f"{name} holds HTML, XML or JSON, not a table. Save the data as CSV.")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    if declared := re.match(r'"?sep=([ -~\t])"?\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or _detect_delimiter(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$|^(#) +", lambda match: match[1] or "", text.replace("\t", " "))
    _require_cells(text.count("\n") + (delimiter != " ") * text.count(delimiter), 1, name)
    try:
        width = max(map(len, csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)))
        _require_cells(text.count("\n") + 1, width, name)
        frame = pd.read_csv(
            # A first line of full width keeps pandas from judging the width by a title.
            io.StringIO(delimiter.join("x" * width) + "\n" + text),
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (csv.Error, pd.errors.ParserError) as error:
        odd = next((i for i, line in enumerate(text.split("\n"), 1) if line.count('"') % 2), None)
        problem = f", line {odd}: a quotation mark is never closed" if odd else f": {str(error).strip()}"
        raise InputError(f"{name}{problem}. Mend the file, or save it again as CSV.") from None
    return frame.to_numpy()[1:], delimiter


def parse_grid(data: bytes, name: str, layout: Layout) -> Grid:
    """The cells of a file, whose format is told by its contents and not by its name."""
    for start, kind in _OTHER_FORMATS.items():
        if re.match(start, data[:2000], re.DOTALL):
            formats = "an edge list, GraphML or GEXF, for read_graph" if "network" in kind else "xlsx or CSV"
            raise InputError(f"{name} is {kind}, which is not read here. Save it as {formats}.")
    is_workbook, is_parquet = data.startswith(WORKBOOK_MARK), data.startswith(PARQUET_MARK)
    foreign = ["encoding", "delimiter"] if is_workbook or is_parquet else []
    for option in foreign if is_workbook else [*foreign, "sheet"]:
        if layout.get(option) is not None:
            raise InputError(f"{name}: the option {option} does not apply to this file's format. Remove it.")
    delimiter, source = None, Decoded("")
    notes: list[str] = []
    if is_workbook:
        cells, title = _workbook(data, name, layout.get("sheet"), notes)
        name = f"{name}, sheet '{title}'"
    elif is_parquet:
        cells = _parquet(data, name)
    else:
        source = decode(data, name, layout.get("encoding"))
        cells = np.empty((0, 0), object)
        if source.text.strip("\0\x1a \t\r\n"):
            cells, delimiter = _delimited(source.text, name, layout.get("delimiter"))
    cells = np.asarray(np.frompyfunc(str.strip, 1, 1)(cells))
    filled = cells != ""
    rows = filled.any(axis=1)
    for row in np.flatnonzero(rows[:_RULED_ROWS]):
        rows[row] = bool("".join(cells[row]).strip("-=_ "))
    if not rows.any():
        raise InputError(f"{name} is empty. Export the data again.")
    if source.guessed:
        notes.append(f"The text was read as {source.encoding}; set encoding if that is wrong.")
    columns = np.flatnonzero(filled[rows].any(axis=0))
    after_gap = (np.flatnonzero(np.diff(columns) > 1) + 1).tolist()
    lines = np.flatnonzero(rows) + 1
    return Grid(name, cells[np.ix_(rows, columns)], lines, delimiter, source, notes, after_gap=after_gap)


def read_grid(path: FilePath, layout: Layout) -> Grid:
    """The cells of the file at `path`."""
    return parse_grid(read_bytes(path), str(path), layout)
