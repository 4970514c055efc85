"""Tables as people save them: CSV in any dialect, xlsx, or a pandas DataFrame."""

import csv
import io
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from qkdrate._errors import InputError
from qkdrate.files._access import LARGEST_TEXT, decoded, writing
from qkdrate.study._values import setting_text

_FORMULA_STARTS = tuple("=+-@\t\r")
_DELIMITERS = ",;\t|"
_MOST_ROWS, _MOST_COLUMNS = 200_000, 256


class Row(NamedTuple):
    """One row, with the number by which the user can find it."""

    number: int
    cells: Sequence[Any]


IsHeader = Callable[[Sequence[Any]], bool]


def write_table(path: str | os.PathLike[str], rows: Sequence[Mapping[str, Any]]) -> None:
    """Write CSV, or TSV or xlsx if the name ends so."""
    cells, suffix = safe_cells(rows), Path(path).suffix.lower()
    with writing(path) as file:
        if suffix == ".xlsx":
            import openpyxl

            book = openpyxl.Workbook()
            for row in cells:
                # A spreadsheet would round a number of more than 15 digits.
                book.active.append([str(c) if isinstance(c, int) and c >= 1e15 else c for c in row])
            book.save(file)
        else:
            text = io.StringIO()
            csv.writer(text, "excel-tab" if suffix == ".tsv" else "excel").writerows(cells)
            file.write(text.getvalue().encode(errors="replace"))


def safe_cells(rows: Sequence[Mapping[str, Any]]) -> list[list[Any]]:
    """The header and the rows, with an apostrophe before text that could pass for a formula."""
    return [[_cell(value) for value in row] for row in (rows[0], *(r.values() for r in rows))]


def _cell(value: Any) -> Any:
    value = setting_text(value) if isinstance(value, tuple) else value
    is_risky = isinstance(value, str) and (value.lstrip() or value).startswith(_FORMULA_STARTS)
    return f"'{value}" if is_risky else value


def rows_of_frame(frame: Any) -> list[Row]:
    """The header and the rows of a DataFrame, numbered by position from 0."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    return [Row(-1, list(frame.columns)), *(Row(*each) for each in enumerate(cells))]


def rows_of_file(data: bytes, is_header: IsHeader) -> list[Row]:
    """The rows from the header on; empty if there is no header."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _rows_of_workbook(data, is_header)
    text = decoded(data).removesuffix("\x1a")
    lines = io.StringIO(text, newline=None).readlines()
    for skipped, line in enumerate(lines[:200]):
        for delimiter in _DELIMITERS:
            header = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))
            if is_header(header):
                return _checked_length(_delimited(lines, skipped, delimiter))
    return []


def _delimited(lines: list[str], skipped: int, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines[skipped:], delimiter=delimiter, skipinitialspace=True)
    start, width = skipped + 1, 0
    try:
        for cells in reader:
            width = width or len(cells)
            is_unended = skipped + reader.line_num == len(lines) and not lines[-1].endswith("\n")
            if is_unended and 1 < len(cells) < width:
                raise InputError(f"row {start} stops short; the file is truncated")
            yield Row(start, cells)
            start = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {start} is not valid CSV: {error}") from None


def _rows_of_workbook(data: bytes, is_header: IsHeader) -> list[Row]:
    import zipfile

    import openpyxl

    tables = {}
    try:
        if (
            sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).filelist)
            > LARGEST_TEXT
        ):
            raise InputError(f"the workbook is too large; the limit is {LARGEST_TEXT:,} bytes")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                cells = (row[:_MOST_COLUMNS] for row in sheet.iter_rows(values_only=True))
                rows = _checked_length(Row(n, row) for n, row in enumerate(cells, 1) if row)
                starts = [index for index, row in enumerate(rows) if is_header(row.cells)]
                if starts:
                    tables[sheet.title] = rows[starts[0] :]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"the file is truncated or is no xlsx workbook ({error})") from None
    if len(tables) > 1:
        raise InputError(
            f"the sheets {' and '.join(map(repr, tables))} each hold a table; keep one"
        )
    return next(iter(tables.values()), [])


def _checked_length(rows: Iterator[Row]) -> list[Row]:
    taken = list(islice(rows, _MOST_ROWS + 1))
    if len(taken) > _MOST_ROWS:
        raise InputError(f"the table has more than {_MOST_ROWS:,} rows")
    return taken
