"""Laboratory scanners: a file for each vendor maps its keys to our settings."""

from recon.scans.scanners.front import descriptions_in, fit_to_options, read_scanner

__all__ = ["descriptions_in", "fit_to_options", "read_scanner"]
