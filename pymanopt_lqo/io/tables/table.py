"""Columns of numbers under their titles, as people and spreadsheets write them."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._common import Array
from ..formats.text import check_expansion, plain, whole_text
from ..formats.variables import Refusal, parsing

# A line's number, and its cells.
Row = tuple[int, list[str]]

_COMMENT = re.compile(r"\s*(#(?!N/?[AV]|DIV|VALUE|REF|NUM|NAME)|[%!$]|\*\*|//)")
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")
_MISSING = re.compile(r"(?i)n/?a|nan|null|none|\?|#\S*")
# By the decimal mark. The other one, a blank or an apostrophe may stand between thousands.
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}([{other}' ]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass
class Table:
    """Rows of equal length.

    Attributes:
        titles: One for each column, which may be empty.
        heading: All the words above the numbers.
        may_be_split: Whether the commas between the columns could as well be decimal ones.
    """

    rows: list[Row]
    titles: list[str]
    heading: str
    may_be_split: bool

    @classmethod
    def read(cls, path: Path, memory_limit: float) -> Table:
        check_expansion(path, memory_limit)
        with parsing("the file"):
            if is_workbook(path):
                rows, mark = _sheet(path), ""
            else:
                rows, mark = _lines(whole_text(path, memory_limit))
        rows = [row for row in rows if any(row[1])]
        data = [row for row in rows if not _COMMENT.match(row[1][0])]
        counts = Counter(sum(map(_is_value, cells)) for _, cells in data)
        usual = max(counts.keys() - {0}, key=lambda n: (counts[n], n), default=0)
        if not usual:
            raise Refusal("it holds no numbers")
        start = _first_line(data, usual)
        above, data = [cells for n, cells in rows if n < start], [x for x in data if x[0] >= start]
        width = max(len(cells) for _, cells in data)
        filled = sorted({j for _, cells in data for j, cell in enumerate(cells) if cell})
        # Where blanks part the cells, a sentence must not pass for titles.
        most = width if mark == " " else math.inf
        headers = [cells for cells in above if filled[-1] < len(cells) <= most][-2:]
        if len(headers) == 2 and len(filled) > 1 and not any(headers[0][1:]):
            del headers[0]  # the table's own title, in the first cell
        filled = sorted(
            {
                *filled,
                *(j for cells in headers[-1:] for j in range(filled[0], width) if _cell(cells, j)),
            }
        )
        titles = [" ".join(_cell(cells, j) for cells in headers).strip() for j in filled]
        has_points = any("." in cell for _, cells in data for cell in cells)
        return cls(
            [(n, [_cell(cells, j) for j in filled]) for n, cells in data],
            titles,
            " ".join(" ".join(cells) for cells in above),
            mark == "," and not (has_points or any(titles)),
        )

    def titled(self, pattern: str) -> list[int]:
        return [
            j for j, title in enumerate(self.titles) if re.search(pattern, title, re.IGNORECASE)
        ]

    def is_remark(self, column: int) -> bool:
        """Whether it has words, and no number."""
        cells = [cells[column] for _, cells in self.rows]
        return any(cells) and not any(map(_is_value, cells))

    def counts_rows(self) -> bool:
        """Whether the first column is 0, 1, 2, … or 1, 2, 3, …"""
        first = [cells[0] for _, cells in self.rows]
        return any(first == [str(i + start) for i in range(len(first))] for start in (0, 1))

    def numbers(self, columns: list[int]) -> Array:
        """With the one decimal mark that fits them all."""
        cells = [(n, cells[j]) for n, cells in self.rows for j in columns]
        for n, cell in cells:
            if not _NUMBER.fullmatch(plain(cell)):
                raise Refusal(f"line {n} has {cell[:40]!r} where a number belongs")
        cells = [(n, plain(cell)) for n, cell in cells]
        misfits = {
            mark: next(((n, cell) for n, cell in cells if not form.fullmatch(cell)), None)
            for mark, form in _WRITTEN.items()
        }
        comma = next(((n, cell) for n, cell in cells if "," in cell), None)
        if all(misfits.values()) or (comma and not any(misfits.values())):
            n, cell = misfits["."] or comma or cells[0]
            raise Refusal(
                f"line {n} has {cell!r}, whose decimal mark is not clear; use one mark throughout, "
                "and none between thousands"
            )
        marks = ", '" if misfits["."] is None else ". '"
        cleaned = str.maketrans(",", ".", marks)
        values = np.array([cell.translate(cleaned) for _, cell in cells], float)
        return values.reshape(len(self.rows), len(columns))

    def split_refusal(self) -> Refusal:
        return Refusal(
            f"line {self.rows[0][0]} has commas that may be decimal ones or may part columns; "
            "give each column a title, or write decimal points"
        )


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(plain(cell)) or _MISSING.fullmatch(cell))


def _first_line(rows: list[Row], usual: int) -> int:
    """Of the numbers. A row with one bad cell counts, unless titles follow it."""
    doubtful: list[int] = []
    for number, cells in rows:
        values = sum(map(_is_value, cells))
        if values >= min(usual, 2):
            break
        if not values:
            doubtful = []
        elif sum(map(bool, cells)) - values <= 1:
            doubtful.append(number)
    return min([number, *doubtful])


def _lines(text: str) -> tuple[list[Row], str]:
    """The cells, and what parts them."""
    lines = text.replace("\xa0", " ").splitlines()
    numeric = [x for x in lines if re.match(r"[\s\"',;|]*[-+\u2212]?[.,]?\d", x)]
    numeric = numeric or lines  # each row may start with its name
    sample = re.sub(r'"[^"]*"', "0", "\n".join(x.partition(" #")[0].strip() for x in numeric))
    mark = next((x for x in ";|\t" if x in sample), "")
    if not mark:
        has_blanks = re.search(r"\d +[-+\u2212.\d]", sample)
        # A whole number among the lines shows that the others have decimal commas.
        commas = {line.count(",") for line in sample.split("\n")}
        is_one_column = "." not in sample and commas == {0, 1}
        mark = "," if "," in sample and not (has_blanks or is_one_column) else " "
    if mark == "\t" and re.search(r",\t|\t,", sample):
        mark = ","
    rows = []
    for number, line in enumerate(lines, 1):
        line = re.sub(r"(?<=\d)\s+#(?![A-Z]).*", "", line)
        if mark == " ":  # a unit in brackets stays with its title
            cells = re.findall(r'"[^"]*"|(?:^\s*[#%!$] +)?\S+(?: +[(\[][^)\]]*[)\]])?', line)
        else:
            cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
        rows.append((number, [cell.strip("\"' \t") for cell in cells]))
    return rows, "" if re.search(r",\s", sample.replace(",\n", "")) else mark


def _sheet(path: Path) -> list[Row]:
    import openpyxl  # slow to import

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {
            sheet.title: [
                (number, ["" if x is None else str(x).strip() for x in cells])
                for number, cells in enumerate(sheet.iter_rows(values_only=True), 1)
            ]
            for sheet in book.worksheets
        }
    filled = [
        name
        for name, rows in sheets.items()
        if any(any(map(_NUMBER.fullmatch, x)) for _, x in rows)
    ]
    if len(filled) > 1:
        raise Refusal(f"the sheets {' and '.join(filled)} all hold numbers; keep one")
    return sheets[filled[0]] if filled else []
