"""Lists of angles in text and CSV files, as people and spreadsheets save them."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from recon.scans.angle_columns import Row, angle_column, check_filled, counts, measure, numbers
from recon.scans.formats import kind_of
from recon.scans.found import Listed
from recon.scans.labels import is_other_unit, may_be_remark, unit_in, unit_in_name
from recon.scans.matlab import angles_in, is_matlab
from recon.scans.names import is_about_angles, is_other_quantity, words
from recon.scans.raw import npy_stack
from recon.support.text import read_lines
from recon.support.units import angle_unit

_SPOILT = re.compile(r"[+-]?(nan|inf)|#?n/a|#[a-z/0]+[!?]|\([\d.,]+\)|[\d.,]+-", re.IGNORECASE)


def read_angle_list(path: Path) -> Listed:
    """The angles of a file, in its order. An error names the line."""
    if kind_of(path) == "npy":
        stack, _ = npy_stack(path)
        if sorted(stack.shape)[1] > 1:
            raise ValueError(f"{path} must hold one angle a view, but has more than one column")
        values = np.load(path).ravel().astype(float)
        return Listed(str(path), values, unit_in_name(path.stem), stack.files)
    if is_matlab(path):
        return angles_in(path)
    text: dict[int, str] = {}
    comments: list[str] = []
    wrapped = False
    for number, line in enumerate(read_lines(path), 1):
        line, *comment = re.split(r"^\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)|\s#\s", line, maxsplit=1)
        comments += comment if not text else []
        # Brackets come along when a list is printed from Python or MATLAB, over several lines too.
        if assigned := re.match(r"\s*(\w+)\s*=\s*\[", line):
            comments.append(assigned[1])
        line, opened = re.subn(r"^\s*(\w+\s*=\s*)?\[(?=[\s\d.+-]|$)", "", line)
        line, closed = re.subn(r"(?<![^\d\s.,;])\];?\s*$", "", line)
        wrapped = wrapped or opened > closed
        if re.search(r"\w", line) and not line.lower().startswith("sep="):
            text[number] = line
    delimiter = _delimiter(path, list(text.values()))
    rows = [Row(number, _split(line, delimiter)) for number, line in text.items()]
    above, body = _table(path, rows)
    flat = wrapped or len(body) == 1
    if flat:
        cells = [(row.line, cell) for row in body for cell in row.cells if cell]
        title = "" if measure(cells[0][1]) or not is_about_angles(cells[0][1]) else cells.pop(0)[1]
        after: set[str] = set()
    else:
        header = _header(above, body, comments, text, delimiter)
        if delimiter != " ":  # or a title's words would pass for columns
            check_filled(path, header, body)
            if any(map(is_other_quantity, header)):  # no title, though its last columns are empty
                header = header[: max(2, *(len(row.cells) for row in body))]
        column, title, body = angle_column(path, header, body)
        cells = [(row.line, "".join(row.cells[column : column + 1])) for row in body]
        after = {"".join(row.cells[column + 1 : column + 2]) for row in body}
        if title:  # The other titles speak of their own columns.
            above, comments = (above[:-1], comments) if above else ([], comments[:-1])
    values, unit = numbers(path, cells)
    heading = [*comments, *(text[row.line].strip(' \t,;"') for row in above)]
    unit = unit or unit_in(title, title=True) or _unit_above(heading)
    # The same word after every number is their unit, even one that is not known.
    if not unit and len(after) == 1 and (word := after.pop()).isalpha():
        unit = word if angle_unit(word) or (delimiter == " " and not title) else ""
    lines = None if flat else np.array([line for line, _ in cells])
    remark = bool(unit) and may_be_remark(unit, [title, *heading])
    unit = unit or unit_in_name(path.stem)
    return Listed(str(path), values, unit, (path.absolute(),), lines, may_be_remark=remark)


def _unit_above(heading: list[str]) -> str:
    """The unit in the nearest line that states one. The last line may be a column's title."""
    last = heading[-1] if heading else ""
    if is_other_quantity(last) and is_other_unit(unit := unit_in(last, title=True)):
        return unit if len(words(last)) < 4 and not re.search(r"\d", last) else ""
    # A line about the angles comes before one about anything else.
    lines = sorted(reversed(heading), key=lambda line: not is_about_angles(line))
    return next(filter(None, (unit_in(line) for line in lines if not is_other_quantity(line))), "")


def _header(
    above: list[Row], body: list[Row], comments: list[str], text: dict[int, str], delimiter: str
) -> list[str]:
    """The titles of the columns, each with its unit."""
    line = text[above[-1].line] if above else "".join(comments[-1:])
    titles, width = _split(line, delimiter), max(len(row.cells) for row in body)
    if delimiter == " " and len(titles) != width:  # Titles have spaces too.
        for gap in r"\s{2,}|\t", r"\s+(?![\s(\[])", r"\s*[,;]\s*":
            if len(parts := re.split(gap, line.strip())) == width:
                return parts
    names = above[-2].cells if len(above) > 1 else []
    short = all(len(words(title)) < 3 and not is_about_angles(title) for title in titles)
    only_units = all(is_other_unit(title) or not words(title) for title in titles)
    only_units = any(map(angle_unit, titles)) or (only_units and any(map(is_other_unit, titles)))
    if 1 < len(titles) <= len(names) <= width and short and only_units:
        units = [title.strip("()[]") for title in titles] + [""] * width
        return [f"{name} ({unit})" for name, unit in zip(names, units, strict=False)]
    return titles


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(
            r"(?<=\d)\s+(?=([^\d\s,\"']+))", lambda gap: "" if angle_unit(gap[1]) else gap[0], line
        )
        return [cell.strip('"').removesuffix(",") for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell of more than 128 kB
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(path: Path, lines: list[str]) -> str:
    """What divides the columns, judged by the lines with digits, and not by a title."""
    data = [line.strip() for line in lines if re.search(r"\d", line)]
    data = [line for line in data if not re.search(r"[^\W\d_]{4}", line)] or data
    bare = [re.sub(r'"[^"]*"', "0", line) for line in data]
    for mark in ";\t|":
        if 2 * sum(mark in line for line in bare) > len(bare):
            return mark
    if any(re.search(r"[\w.]\s+[+-]?\d+,\d", line) for line in bare[len(bare) > 1 :]):
        return " "
    if not any("," in line for line in bare[len(bare) // 2 :]):
        return " "
    if len(bare) == 1:
        return ","
    bare = bare if re.fullmatch(r"[\d\s.,+-]+", bare[0]) else bare[1:]
    if not all(measure(line) and "." not in line and line[0] != "," for line in bare):
        return ","
    pairs = [line.split(",") for line in bare if re.fullmatch(r"\d+,(0|[1-9]\d*)", line)]
    if len(pairs) < sum(bool(measure(line)) for line in bare):
        return " "
    return "," if _are_two_columns(path, lines, pairs) else " "


def _are_two_columns(path: Path, lines: list[str], pairs: list[list[str]]) -> bool:
    """Whether 1,2 is view 1 at 2 degrees, or 1.2 degrees."""
    header = [line for line in lines if not re.search(r"\d", line)][-1:]
    names = _split(header[0], ",") if header else []
    if len(names) == 2 and any(map(is_about_angles, names)):
        return True
    left, right = np.array(pairs, float).T
    decimals = np.array([".".join(pair) for pair in pairs], float)
    if not np.ptp(right) or not (counts(left) or counts(right)):
        return False
    columns = _even(right) if counts(left) else _even(left)
    if columns != _even(decimals):
        return columns
    raise ValueError(
        f"{path}: {','.join(pairs[1])} may be an index and an angle, or one angle with a decimal "
        "comma; add the header index,angle, or write decimal points"
    )


def _even(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps.size > 1 and np.ptp(steps) < 0.02 * abs(steps.mean()))


def _table(path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The lines above the data, and those from the first that is like most to the last."""
    # Later lines win a tie, since a title comes first.
    shapes = Counter((row.numeric, len(row.cells)) for row in reversed(rows) if row.numeric)
    if not shapes:
        raise ValueError(f"{path} holds no angles; write one number on each line")
    (numeric, width), _ = shapes.most_common(1)[0]

    def is_data(row: Row) -> bool:
        if row.numeric and len(row.numeric) == sum(map(bool, row.cells)):
            return True
        # A spoilt first or last row must be reported, and not pass for a title.
        if len(row.cells) <= width and 0 in numeric & row.numeric:
            return True
        if len(row.cells) <= width and any(map(_SPOILT.fullmatch, row.cells)):
            return True
        return numeric <= row.numeric and (len(row.cells) <= width or width > 1)

    data = [index for index, row in enumerate(rows) if is_data(row)]
    if len(data) > 1 and numeric == {0, 1} and rows[data[0]].cells == ["", "0"]:
        del data[0]  # the header that pandas writes for a column with no name
    return rows[: data[0]], rows[data[0] : data[-1] + 1]
