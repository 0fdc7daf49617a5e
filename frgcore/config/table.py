"""Tables of points in CSV, as spreadsheets save them."""

import csv
import io
import os
import re
from typing import Any

from frgcore.config.text import as_number, has_decimal_comma, parse_number, plain, read_text
from frgcore.errors import InputError

MAX_ROWS = 100_000
MAX_COLUMNS = 100

Row = tuple[int, list[str]]  # the line number and the cells

_COMMENT = re.compile(r"(^|\s)#.*", re.DOTALL)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_WORD = re.compile(r"[^\W\d][\w .\-/\\$'\"()~:]*|[./~].*")
_NOT_FINITE = {"nan", "inf", "infinity", "n/a", "na", "null", "none"}


def read_table(path: str | os.PathLike) -> list[dict[str, Any]]:
    """One dict for each row below the header. Cells are numbers, booleans or words such as van_hove."""
    text = plain(read_text(path))
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter(text)
    rows = _without_titles(_rows(path, text, delimiter))
    if len(rows) < 2:
        raise InputError(f"{path}: the table needs a header row of parameter names, and a row for each point")
    names = _header(path, rows[0])
    return [_point(path, row, names, delimiter) for row in rows[1:]]


def _delimiter(text: str) -> str:
    lines = [line for line in text.split("\n", 200)[:200] if _COMMENT.sub("", line).strip()]
    last = _COMMENT.sub("", lines[-1] if lines else "").strip(" ")
    return next((mark for mark in ";\t|" if mark in last.strip()), ",")


def _rows(path: object, text: str, delimiter: str) -> list[Row]:
    lines = ("\n" if line.lstrip().startswith("#") else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS or len(rows) > MAX_ROWS:
                raise InputError(f"{path}: the limits are {MAX_ROWS} rows and {MAX_COLUMNS} columns")
            end = next((n + 1 for n, cell in enumerate(cells) if _is_comment(cell)), len(cells))
            cells = [(_COMMENT.sub("", cell) if _is_comment(cell) else cell).strip() for cell in cells[:end]]
            if any(cells):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    return rows


def _is_comment(cell: str) -> bool:
    """Spreadsheets write their errors as #REF! or #N/A."""
    return bool(_COMMENT.search(cell)) and not re.fullmatch(r"#[A-Z/0]+[!?]?|#+", cell.strip())


def _without_titles(rows: list[Row]) -> list[Row]:
    """A title is one cell above a header of several."""
    for n, (_, cells) in enumerate(rows[:5]):
        if sum(map(bool, cells)) > 1:
            return rows[n:] if all(_WORD.fullmatch(cell) for cell in cells if cell) else rows
    return rows


def _header(path: object, row: Row) -> list[str]:
    line, names = row
    for n, name in enumerate(names):
        if as_number(name) is not None:
            raise InputError(f"{path}, line {line}: the first row must name the parameters, but holds {name}")
        if name and name in names[:n]:
            raise InputError(f"{path}, line {line}: duplicate column {name!r}; keep one")
    return names


def _point(path: object, row: Row, names: list[str], delimiter: str) -> dict[str, Any]:
    line, cells = row
    if any(cell and (n >= len(names) or not names[n]) for n, cell in enumerate(cells)):
        hint = "; a decimal comma must be a point" if delimiter == "," else ""
        raise InputError(f"{path}, line {line}: a value stands in a column that has no name{hint}")
    point = {}
    for name, cell in zip(names, cells + [""] * len(names)):
        try:
            if name:
                point[name] = _value(cell, name, delimiter)
        except InputError as error:
            raise InputError(f"{path}, line {line}, column {name}: {error}") from None
    return point


def _value(cell: str, name: str, delimiter: str) -> Any:
    if not cell:
        raise InputError("the value is missing; is the file cut off?")
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    if cell.lower() == name.lower():
        raise InputError("the header is repeated here; remove the row")
    if as_number(cell) is None and _WORD.fullmatch(cell) and cell.lower() not in _NOT_FINITE:
        return cell
    # Semicolons mark a locale with decimal commas; only 1,000 could still mean either.
    if delimiter == ";" and has_decimal_comma(cell) and not _GROUPED.fullmatch(cell):
        cell = cell.replace(",", ".")
    return parse_number(cell)
