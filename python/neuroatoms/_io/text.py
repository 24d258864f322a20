"""Tables of numbers in CSV, TSV and plain text, as people and spreadsheets save them."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._types import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " "})
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
# What a spreadsheet writes for a failed cell, which is no comment.
_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/[AV]|###+(?=$|[,;\t]))")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_TIME = re.compile(r"(t|times?|timestamps?|zeit|temps|sec|secs|seconds|ms)(\b|_)", re.IGNORECASE)
_INDEX = re.compile(r"(|index|idx|n|samples?|row|unnamed: 0)", re.IGNORECASE)

Rows = list[tuple[int, list[str]]]
"""Line numbers and cells."""


@dataclass
class Table:
    samples: Array
    """(channels, times)."""
    ch_names: list[str] | None
    sfreq: float | None
    notes: list[str]


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so only channel names can come out wrong.
        text = content.decode("cp1252", "replace")
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.rstrip("\x1a").translate(_TYPOGRAPHY)


def _split(text: str, decimal: str | None) -> tuple[Rows, str]:
    lines = [pair for pair in enumerate(re.split(r"\r\n|\r|\n", text), 1) if pair[1].strip()]
    if not lines:
        raise ValueError("it is empty")
    probe = [re.sub(r'"[^"]*"', "0", line).strip() for _, line in lines[len(lines) // 2 :][:50]]
    if decimal == "," or any(re.search(r"\d,\d+\s+[-+\d]", line) for line in probe):
        candidates = ";\t|"
    else:
        candidates = ";\t|,"
    common = (mark for mark in candidates if 2 * sum(mark in line for line in probe) > len(probe))
    delimiter = next(common, " ")
    if delimiter == " " and any('"' in line and '",' in line for _, line in lines[-2:]):
        delimiter = ","
    rows: Rows = []
    for number, line in lines:
        # NumPy writes its header as a comment, so a comment may name the columns.
        comment = line.lstrip().startswith(("#", "%")) and not _ERROR.match(line.lstrip())
        line = line.lstrip("#% ") if comment else line
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise ValueError(f"line {number} cannot be split into columns ({error})") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (comment and (_is_data(cells) or (rows and _is_data(rows[-1][1])))):
            rows.append((number, cells))
    return rows, delimiter


def _is_data(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell) or _ERROR.match(cell)) for cell in cells)
    return 2 * numbers >= max(1, sum(map(bool, cells)))


def _body_start(rows: Rows) -> int:
    """The first row of samples. A title may hold numbers too, but not in the table's shape."""
    widths = Counter(len(cells) for _, cells in rows[-100:] if _is_data(cells))
    if not widths:
        raise ValueError("it has no rows of numbers")
    width = widths.most_common(1)[0][0]
    for index, (_, cells) in enumerate(rows):
        # pandas numbers the columns that have no name.
        numbered = any(
            cells[skipped:] == [str(base + column) for column in range(width - skipped)]
            for base in (0, 1)
            for skipped in ((0,) if _NUMBER.fullmatch(cells[0]) else (1,))
        )
        if numbered and width > 1 and index + 1 < len(rows):
            return index + 1
        if all(map(_NUMBER.fullmatch, cells)) or (len(cells) == width and _is_data(cells)):
            return index
    raise AssertionError("a row has the commonest width")


def _numeric_columns(
    rows: Rows, header: list[str] | None, notes: list[str]
) -> tuple[Rows, list[str] | None]:
    """The table without the columns that hold no number at all, such as remarks."""
    width = len(header or rows[0][1])
    is_text = [
        not any(_NUMBER.fullmatch(cell) for _, cells in rows for cell in cells[c : c + 1])
        for c in range(width)
    ]
    if not any(is_text):
        return rows, header
    notes += [
        f"left out column {c + 1}, which holds no numbers" for c in range(width) if is_text[c]
    ]

    def numeric(cells: list[str]) -> list[str]:
        return [cell for c, cell in enumerate(cells) if c >= width or not is_text[c]]

    return [(number, numeric(cells)) for number, cells in rows], header and numeric(header)


def _decimal_mark(rows: Rows) -> str:
    """The mark that the numbers themselves prove to be the decimal one."""
    doubtful = None
    for number, cells in rows:
        for cell in cells:
            marks = re.findall(r"[.,]", cell)
            if len(set(marks)) == 2:
                return str(marks[-1])
            if len(marks) > 1:
                return "," if marks[0] == "." else "."
            if marks and not _THOUSANDS.fullmatch(cell):
                return str(marks[0])
            if marks == [","]:
                doubtful = doubtful or (number, cell)
    if doubtful:
        raise ValueError(
            f"{doubtful[1]!r} on line {doubtful[0]} may have a decimal comma or a thousands "
            "separator; settle it with --decimal , or --decimal ."
        )
    return "."


def _parse(rows: Rows, decimal: str) -> Array:
    group = re.compile(
        rf"[-+]?\d{{1,3}}([{',' if decimal == '.' else '.'}' ]\d{{3}})+(?![\d,.' ]\D)"
    )

    def value(cell: str) -> float:
        if grouped := group.match(cell):
            cell = re.sub(r"[^-+\d]", "", grouped[0]) + cell[grouped.end() :]
        if "_" in cell or ("." in cell and decimal == ","):
            raise ValueError(cell)
        return float(cell.replace(decimal, "."))

    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    table = np.empty((len(rows), width))
    for out, (number, cells) in zip(table, rows, strict=True):
        if len(cells) != width:
            raise ValueError(
                f"line {number} has {len(cells)} values and the others have {width}; "
                "complete or delete it"
            )
        for column, cell in enumerate(cells):
            try:
                out[column] = value(cell)
            except ValueError:
                out[column] = np.nan
            if not np.isfinite(out[column]):
                raise ValueError(
                    f"line {number}, column {column + 1} holds {cell[:40]!r}, which is not a "
                    "finite number; mend or delete that line or column"
                )
    return table


def _rate(times: Array, label: str | None) -> float | None:
    """The sampling rate that a time column gives, if its unit is known."""
    step = (times[-1] - times[0]) / (len(times) - 1)
    astray = np.abs(np.diff(times) - step)
    if not step > 0 or astray.max() > 0.6 * step:
        raise ValueError(
            f"its times do not advance evenly (at {times[astray.argmax()]:g}); "
            "split the file at the gap, or delete the time column and give --sfreq"
        )
    words = set(re.findall(r"[a-z]+", (label or "").lower()))
    if words & {"ms", "msec", "milliseconds"}:
        step /= 1000
    elif not words & {"s", "sec", "secs", "seconds"} and step >= 0.1:
        return None
    return float(f"{1 / step:.5g}")


def _is_clock(column: Array) -> bool:
    steps = np.diff(column)
    return len(column) > 8 and bool(np.abs(steps - steps.mean()).max() < 0.3 * steps.mean())


def _join_decimal_commas(rows: Rows, header: list[str] | None, decimal: str | None) -> Rows:
    """Two whole numbers around a comma may be one column with decimal commas."""
    if decimal or not all(
        re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", ",".join(cells)) for _, cells in rows
    ):
        return rows
    if header is None:
        raise ValueError(
            f"{','.join(rows[0][1])!r} on line {rows[0][0]} may be two columns or one with a "
            "decimal comma; settle it with --decimal . or --decimal ,"
        )
    return [(n, [",".join(cells)]) for n, cells in rows] if len(header) == 1 else rows


def read_table(content: bytes, rows_are: str | None = None, decimal: str | None = None) -> Table:
    """Reads a table, or raises a ValueError that names the line and the remedy."""
    rows, delimiter = _split(_decode(content), decimal)
    first = _body_start(rows)
    above, rows = [cells for _, cells in rows[:first]], rows[first:]
    if delimiter == ",":
        fitting = [cells for cells in above if len(cells) == 2] or above
        rows = _join_decimal_commas(rows, fitting[0] if fitting else None, decimal)
    width = len(rows[-1][1])
    # A title has fewer cells than the table, and a row of units comes after the names.
    header = next((cells for cells in above if len(cells) == width), None)
    if width == 1 and above:
        header = above[-1] if len(above[-1]) == 1 else None
    elif header is None and above and delimiter != " " and len(above[-1]) > width:
        header = above[-1]
    notes: list[str] = []

    if rows_are == "channels" or (rows_are is None and width > len(rows)):
        header = None
        if not any(_NUMBER.fullmatch(cells[0]) for _, cells in rows):
            header, rows = [cells[0] for _, cells in rows], [(n, cells[1:]) for n, cells in rows]
        table = _parse(rows, decimal or _decimal_mark(rows)).T
        notes.append("took each row as a channel")
    else:
        rows, header = _numeric_columns(rows, header, notes)
        table = _parse(rows, decimal or _decimal_mark(rows))
    if header and len(header) != table.shape[1]:
        header = None
    if not table.size:
        raise ValueError("it has no rows of numbers")

    sfreq, kept = None, list(range(table.shape[1]))
    for column in list(kept) if len(table) > 1 else []:
        label = header[column] if header else None
        named_time = label is not None and bool(_TIME.match(label))
        counts = label is None or bool(_INDEX.fullmatch(label))
        leads = column == kept[0] or (label is not None and counts)
        if len(kept) > 1 and (named_time or (leads and _is_clock(table[:, column]))):
            sfreq = _rate(table[:, column], label) or sfreq
            kept.remove(column)
            notes.append(f"took column {column + 1} as time, not as a channel")
    names = [header[column] for column in kept] if header else None
    if names and (len(set(names)) < len(names) or not all(names)):
        names = None
    return Table(np.ascontiguousarray(table.T[kept]), names, sfreq, notes)
