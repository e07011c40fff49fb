"""Lists of angles in text and CSV files, as people and spreadsheets save them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recon.scans.formats import kind_of
from recon.scans.found import Listed
from recon.scans.labels import is_other_unit, unit_in, unit_in_name
from recon.scans.names import is_about_angles, is_other_quantity, words
from recon.scans.raw import npy_stack
from recon.text import parse_number, read_lines
from recon.units import ANGLES, angle_unit

_CELL = re.compile(
    r"('?)([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*([^\d\s][^\d]{0,15}?)??(?:\1|(?<=\d))",
    re.IGNORECASE,
)
_SPOILT = re.compile(r"[+-]?(nan|inf)|#?n/a|#[a-z/0]+[!?]|\([\d.,]+\)|[\d.,]+-", re.IGNORECASE)
_COUNTERS = {"index", "idx", "view", "frame", "projection", "image", "number", "no", "nr", "n", "i"}


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def numeric(self) -> frozenset[int]:
        return frozenset(i for i, cell in enumerate(self.cells) if _measure(cell))


def _measure(cell: str) -> tuple[str, str] | None:
    """The number and the unit, which may be empty, of a cell that can be an angle."""
    if not (found := _CELL.fullmatch(cell)):
        return None
    unit = angle_unit(found[3]) if found[3] else ""
    return None if unit is None else (found[2], unit)


def read_angle_list(path: Path) -> Listed:
    """The angles of a file, in its order. An error names the line."""
    if kind_of(path) == "npy":
        stack, _ = npy_stack(path)
        if sorted(stack.shape)[1] > 1:
            raise ValueError(f"{path} must hold one angle a view, but has more than one column")
        values = np.load(path).ravel().astype(float)
        return Listed(str(path), values, unit_in_name(path.stem), stack.files)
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
    rows = [_Row(number, _split(line, delimiter)) for number, line in text.items()]
    above, body = _table(path, rows)
    flat = wrapped or len(body) == 1
    if flat:
        cells = [(row.line, cell) for row in body for cell in row.cells if cell]
        title = "" if _measure(cells[0][1]) or not is_about_angles(cells[0][1]) else cells.pop(0)[1]
        after: set[str] = set()
    else:
        header = _header(above, body, comments, text, delimiter)
        if delimiter != " ":  # or a title's words would pass for columns
            _check_filled(path, header, body)
            if any(map(is_other_quantity, header)):  # no title, though its last columns are empty
                header = header[: max(2, *(len(row.cells) for row in body))]
        column, title, body = _angle_column(path, header, body)
        cells = [(row.line, "".join(row.cells[column : column + 1])) for row in body]
        after = {"".join(row.cells[column + 1 : column + 2]) for row in body}
        if title:  # The other titles speak of their own columns.
            above, comments = (above[:-1], comments) if above else ([], comments[:-1])
    values, unit = _numbers(path, cells)
    heading = [*comments, *(text[row.line].strip(' \t,;"') for row in above)]
    unit = unit or unit_in(title, title=True) or _unit_above(heading)
    # The same word after every number is their unit, even one that is not known.
    if not unit and len(after) == 1 and (word := after.pop()).isalpha():
        unit = word if angle_unit(word) or (delimiter == " " and not title) else ""
    lines = None if flat else np.array([line for line, _ in cells])
    return Listed(str(path), values, unit or unit_in_name(path.stem), (path.absolute(),), lines)


def _unit_above(heading: list[str]) -> str:
    """The unit in the nearest line that states one. The last line may be a column's title."""
    last = heading[-1] if heading else ""
    if is_other_quantity(last) and is_other_unit(unit := unit_in(last, title=True)):
        return unit if len(words(last)) < 4 and not re.search(r"\d", last) else ""
    # A line about the angles comes before one about anything else.
    lines = sorted(reversed(heading), key=lambda line: not is_about_angles(line))
    return next(filter(None, (unit_in(line) for line in lines if not is_other_quantity(line))), "")


def _header(
    above: list[_Row], body: list[_Row], comments: list[str], text: dict[int, str], delimiter: str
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
    if not all(_measure(line) and "." not in line and line[0] != "," for line in bare):
        return ","
    pairs = [line.split(",") for line in bare if re.fullmatch(r"\d+,(0|[1-9]\d*)", line)]
    if len(pairs) < sum(bool(_measure(line)) for line in bare):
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
    if not np.ptp(right) or not (_counts(left) or _counts(right)):
        return False
    columns = _even(right) if _counts(left) else _even(left)
    if columns != _even(decimals):
        return columns
    raise ValueError(
        f"{path}: {','.join(pairs[1])} may be an index and an angle, or one angle with a decimal "
        "comma; add the header index,angle, or write decimal points"
    )


def _even(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps.size > 1 and np.ptp(steps) < 0.02 * abs(steps.mean()))


def _counts(values: np.ndarray) -> bool:
    return bool(values[0] % 1 == 0 and (np.diff(values) == 1).all())


def _table(path: Path, rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """The lines above the data, and those from the first that is like most to the last."""
    # Later lines win a tie, since a title comes first.
    shapes = Counter((row.numeric, len(row.cells)) for row in reversed(rows) if row.numeric)
    if not shapes:
        raise ValueError(f"{path} holds no angles; write one number on each line")
    (numeric, width), _ = shapes.most_common(1)[0]

    def is_data(row: _Row) -> bool:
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


def _check_filled(path: Path, header: list[str], body: list[_Row]) -> None:
    """Refuse an empty column of angles, or another column would be taken in its place."""
    filled = {column for row in body for column in row.numeric}
    named = [
        column
        for column, title in enumerate(header)
        if (is_about_angles(title) or angle_unit(unit_in(title))) and not is_other_quantity(title)
    ]
    others = {column for column, title in enumerate(header) if is_other_quantity(title)}
    if named and not filled.intersection(named) and (len(filled) > 1 or filled & others):
        title = header[named[0]]
        bare = all(is_about_angles(word) or angle_unit(word) for word in words(title))
        if bare or others or angle_unit(unit_in(title)):
            raise ValueError(f"{path}: the column {title!r} holds no numbers; fill in the angles")


def _angle_column(path: Path, header: list[str], body: list[_Row]) -> tuple[int, str, list[_Row]]:
    """The column of the angles, its title, and the rows in the order of the views."""
    numeric, _ = Counter(row.numeric for row in body).most_common(1)[0]
    width = max(len(row.cells) for row in body)
    indexed = _COUNTERS & set(words(" ".join(header)))
    unplaced = " ".join(header) if len(header) > width > 1 else ""
    if width == 1 or len(header) > width:
        header = []
    for row in body:
        if extra := row.numeric - numeric - set(range(len(header))):
            raise ValueError(
                f"{path}, line {row.line}: {row.cells[min(extra)]} is in a column that most lines "
                "lack; write one angle on each line, with a decimal point"
            )
    whole = [row for row in body if numeric <= row.numeric]
    table = {
        column: _numbers(path, [(row.line, row.cells[column]) for row in whole], False)[0]
        for column in sorted(numeric)
    }
    titles = dict(enumerate(header))
    if indexed and len(table) == 1 and _counts(table[only := min(table)]):
        title = titles.get(only, "")
        if not is_about_angles(title) and not unit_in(title):
            raise ValueError(f"{path} has an index but no angles; add them as a column")
    varying = [column for column, values in table.items() if np.ptp(values)] or list(table)
    units = {
        column: _numbers(path, [(whole[0].line, whole[0].cells[column])], False)[1]
        for column in table
    }
    named, others = _by_title({c: titles.get(c, "") for c in table}, units, varying)
    possible = [column for column in varying if column not in others]
    if not named and others and all(_counts(table[c]) and c == min(table) for c in possible):
        names = " and ".join(repr(titles[c]) for c in others)
        raise ValueError(f"{path} has no column of angles, only {names}; add one headed 'angle'")
    # With the angles in steps of 1 too, the index is the one in front.
    choices = named or [c for c in possible if not _counts(table[c])] or possible[-1:]
    if not named and any(is_other_quantity(word) for word in words(unplaced)):
        choices = [c for c in possible if c != min(table) or not _counts(table[c])] or choices
    if len(choices) > 1 and not named and len(whole) < len(body):
        choices = choices[-1:]  # whichever it is, the faulty line is reported next
    if len(choices) > 1:
        names = " and ".join(
            f"{c + 1} ({titles[c]!r})" if titles.get(c) else str(c + 1) for c in choices
        )
        names += f" under {unplaced!r}" if unplaced else ""
        raise ValueError(
            f"{path}: columns {names} may each be the angles; "
            "keep one, or add a header that calls only that one 'angle'"
        )
    for column, values in table.items():
        counter = column != choices[0] and _COUNTERS & set(words(titles.get(column, "")))
        if counter and len(whole) == len(body) and _counts(np.sort(values)):
            body = [body[index] for index in np.argsort(values)]
            break
    return choices[0], titles.get(choices[0], ""), body


def _by_title(
    titles: dict[int, str], written: dict[int, str], varying: list[int]
) -> tuple[list[int], list[int]]:
    """The columns that a name or a unit marks as angles, and those marked as something else."""
    units = {c: written[c] or unit_in(title, title=True) for c, title in titles.items()}
    others = [c for c in titles if is_other_quantity(titles[c]) or is_other_unit(units[c])]
    rest = [column for column in titles if column not in others]
    angular = [column for column in rest if angle_unit(units[column])]
    named = [column for column in rest if is_about_angles(titles[column])]
    if angular:  # Then motor steps and the number of the rotation are no rivals.
        counters = {c for c in named if _COUNTERS & set(words(titles[c]))}
        named = [c for c in named if c in angular or not (units[c] or c in counters)]
    plain = [c for c in angular if {"angle", "angles", "theta", "winkel"} & set(words(titles[c]))]
    marked = sorted({*named, *angular})
    marked = [column for column in marked if column in varying] or marked
    named = [column for column in named if column in marked]
    return named if set(plain) & set(named) else marked, others


def _numbers(
    path: Path, cells: list[tuple[int, str]], strict: bool = True
) -> tuple[np.ndarray, str]:
    """The values of one column, and the unit that is written after them."""
    parts = [_measure(cell) for _, cell in cells]
    texts = [part[0] if part else cell for part, (_, cell) in zip(parts, cells, strict=True)]
    # 1,125 has a decimal comma, unless it stands among numbers such as 990 or 0.5.
    commas = [text for text in texts if "," in text]
    decimal = len(commas) >= len(texts) - 1 or not strict
    decimal = decimal or not all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text) for text in commas)
    values = []
    for (line, _), text in zip(cells, texts, strict=True):
        if not text:
            raise ValueError(f"{path}, line {line}: the angle is missing; fill it in")
        try:
            pointed = text.replace(",", ".") if decimal and _measure(text) else text
            values.append(parse_number(pointed))
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {str(error)[:200]}") from None
    units = sorted({part[1] for part in parts if part and part[1]})
    if len(units) > 1:
        names = " and ".join(ANGLES[unit][1] for unit in units)
        raise ValueError(f"{path} mixes {names}; write all angles in one unit")
    return np.array(values), "".join(units)
