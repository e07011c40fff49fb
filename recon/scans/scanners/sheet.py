"""The INI files in which scanners describe a scan."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from recon.support.text import decode, parse_number

_LARGEST = 1 << 22
_LEAST, _MOST = 1e-12, 1e12


def _plain(name: str) -> str:
    return re.sub(r"\s", "", name).casefold().replace("\u03bc", "u")


def text_of(path: Path, limit: int = _LARGEST) -> str:
    """The start of a file, in whatever code page."""
    with path.open("rb") as file:
        return decode(file.read(limit)).replace("\ufeff", "").replace("\u2212", "-")


@dataclass(frozen=True)
class Sheet:
    """One section of a file; `sheet["Name"]` is another. Case and spaces in names do not count."""

    path: Path
    sections: dict[str, dict[str, list[str]]]
    name: str = ""

    @classmethod
    def read(cls, path: Path) -> Self:
        # Not configparser, which refuses repeated keys and joins indented lines.
        sections: dict[str, dict[str, list[str]]] = {}
        section: dict[str, list[str]] = {}
        for line in re.split(r"[\r\n\0\x1a]+", text_of(path)):
            key, equals, value = line.strip().partition("=")
            if key.startswith("[") and "]" in key:
                section = sections.setdefault(_plain(key[1 : key.index("]")]), {})
            elif equals and (value := value.strip().strip('"')):
                section.setdefault(_plain(key), []).append(value)
        return cls(path, sections)

    def __getitem__(self, name: str) -> Self:
        return replace(self, name=name)

    def _values(self, key: str) -> list[str]:
        return self.sections.get(_plain(self.name), {}).get(_plain(key), [])

    def text(self, key: str) -> str:
        """The first value of a key, or nothing."""
        return next(iter(self._values(key)), "")

    def number(self, key: str, default: float | None = None) -> float:
        """A finite number, which must be there unless it has a default."""
        try:
            numbers = {parse_number(value.partition(";")[0]) for value in self._values(key)}
        except ValueError as error:
            raise ValueError(f"{key} in {self.path}: {error}") from None
        if len(numbers) > 1:
            raise ValueError(
                f"{self.path} gives {key} as both {min(numbers):g} and {max(numbers):g} under "
                f"[{self.name}]; delete the wrong line"
            )
        if (number := numbers.pop() if numbers else default) is None:
            raise ValueError(
                f"{self.path} lacks {key} under [{self.name}]; copy it again, or add that line"
            )
        if abs(number) > _MOST:
            raise self.wrong(key, f"at most {_MOST:g} in size")
        return number

    def guess(self, key: str) -> float:
        """A number that the data will check, or 0 if there is none to be read."""
        with suppress(ValueError):
            return self.number(key)
        return 0.0

    def positive(self, key: str, default: float | None = None) -> float:
        if (number := self.number(key, default)) < _LEAST:
            raise self.wrong(key, "positive")
        return number

    def count(self, key: str) -> int:
        if not (number := self.positive(key)).is_integer():
            raise self.wrong(key, "a whole number")
        return int(number)

    def wrong(self, key: str, rule: str) -> ValueError:
        """The error for a value that breaks a rule."""
        return ValueError(
            f"{key} in {self.path} must be {rule}, but is {self.text(key)[:40]!r}; correct it"
        )

    def distances(self, to_axis: str, to_detector: str) -> tuple[float, float]:
        """From the source to the axis, and to the detector."""
        near, far = self.positive(to_axis), self.positive(to_detector)
        if far < near:
            raise self.wrong(to_detector, f"at least {to_axis}, {near:g}")
        return near, far
