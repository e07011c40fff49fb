"""A row of captioned grey images as one PNG."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from boolprod import __version__
from recon.output import atomic_file

_SIDE, _PREVIEW_SIDE, _MARGIN, _CAPTION = 384, 512, 12, 28
_THINNEST = 8  # Pixels: a cut through two slices must still be seen.


@dataclass(frozen=True)
class Panel:
    """An image, the values to show as black and as white, and its (width, height) in pixels."""

    title: str
    image: np.ndarray
    black: float
    white: float
    size: tuple[int, int] = (_SIDE, _SIDE)


def write_picture(path: Path, panels: Sequence[Panel], *, overwrite: bool = False) -> None:
    """Write the panels side by side, each under its title and its range of values."""
    font = ImageFont.load_default(16)
    captions = [f"{panel.title} ({panel.black:.3g} to {panel.white:.3g})" for panel in panels]
    pitches = [
        max(panel.size[0], int(font.getlength(caption))) + _MARGIN
        for panel, caption in zip(panels, captions, strict=True)
    ]
    height = max(panel.size[1] for panel in panels) + 2 * _MARGIN + _CAPTION
    picture = Image.new("L", (_MARGIN + sum(pitches), height), "white")
    draw, left = ImageDraw.Draw(picture), _MARGIN
    for panel, caption, pitch in zip(panels, captions, pitches, strict=True):
        tile = Image.fromarray(_grey(panel)).resize(panel.size, Image.Resampling.BILINEAR)
        picture.paste(tile, (left, _MARGIN + _CAPTION))
        draw.text((left, _MARGIN), caption, fill="black", font=font)
        left += pitch
    about = PngImagePlugin.PngInfo()
    about.add_text("Software", f"boolprod {__version__}")
    with atomic_file(path, overwrite=overwrite) as file:
        picture.save(file, "PNG", pnginfo=about)


def write_preview(
    path: Path,
    slices: Sequence[np.ndarray],
    voxel_size: Sequence[float] = (1.0, 1.0, 1.0),
    *,
    overwrite: bool = False,
) -> None:
    """Write the cuts [y, x], [z, x] and [z, y] of `Output.central_slices`.

    They share one scale of length and one of grey. A volume of one slice shows only that slice.
    """
    (ny, nx), nz = slices[0].shape, len(slices[1])
    shown = slices if nz > 1 else slices[:1]
    lengths = np.multiply((nz, ny, nx), voxel_size)
    longest = lengths.max() if nz > 1 else lengths[1:].max()
    z, y, x = (max(round(_PREVIEW_SIDE * length / longest), _THINNEST) for length in lengths)
    titles = f"z = {nz // 2}", f"y = {ny // 2}", f"x = {nx // 2}"
    black, white = _window(shown)
    panels = [
        Panel(title, image, black, white, size)
        for title, image, size in zip(titles, shown, [(x, y), (x, z), (y, z)], strict=False)
    ]
    write_picture(path, panels, overwrite=overwrite)


def _window(images: Sequence[np.ndarray]) -> tuple[float, float]:
    """A range of values that a few outliers do not stretch."""
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    if not values.size:
        return 0.0, 0.0
    black, white = np.percentile(values, (0.5, 99.5))
    if black == white:  # A small object on an even ground.
        black, white = values.min(), values.max()
    return float(black), float(white)


def _grey(panel: Panel) -> np.ndarray:
    span = panel.white - panel.black
    level = np.clip(panel.image, panel.black, panel.white) - panel.black
    return np.nan_to_num(level / (span or 1) * 255).round().astype(np.uint8)
