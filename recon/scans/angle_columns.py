"""Which column of a table holds the angles, and its numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recon.scans.labels import is_other_unit, unit_in
from recon.scans.names import is_about_angles, is_other_quantity, words
from recon.support.text import parse_number
from recon.support.units import ANGLES, angle_unit

_CELL = re.compile(
    r"('?)([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*([^\d\s][^\d]{0,15}?)??(?:\1|(?<=\d))",
    re.IGNORECASE,
)
_COUNTERS = {"index", "idx", "view", "frame", "projection", "image", "number", "no", "nr", "n", "i"}


@dataclass(frozen=True)
class Row:
    """The cells of a line, and its number in the file."""

    line: int
    cells: list[str]

    @property
    def numeric(self) -> frozenset[int]:
        return frozenset(i for i, cell in enumerate(self.cells) if measure(cell))


def measure(cell: str) -> tuple[str, str] | None:
    """The number and the unit, which may be empty, of a cell that can be an angle."""
    if not (found := _CELL.fullmatch(cell)):
        return None
    unit = angle_unit(found[3]) if found[3] else ""
    return None if unit is None else (found[2], unit)


def counts(values: np.ndarray) -> bool:
    """Whether the values go up by one, as an index does."""
    return bool(values[0] % 1 == 0 and (np.diff(values) == 1).all())


def check_filled(path: Path, header: list[str], body: list[Row]) -> None:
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


def angle_column(path: Path, header: list[str], body: list[Row]) -> tuple[int, str, list[Row]]:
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
        column: numbers(path, [(row.line, row.cells[column]) for row in whole], False)[0]
        for column in sorted(numeric)
    }
    titles = dict(enumerate(header))
    if indexed and len(table) == 1 and counts(table[only := min(table)]):
        title = titles.get(only, "")
        if not is_about_angles(title) and not unit_in(title):
            raise ValueError(f"{path} has an index but no angles; add them as a column")
    varying = [column for column, values in table.items() if np.ptp(values)] or list(table)
    units = {
        column: numbers(path, [(whole[0].line, whole[0].cells[column])], False)[1]
        for column in table
    }
    named, others = _by_title({c: titles.get(c, "") for c in table}, units, varying)
    possible = [column for column in varying if column not in others]
    if not named and others and all(counts(table[c]) and c == min(table) for c in possible):
        names = " and ".join(repr(titles[c]) for c in others)
        raise ValueError(f"{path} has no column of angles, only {names}; add one headed 'angle'")
    # With the angles in steps of 1 too, the index is the one in front.
    choices = named or [c for c in possible if not counts(table[c])] or possible[-1:]
    if not named and any(is_other_quantity(word) for word in words(unplaced)):
        choices = [c for c in possible if c != min(table) or not counts(table[c])] or choices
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
        if counter and len(whole) == len(body) and counts(np.sort(values)):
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


def numbers(
    path: Path, cells: list[tuple[int, str]], strict: bool = True
) -> tuple[np.ndarray, str]:
    """The values of one column, and the unit that is written after them."""
    parts = [measure(cell) for _, cell in cells]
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
            pointed = text.replace(",", ".") if decimal and measure(text) else text
            values.append(parse_number(pointed))
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {str(error)[:200]}") from None
    units = sorted({part[1] for part in parts if part and part[1]})
    if len(units) > 1:
        names = " and ".join(ANGLES[unit][1] for unit in units)
        raise ValueError(f"{path} mixes {names}; write all angles in one unit")
    return np.array(values), "".join(units)
