"""Letting the data decide what a scanner's file leaves in doubt."""

from dataclasses import replace

from recon.center.guesses import source_row, turns_backwards
from recon.geometry.beams import Beam, ConeBeam, DivergentBeam
from recon.geometry.settings import Note, Settings
from recon.prepare import Preparation
from recon.scans import Scan


def decided(
    scan: Scan, preparation: Preparation, settings: Settings, geometry: Beam, note: Note
) -> tuple[Scan, Settings]:
    """The scan with the sense of rotation, and the settings with the source's row, that fit."""
    if not scan.guesses or not isinstance(geometry, DivergentBeam):
        return scan, settings
    if geometry.pitch or geometry.curved:
        return scan, settings
    guesses = scan.guesses
    if guesses.sense and turns_backwards(scan, preparation, geometry):
        scan = replace(scan, angles=0.0 - scan.angles)
        note(
            "the data contradict the file on the sense of rotation: opposite rays agree only if it "
            "is reversed, so reversed it; --angles is taken as given"
        )
    if guesses.row and isinstance(geometry, ConeBeam):
        settings = {**settings, "center_row": source_row(scan, preparation, geometry, note)}
    return scan, settings
