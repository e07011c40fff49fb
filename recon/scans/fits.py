"""FITS, as neutron imaging writes it. Astropy reads the header."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from recon.scans.libraries import Decoded, optional, parsing
from recon.scans.raw import RawStack
from recon.scans.stacks import Stack, rescaled

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


def fits_stack(path: Path) -> Stack:
    """The first image or cube of the file, with its rows as they are stored."""
    fits = optional("astropy.io.fits", path, "FITS")
    with parsing(path, "FITS", "astropy"), path.open("rb") as raw:
        _check_axes(raw.read(2880))
        raw.seek(0)
        with fits.open(raw, memmap=False, do_not_scale_image_data=True) as file:
            images = ((i, part) for i, part in enumerate(file) if part.is_image and part.shape)
            number, part = next(images, (0, None))
            if part is None:
                raise ValueError("it holds no image")
            shape, dtype = tuple(map(int, part.shape)), np.dtype(_TYPES[part.header["BITPIX"]])
            line = float(part.header.get("BZERO", 0)), float(part.header.get("BSCALE", 1))
            start = None if isinstance(part, fits.CompImageHDU) else part.fileinfo()["datLoc"]
    while len(shape) > 2 and shape[0] == 1:
        shape = shape[1:]
    if start is None:
        return rescaled(Decoded(path, shape, dtype, partial(_decode, number)), line)
    return rescaled(RawStack(path, shape, dtype, int(start)), line)


def _check_axes(head: bytes) -> None:
    """Astropy would count through as many axes as are claimed."""
    count = head[170:240].partition(b"/")[0].strip()
    if head[160:169] == b"NAXIS   =" and count.isdigit() and int(count) > 999:
        raise ValueError(f"{int(count)} axes")


def _decode(number: int, path: Path, index: int) -> np.ndarray:
    fits = optional("astropy.io.fits", path, "FITS")
    with (
        parsing(path, "FITS", "astropy"),
        fits.open(path, memmap=False, do_not_scale_image_data=True) as file,
    ):
        part = file[number]
        cube = math.prod(part.shape[:-2]) > 1
        image = part.section[..., index, :, :] if cube else part.data
        return np.reshape(image, part.shape[-2:])
