"""Opening an HDF5 file that is being written, or lies on a file system without locks."""

import errno
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import h5py


def open_file(path: Path, linked: Iterable[Path] | None = None) -> h5py.File:
    """Open for reading, in a way that suits the files it takes data from, or say why not.

    HDF5 opens those as it did this one. They are searched for, unless `linked` names them.
    """
    path = path.absolute()
    file, needs = _open(path, {})
    try:
        if linked is None:
            more = _needs_behind(file, {path})
        else:
            more = {}
            for other in {*linked} - {path}:
                if h5py.is_hdf5(other):
                    source, its = _open(other, {})
                    source.close()
                    more |= its
    except BaseException:
        file.close()
        raise
    if more.keys() <= needs.keys():
        return file
    file.close()
    return _open(path, needs | more)[0]


def open_linked(path: Path, parent: h5py.HLObject) -> h5py.File:
    """Open a file that `parent` links to, as HDF5 itself would."""
    return _open(path, {"swmr": True} if parent.file.swmr_mode else {})[0]


def being_written(path: Path) -> bool:
    """Whether an HDF5 file is marked as open in a writer."""
    with path.open("rb") as file:
        for start in 0, *(1 << power for power in range(9, 21)):
            file.seek(start)
            if (head := file.read(12)).startswith(b"\x89HDF"):
                return len(head) == 12 and head[8] >= 3 and bool(head[11])
    return False


def in_use(error: BaseException, what: str) -> OSError | None:
    """The error to raise, if HDF5's means that `what` is whole, but cannot be read now."""
    text, number = str(error), _number(error)
    if number in (errno.EAGAIN, errno.EWOULDBLOCK):
        return OSError(f"another program is writing {what}; close it there first")
    if re.search("already open for (SWMR )?write|not already open for SWMR", text):
        return OSError(
            f"{what} is open for writing, or its writer stopped without closing it; close it "
            "there first, or if nothing is writing, run `h5clear -s` on a copy"
        )
    if "unable to lock" in text:
        return OSError(
            f"{what} cannot be locked on its file system; set HDF5_USE_FILE_LOCKING=FALSE"
        )
    if re.search("flag.* (not the same|don't match)", text):
        return OSError(f"this program has {what} open in another mode; close it first")
    if number in (errno.EACCES, errno.EPERM, errno.EMFILE, errno.ENFILE):
        return OSError(number, f"cannot open {what}: {os.strerror(number)}")
    return None


def _number(error: BaseException) -> int:
    found = re.search(r"errno = (\d+)", str(error))
    return int(found[1]) if found else 0


def _open(path: Path, needs: dict[str, bool]) -> tuple[h5py.File, dict[str, bool]]:
    """The file, and the options that it took."""
    try:
        # With no cache, HDF5 reads only the rows that are asked for from an uncompressed chunk.
        return h5py.File(path, "r", rdcc_nbytes=0, **needs), needs
    except FileNotFoundError as error:
        raise FileNotFoundError(f"the scan {path} does not exist; check the path") from error
    except OSError as error:
        text = str(error)
        # Not always so: SWMR skips the check of the file's length, and a lock keeps writers out.
        if "swmr" not in needs and re.search("already open for write|SWMR", text):
            return _open(path, needs | {"swmr": True})
        no_locks = "unable to lock" in text and not isinstance(error, BlockingIOError)
        if "locking" not in needs and (no_locks or "locking flag" in text):
            return _open(path, needs | {"locking": False})
        raise in_use(error, str(path)) or OSError(
            f"{path} is truncated or damaged; copy it again. HDF5: {error}"
        ) from error


def _needs_behind(file: h5py.File, seen: set[Path]) -> dict[str, bool]:
    """The options that linked files take. One that fails is reported if the scan needs it."""
    needs: dict[str, bool] = {}
    with suppress(OSError, KeyError, RuntimeError, ValueError):
        for path in _linked(file):
            if path and (path := path.resolve()) not in seen:
                seen.add(path)
                with suppress(OSError):
                    other, its = _open(path, {})
                    with other:
                        needs |= its | _needs_behind(other, seen)
    return needs


def _linked(file: h5py.File) -> Iterator[Path | None]:
    """The files that external links and virtual datasets name."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for name, kind in links:
        if kind == h5py.h5l.TYPE_EXTERNAL:
            yield locate(os.fsdecode(file.id.links.get_val(name)[0]), file, "HDF5_EXT_PREFIX")
        elif kind == h5py.h5l.TYPE_HARD:
            member = h5py.h5o.open(file.id, name)
            layout = member.get_create_plist() if isinstance(member, h5py.h5d.DatasetID) else None
            if layout is None or layout.get_layout() != h5py.h5d.VIRTUAL:
                continue
            for source in {*map(layout.get_virtual_filename, range(layout.get_virtual_count()))}:
                numbers = itertools.count() if "%b" in source else [0]
                names = (source.replace("%b", str(n)).replace("%%", "%") for n in numbers)
                places = (locate(name, file, "HDF5_VDS_PREFIX") for name in names)
                yield from itertools.takewhile(bool, places)


def locate(name: str, parent: h5py.HLObject, variable: str) -> Path | None:
    """The file that a link or a virtual dataset names, in the order in which HDF5 searches."""
    own, given = Path(parent.file.filename), Path(name)
    if name == ".":
        return own
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(own.parent))
    folders = [Path(prefix) for prefix in prefixes.split(os.pathsep) if prefix]
    folders += [own.parent, Path(), own.resolve().parent]
    relative = given.name if given.is_absolute() else given
    places = [given] * given.is_absolute() + [folder / relative for folder in folders]
    return next((place.absolute() for place in places if place.is_file()), None)
