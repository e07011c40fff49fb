"""What is done to a scan's frames, decided once and applied to any part of them."""

import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import NamedTuple, Self

import numpy as np

from boolprod.support import share, thread_count
from recon.prepare.exposure import exposure
from recon.prepare.levels import blank_flats
from recon.prepare.pixels import average, bin_into, repair, take_log
from recon.prepare.stripes import stripes_in
from recon.prepare.vacuum import vacuum_level
from recon.scans.scan import Frames, Scan

# Pixels that go through all the steps together, within the cache.
BLOCK = 1 << 17
# Pixels read at a time from a stack that is only averaged.
PORTION = 1 << 21
# A stripe must show in most of so many parts of the scan.
PARTS = 7


class _References(NamedTuple):
    """What all the views of some rows share, as [row, column]."""

    beam: np.ndarray | None = None
    dark: np.ndarray | None = None
    stripes: np.ndarray | None = None


# For each living scan, the references of the rows last read in blocks of views.
_kept: dict[int, dict[tuple["Preparation", int, int], _References]] = {}


@dataclass(frozen=True)
class Preparation:
    """The steps from frames to line integrals. `dataclasses.asdict` of it is plain JSON.

    Attributes
    ----------
    log : bool
        Whether to subtract the darks, divide by the open beam and take the negative log.
    level : float or None
        The open beam above the dark, where it does not come from flats.
    rings : bool
        Whether to remove the stripes that become rings.
    binning : int
        The side of the squares of pixels that are averaged. Pixels left over are dropped.
    darks : bool
        Whether the scan's darks, if any, are still to be subtracted.
    blank_flats : tuple of int or None
        The flats that are left out.
    vacuum : float or None
        What is taken off views that are bright on dark, which take no log.
    """

    log: bool = True
    level: float | None = None
    rings: bool = False
    binning: int = 1
    darks: bool = True
    blank_flats: tuple[int, ...] | None = None
    vacuum: float | None = None

    @classmethod
    def decide(
        cls,
        scan: Scan,
        note: Callable[[str], None],
        *,
        log: bool | None = None,
        flats: bool = True,
        rings: bool = False,
        binning: int = 1,
    ) -> Self:
        """Settle the user's options for a scan, and tell `note` what was assumed.

        With `log` None, the data decide. With `flats` False, the scan's flats are ignored.
        """
        _, rows, columns = scan.views.shape
        if not isinstance(binning, Integral) or not 1 <= binning <= columns:
            raise ValueError(
                f"binning must be a whole number from 1 to the {columns} columns of the detector, "
                f"got {binning!r}"
            )
        vacuum = None if flats and scan.flats is not None else vacuum_level(scan, note, log)
        log = log if vacuum is None else False
        log, level, darks = exposure(scan, note, log, scan.flats if flats else None)
        blank = None
        if log and level is None and scan.flats is not None:
            blank = tuple(blank_flats(scan.flats, scan.darks)) or None
            if blank:
                note(f"left out {len(blank)} of {scan.flats.shape[0]} flats, which show no beam")
        self = cls(log, level, bool(rings), int(binning), darks, blank, vacuum)
        left = rows % self._tall(scan), columns % self.binning
        if any(left):
            note(f"binning by {binning} drops the last {left[0]} rows and {left[1]} columns")
        return self

    def shape(self, scan: Scan) -> tuple[int, int, int]:
        """(views, rows, columns) after binning. Fewer rows than `binning` become one."""
        views, rows, columns = scan.views.shape
        return views, rows // self._tall(scan), columns // self.binning

    def binned(self, place: float) -> float:
        """Where a column (or row) of the detector lies after binning."""
        return (place - (self.binning - 1) / 2) / self.binning

    def unbinned(self, place: float) -> float:
        """Where a binned column (or row) lies on the detector."""
        return place * self.binning + (self.binning - 1) / 2

    def peak_bytes(self, scan: Scan, rows: int, views: int | None = None) -> int:
        """The most memory that `read` holds for so many binned rows and views, result included.

        What the file's reader needs to decode a frame is not counted.
        """
        count, _, columns = scan.views.shape
        views = count if views is None else views
        frame = rows * self._tall(scan) * columns

        def held(frames: int) -> int:
            return frames * (frame * scan.views.dtype.itemsize + 4 * rows * self.shape(scan)[2])

        portion = max(1, PORTION // max(1, frame))
        stacks = [stack for stack in (scan.flats, scan.darks) if stack is not None and self.log]
        # A portion is still held while the next is read.
        steps = [min(2 * portion, s.shape[0]) * frame * s.dtype.itemsize for s in stacks]
        steps += [held(views), held(min(2 * portion, count)) * (self.rings and views < count)]
        # Repairs take up to 64 bytes a pixel, and the references 40 while they are averaged.
        block = max(BLOCK, self._tall(scan) * columns)
        shared = (40 + 4 * PARTS * self.rings) * frame
        return max(steps) + shared + 64 * min(views * frame, thread_count() * block)

    def read(
        self, scan: Scan, rows: slice, views: slice = slice(None), spent: np.ndarray | None = None
    ) -> tuple[np.ndarray, int]:
        """Return float32 line integrals [view, row, column], and the number of repairs.

        `rows` are consecutive binned rows. Repairs are counted in pixels of the detector. The
        values are the same bits however the rows and the views are cut. Ring removal needs every
        view, so the first block of views of some rows then costs a pass over all of them. A `spent`
        result of the same shape is overwritten, which spares the faults of fresh pages.
        """
        count, height, columns = self.shape(scan)
        start, stop, step = rows.indices(height)
        if step != 1:
            raise ValueError(f"rows must be consecutive, got a step of {step}")
        chosen = range(count)[views]
        if stop <= start or not chosen:
            return np.empty((len(chosen), max(0, stop - start), columns), np.float32), 0
        rows = slice(start * self._tall(scan), stop * self._tall(scan))
        whole = chosen == range(count)
        references = self._references(scan, rows) if whole else self._kept_references(scan, rows)
        values, repairs = self._convert(scan, rows, views, references, spent)
        if self.rings:
            values -= _stripes(values, count) if whole else references.stripes
        return values, repairs

    def _tall(self, scan: Scan) -> int:
        return min(self.binning, scan.views.shape[1])

    def _references(self, scan: Scan, rows: slice) -> _References:
        if not self.log:
            return _References()
        dark = _mean(scan.darks, rows) if self.darks and scan.darks is not None else None
        if self.level is not None:
            shape = rows.stop - rows.start, scan.views.shape[2]
            return _References(np.broadcast_to(np.float32(self.level), shape), dark)
        if scan.flats is None:
            raise ValueError("the log needs flats or a level; use Preparation.decide")
        beam = _mean(scan.flats, rows, self.blank_flats or ())
        if dark is not None:
            beam -= dark
        # Without this, a view and a flat that are both below the dark would pass as a fair ratio.
        beam[beam <= 0] = np.nan
        return _References(beam, dark)

    def _kept_references(self, scan: Scan, rows: slice) -> _References:
        if id(scan) not in _kept:
            weakref.finalize(scan, _kept.pop, id(scan), None)
        kept, key = _kept.setdefault(id(scan), {}), (self, rows.start, rows.stop)
        if (references := kept.get(key)) is None:
            kept.clear()
            references = self._references(scan, rows)
            if self.rings:
                portions = _portions(scan.views, rows)
                blocks = (self._convert(scan, rows, portion, references)[0] for portion in portions)
                views = (view for block in blocks for view in block)
                references = references._replace(stripes=_stripes(views, scan.views.shape[0]))
            kept[key] = references
        return references

    def _convert(
        self,
        scan: Scan,
        rows: slice,
        views: slice,
        references: _References,
        spent: np.ndarray | None = None,
    ) -> tuple[np.ndarray, int]:
        frames, tall = scan.views.read(rows, views), self._tall(scan)
        count, height, columns = frames.shape
        shape = count, height // tall, columns // self.binning
        out = spent if spent is not None and spent.shape == shape else np.empty(shape, np.float32)
        beam, dark, _ = references
        repairs = []

        def convert(block: tuple[slice, slice]) -> None:
            lines = slice(block[1].start * tall, block[1].stop * tall)
            raw = frames[block[0], lines]
            values = out[block] if self.binning == 1 else np.empty(raw.shape, np.float32)
            if beam is not None:
                take_log(raw, beam[lines], None if dark is None else dark[lines], values)
            else:
                with np.errstate(over="ignore"):
                    values[...] = raw
                if self.vacuum:
                    values -= np.float32(self.vacuum)
            repairs.append(repair(values))
            if self.binning > 1:
                bin_into(values, out[block], tall, self.binning)

        some_views = _cut(count, BLOCK // (height * columns))
        some_rows = _cut(out.shape[1], BLOCK // (tall * columns))
        share(convert, [(v, r) for r in some_rows for v in some_views])
        return out, sum(repairs)


def _cut(count: int, step: int) -> list[slice]:
    step = max(1, step)
    return [slice(i, min(i + step, count)) for i in range(0, count, step)]


def _portions(frames: Frames, rows: slice) -> Iterator[slice]:
    yield from _cut(frames.shape[0], PORTION // ((rows.stop - rows.start) * frames.shape[2]))


def _mean(frames: Frames, rows: slice, without: tuple[int, ...] = ()) -> np.ndarray:
    each = (frame for portion in _portions(frames, rows) for frame in frames.read(rows, portion))
    return average(frame for index, frame in enumerate(each) if index not in without)


def _stripes(views: Iterable[np.ndarray], count: int) -> np.ndarray:
    parts, stream = np.array_split(np.arange(count), min(count, PARTS)), iter(views)
    means = [average(islice(stream, len(part))) for part in parts]
    stripes = np.empty_like(means[0])
    for row, out in enumerate(stripes):
        out[...] = stripes_in(mean[row] for mean in means)
    return stripes
