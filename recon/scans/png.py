"""PNG: one image, which can only be decoded whole."""

import struct
from pathlib import Path

import numpy as np

from recon.scans.found import Found, as_views
from recon.scans.stacks import DEFLATE, Stack, check_length, check_room, grey


class PngImage(Stack):
    """Opening reads the two ends of the file alone, since a folder holds thousands."""

    def __init__(self, path: Path) -> None:
        check_length(path, 45)
        with path.open("rb") as file:
            width, height, bits, colour = struct.unpack(">16xIIBB", file.read(26))
            file.seek(max(path.stat().st_size - 1024, 0))
            ended = b"IEND" in file.read()
        super().__init__(str(path), (height, width), np.dtype("u2" if bits == 16 else "u1"))
        if not ended:
            raise ValueError(f"{path} is truncated; copy it again")
        samples = {2: 3, 4: 2, 6: 4}.get(colour, 1)
        check_room(str(path), width * height * samples * bits // 8, path.stat().st_size, DEFLATE)
        if bits == 16 and colour:  # Pillow would keep only 8 of the bits.
            raise ValueError(f"{path} has 16-bit channels of colour or alpha; save it as grey")
        self.files, self.grain = (path.absolute(),), self.shape

    def fill(self, out: np.ndarray, first: int, top: int) -> None:
        import imageio.v3 as iio

        encoded = self.files[0].read_bytes()
        try:
            image = iio.imread(encoded, plugin="pillow", index=0)
        except (OSError, SyntaxError, ValueError) as error:
            cause = error.__cause__ or error
            raise OSError(f"{self.label} is damaged; copy it again. PNG: {cause}") from error
        if image.shape[:2] != self.shape[1:]:
            raise OSError(f"{self.label} changed after it was opened; open the scan again")
        out[0] = grey(image, self.label)[top : top + out.shape[1]]


def read_png(path: Path, axes: str | None) -> Found:
    """One sinogram."""
    return Found("PNG", as_views(PngImage(path), axes))
