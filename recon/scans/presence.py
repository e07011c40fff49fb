"""Whether an HDF5 dataset is really there. HDF5 itself reads a fill value for what is not."""

import itertools
import math
from pathlib import Path

import h5py
from h5py import h5s, h5z

from recon.scans.opening import locate, open_linked
from recon.scans.stacks import DEFLATE, check_length, check_room

# For each axis: start, stride, count and block.
Slab = list[tuple[int, int, int, int]]

_DEEPEST = 16
_AGAIN = "the scan may have been cut short, so copy or export it again"


def files_on_the_way(group: h5py.Group, name: str, depth: int = 0) -> list[Path]:
    """The files that the links along a path pass through."""
    group = group.file if name.startswith("/") else group
    files = [Path(group.file.filename)]
    for part in filter(None, name.split("/")):
        link = group.get(part, getlink=True) if depth < _DEEPEST else None
        if isinstance(link, h5py.SoftLink):
            files += files_on_the_way(group, link.path, depth + 1)
        elif isinstance(link, h5py.ExternalLink) and (
            place := locate(link.filename, group, "HDF5_EXT_PREFIX")
        ):
            with open_linked(place, group) as file:
                files += files_on_the_way(file, link.path, depth + 1)
        group = group[part]
    return files


def inspect(
    dataset: h5py.Dataset, label: str, part: list[Slab] | None = None, depth: int = 0
) -> tuple[list[Path], tuple[int, ...]]:
    """Refuse a dataset with a hole in `part`. Return its files, and the block decoded at once."""
    files, grain = [Path(dataset.file.filename)], (1,) * dataset.ndim
    if dataset.is_virtual:
        return _inspect_virtual(dataset, label, depth)
    if dataset.chunks:
        _check_chunks(dataset, label, part or [_whole(dataset.shape)])
        _check_room(dataset, label)
        filtered = dataset.id.get_create_plist().get_nfilters()
        return files, dataset.chunks if filtered else grain
    left = dataset.nbytes
    for name, offset, size in dataset.external or ():
        if not Path(name).is_file():
            if (files[0].parent / name).is_file():
                raise ValueError(
                    f"{label} takes its values from {name}, which HDF5 looks for in the working "
                    f"folder; run from {files[0].parent}"
                )
            raise ValueError(f"{label} takes its values from {name}, which is missing; restore it")
        check_length(Path(name), offset + min(size, left))
        files, left = [*files, Path(name).absolute()], max(left - size, 0)
    if not dataset.external and not dataset.id.get_storage_size():
        raise ValueError(f"{label} was created but never written; {_AGAIN}")
    if not dataset.external:
        _check_room(dataset, label)
    return files, grain


def _check_room(dataset: h5py.Dataset, label: str) -> None:
    """Refuse a dataset that claims more than its file can hold."""
    path, layout = Path(dataset.file.filename), dataset.id.get_create_plist()
    filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
    filters -= {h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32}
    ratio = DEFLATE if filters == {h5z.FILTER_DEFLATE} else None if filters else 1
    claimed, ends = dataset.nbytes, [(dataset.id.get_offset() or 0) + dataset.nbytes]
    if dataset.chunks:
        # Any number of blank chunks may be nearly free under a codec that has no bound.
        count = dataset.id.get_num_chunks() if ratio else 1
        claimed = count * math.prod(dataset.chunks) * dataset.dtype.itemsize
        ends = [0]
    check_room(label, claimed, min(dataset.id.get_storage_size(), path.stat().st_size), ratio)
    if dataset.file.swmr_mode:  # Then HDF5 reads zeros past the end of the file.
        if dataset.chunks:
            dataset.id.chunk_iter(lambda chunk: ends.append(chunk.byte_offset + chunk.size))
        check_length(path, max(ends))


def _whole(shape: tuple[int, ...]) -> Slab:
    return [(0, 1, 1, length) for length in shape]


def _check_chunks(dataset: h5py.Dataset, label: str, part: list[Slab]) -> None:
    sides = dataset.chunks
    total = math.prod(-(-n // side) for n, side in zip(dataset.shape, sides, strict=True))
    if (written := dataset.id.get_num_chunks()) >= total:
        return
    present: set[tuple[int, ...]] = set()
    dataset.id.chunk_iter(lambda chunk: present.add(chunk.chunk_offset))
    for slab in part:
        corners = [_corners(*axis, side) for axis, side in zip(slab, sides, strict=True)]
        # One more than were written is enough to meet a hole, and product() stores its ranges.
        for corner in itertools.product(*(axis[: written + 1] for axis in corners)):
            if corner not in present:
                raise ValueError(
                    f"{total - written:,} of the {total:,} chunks of {label} were never written, "
                    f"the first at {list(corner)}; {_AGAIN}"
                )


def _corners(start: int, stride: int, count: int, block: int, side: int) -> range | list[int]:
    """Where the chunks begin that a selection touches along one axis."""
    if count == 1 or stride - block < side:
        return range(start // side * side, start + (count - 1) * stride + block, side)
    starts = range(start, start + count * stride, stride)
    return sorted({corner for at in starts for corner in _corners(at, 1, 1, block, side)})


def _slabs(space: h5s.SpaceID, shape: tuple[int, ...]) -> list[Slab]:
    """A selection as regular slabs, with an unlimited one ending where `shape` does."""
    if space.get_select_type() == h5s.SEL_ALL:
        return [_whole(shape)]
    if space.get_select_type() == h5s.SEL_NONE:
        return []
    if not space.is_regular_hyperslab():
        return [
            [(int(a), 1, 1, int(b - a) + 1) for a, b in zip(low, high, strict=True)]
            for low, high in space.get_select_hyper_blocklist()
        ]
    slab = []
    for length, start, stride, count, block in zip(
        shape, *space.get_regular_hyperslab(), strict=False
    ):
        block = max(length - start, 0) if block == h5s.UNLIMITED else block
        count = max((length - start - block) // stride + 1, 0) if count == h5s.UNLIMITED else count
        slab.append((start, stride, count, block))
    return [slab] if _points([slab]) else []


def _points(slabs: list[Slab]) -> int:
    return sum(math.prod(count * block for _, _, count, block in slab) for slab in slabs)


def _inspect_virtual(
    dataset: h5py.Dataset, label: str, depth: int
) -> tuple[list[Path], tuple[int, ...]]:
    if depth > _DEEPEST:
        raise ValueError(
            f"the virtual dataset {label} takes its values from itself; export it again"
        )
    files, grain = [Path(dataset.file.filename)], (1,) * dataset.ndim
    covered, mappings = h5s.create_simple(dataset.shape), dataset.id.get_create_plist()
    covered.select_none()
    for index in range(mappings.get_virtual_count()):
        space = mappings.get_virtual_vspace(index)
        if not (slabs := _slabs(space, dataset.shape)):
            continue
        for slab in slabs:
            start, stride, count, block = zip(*slab, strict=True)
            covered.select_hyperslab(start, count, stride, block, h5s.SELECT_OR)
        names = mappings.get_virtual_filename(index), mappings.get_virtual_dsetname(index)
        # With %b in its name, each block of the mapping has a source of its own.
        blocks = 1
        if any("%b" in name for name in names):
            blocks = slabs[0][space.get_regular_hyperslab()[2].index(h5s.UNLIMITED)][2]
        for number in range(blocks):
            file, name = (n.replace("%b", str(number)).replace("%%", "%") for n in names)
            wanted = mappings.get_virtual_srcspace(index), _points(slabs) // blocks
            more, decoded = _inspect_source(dataset, label, file, name, *wanted, depth)
            files += more
            grain = tuple(map(max, grain, ((1,) * dataset.ndim + decoded)[-dataset.ndim :]))
    if (gap := dataset.size - covered.get_select_npoints()) > 0:
        raise ValueError(
            f"the virtual dataset {label} has gaps: {gap:,} of its {dataset.size:,} values have "
            "no source; export it again with every frame"
        )
    return files, grain


def _inspect_source(
    dataset: h5py.Dataset,
    label: str,
    filename: str,
    name: str,
    space: h5s.SpaceID,
    points: int,
    depth: int,
) -> tuple[list[Path], tuple[int, ...]]:
    takes = f"{label} takes its values from {name} in {filename}"
    if (place := locate(filename, dataset, "HDF5_VDS_PREFIX")) is None:
        raise ValueError(f"{takes}, which is missing; restore it")
    try:
        file = open_linked(place, dataset)
    except OSError as error:
        raise OSError(f"{takes}, but {error}") from error
    with file:
        if not isinstance(source := file.get(name), h5py.Dataset):
            raise ValueError(f"{takes}, which is missing; restore it")
        part = _slabs(space, source.shape)
        beyond = any(
            start + (count - 1) * stride + block > length
            for slab in part
            for (start, stride, count, block), length in zip(slab, source.shape, strict=False)
        )
        if beyond or _points(part) < points:
            raise ValueError(f"{takes}, which is too small at {source.shape}; {_AGAIN}")
        files, grain = inspect(source, f"{name} in {place}", part, depth + 1)
        return files + files_on_the_way(file, name), grain
