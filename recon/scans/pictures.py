"""JPEG and BMP: one image of 8 bits, through Pillow."""

from pathlib import Path

import numpy as np

from recon.scans.libraries import Decoded, parsing
from recon.scans.stacks import Stack

_FORMATS = "JPEG", "BMP"


def picture_stack(path: Path) -> Stack:
    """The image as it is stored."""
    from PIL import Image

    with parsing(path, "JPEG or BMP", "PIL"), Image.open(path, formats=_FORMATS) as image:
        shape, lossy = image.size[::-1], image.format != "BMP"
    stack = Decoded(path, shape, np.dtype(np.uint8), _decode)
    if lossy:
        stack.notes = ("JPEG loses detail, and its values may not be linear in the intensity",)
    return stack


def _decode(path: Path, _: int) -> np.ndarray:
    from PIL import Image

    with parsing(path, "JPEG or BMP", "PIL"), Image.open(path, formats=_FORMATS) as image:
        # The colours of a grey JPEG differ by rounding, so its luminance is taken.
        exact = image.format == "BMP" and image.mode != "L"
        return np.asarray(image.convert("RGB" if exact else "L"))
