"""Which files of a folder are images, and which of those are only there to be looked at."""

from collections import Counter
from pathlib import Path

from recon.scans.formats import kind_of
from recon.scans.names import pattern_of, role_of

_SUFFIXES = {
    "tiff": (".tif", ".tiff"),
    "png": (".png",),
    "fits": (".fits", ".fit", ".fts"),
    "edf": (".edf",),
    "dicom": (".dcm",),
    "jpeg": (".jpg", ".jpeg"),
    "bmp": (".bmp",),
}
_KIND_OF = {suffix: kind for kind, suffixes in _SUFFIXES.items() for suffix in suffixes}
PLAIN = "tiff", "png"
PICTURES = "jpeg", "bmp"
SERIES = 8  # fewer images than this may be previews or photographs


def entries_of(folder: Path) -> list[Path]:
    """What a folder holds, less hidden files: macOS puts a ._name beside each that it copies."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def image_kind(path: Path) -> str | None:
    """The format of an image file, or None for anything else."""
    # By suffix too, so that a damaged frame is an error and not a file to pass over.
    if kind := _KIND_OF.get(path.suffix.lower()):
        return None if path.is_dir() else kind
    try:
        kind = kind_of(path)
    except PermissionError:
        return None
    return kind if kind in _SUFFIXES and path.name.upper() != "DICOMDIR" else None


def images_in(folder: Path) -> list[Path]:
    """The images of a folder. A series of TIFF or PNG hides the others, and any hides pictures."""
    kinds = {path: kind for path in entries_of(folder) if (kind := image_kind(path))}
    if len(set(kinds.values())) < 2:
        return list(kinds)
    views = [path for path in kinds if not role_of(path.stem)]
    views = views if _longest(views) > 1 else list(kinds)
    enough = min(SERIES, _longest(views))
    for wanted in set(PLAIN), _SUFFIXES.keys() - PICTURES:
        if _longest([path for path in views if kinds[path] in wanted]) >= enough:
            return [path for path, kind in kinds.items() if kind in wanted]
    return list(kinds)


def _longest(paths: list[Path]) -> int:
    return max(Counter(map(pattern_of, paths)).values(), default=0)
