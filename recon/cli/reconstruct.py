"""`boolprod reconstruct`: from a scan's files to a file of slices."""

import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from recon.cli.geometry import geometry_options
from recon.cli.messages import plain, report
from recon.cli.scan_options import open_with_options, scan_options
from recon.cli.threads import threads_option

if TYPE_CHECKING:
    from recon.output import Output

METHODS = "fbp", "bst", "hough", "logpolar", "direct", "sirt", "sart", "cgls", "mlem", "tv"
FILTERS = "ramp", "shepp-logan", "cosine", "hamming", "hann", "tikhonov", "recursive"
_BESIDE = "\0"  # --preview with no name; no file can have this one


def _rows(text: str) -> slice | str:
    if text.strip().lower() == "middle":
        return "middle"
    if re.fullmatch(r"\s*\d+\s*", text):
        return slice(int(text), int(text) + 1)
    if not (ends := re.fullmatch(r"\s*(\d+)?\s*:\s*(\d+)?\s*", text)):
        raise ValueError(f"{text!r} is not like 100:200, 150 or middle.")
    return slice(*(end and int(end) for end in ends.groups()))


def _size(text: str) -> int:
    parts = re.fullmatch(r"\s*(\d{1,15}\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b?|b)\s*", text.lower())
    if not parts:
        raise ValueError(f"{text!r} is not a size with its unit, like 500MB, 1.5GB or 2GiB.")
    number, prefix, binary = parts.groups()
    return int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))


@click.command(short_help="Reconstruct a parallel-, fan- or cone-beam scan.")
@click.argument("path", metavar="SCAN", type=click.Path(path_type=Path, readable=False))
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    type=click.Path(path_type=Path, readable=False),
    help="A .npy, .tif, .h5 or .zarr (OME-Zarr), for float32 slices as (z, y, x).",
)
@click.option(
    "--preview",
    is_flag=False,
    flag_value=_BESIDE,
    metavar="[FILE]",
    help="Save the central slices as a PNG, by default under the name of OUT.",
)
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@click.option("--resume", is_flag=True, help="Finish a run that was broken off, if there is one.")
@click.option(
    "--rows",
    type=_rows,
    metavar="START:STOP",
    help="Only the slices at these detector rows, from 0 and without STOP; one row; or 'middle'.",
)
@click.option(
    "--bin",
    "binning",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="Average N x N pixels. Other options still count the detector's own pixels.",
)
@click.option("--rings/--no-rings", help="Remove ring artefacts.  [default: no]")
@click.option(
    "--log/--no-log",
    default=None,
    help="Take the views as counts, or as line integrals.  [default: by their values]",
)
@click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default="fbp",
    metavar="NAME",
    help="fbp (the default; FDK for a cone), or its method: bst, hough, logpolar or direct. "
    "Iterative: sirt, sart, cgls, mlem or tv.",
)
@click.option(
    "--filter",
    type=click.Choice(FILTERS, case_sensitive=False),
    metavar="NAME",
    help=f"FBP: {', '.join(FILTERS)}.  [default: ramp]",
)
@click.option(
    "--filter-weight", type=float, metavar="PIXELS", help="How much the tikhonov filter smooths."
)
@click.option(
    "--pad",
    type=click.Choice(["zero", "edge"], case_sensitive=False),
    help="FBP: edge shrinks the bright rim of an object wider than the detector.  [default: zero]",
)
@click.option(
    "--iterations",
    type=int,
    metavar="N",
    help="How many an iterative method takes.  [default: the method's own]",
)
@click.option(
    "--memory",
    type=_size,
    metavar="SIZE",
    help="The most for arrays, here or in each worker, as in 1GB.  [default: half of what is free]",
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on a Dask cluster, as in tcp://HOST:8786."
)
@threads_option
@scan_options
@geometry_options
@click.option(
    "--unit", metavar="NAME", help="The unit of the lengths, such as mm, to record in the output."
)
def reconstruct(
    path: Path,
    output: Path,
    preview: str | None,
    overwrite: bool,
    resume: bool,
    rows: slice | str | None,
    binning: int,
    rings: bool,
    log: bool | None,
    method: str,
    filter: str | None,
    filter_weight: float | None,
    pad: str | None,
    iterations: int | None,
    memory: int | None,
    scheduler: str | None,
    reading: dict[str, Any],
    geometry_file: Path | None,
    unit: str | None,
    **flags: Any,
) -> None:
    """Reconstruct SCAN into OUT, and say what was assumed.

    SCAN is an HDF5, NeXus, TIFF, MRC, .npy or .mat file, or a folder of TIFF or PNG images.
    Neither it nor the result has to fit in memory.
    """
    from recon.geometry.file import read_geometry_file
    from recon.geometry.settings import hinted, merged
    from recon.output import check_output, check_volume_format, check_volume_output, open_output
    from recon.pipeline.method import Method
    from recon.pipeline.watch import Watch

    notes: list[str] = []  # held back, so that a refusal is the only line
    given = merged(read_geometry_file(geometry_file) if geometry_file else {}, flags, notes.append)
    chosen = Method(method, iterations, filter, filter_weight, pad)
    check_volume_format(output)
    picture = _picture_path(preview, output)

    with ExitStack() as stack:
        began = time.time_ns()
        scan = stack.enter_context(open_with_options(path, reading))
        watch = Watch(scan, began, [path])
        stack.enter_context(watch.blamed())
        inputs = [path, *scan.files]
        kept = [*inputs, geometry_file] if geometry_file else inputs
        check_volume_output(output, overwrite=overwrite or resume, inputs=kept)
        if picture:
            check_output(picture, overwrite=overwrite, inputs=kept)

        # The methods load only now, so that a mistake in the arguments is reported at once.
        from recon.pipeline.budget import fit
        from recon.pipeline.cluster import SLABS_AT_ONCE, connected, workers_of
        from recon.pipeline.plan import plan
        from recon.pipeline.run import fill
        from recon.pipeline.versions import discard_if_outdated, is_correction
        from recon.prepare import Preparation

        cluster, workers = None, 0
        if scheduler is not None:
            cluster = stack.enter_context(connected(scheduler))
            workers, limit = workers_of(cluster)
            memory = limit // 2 if memory is None and limit else memory
        notes += scan.notes
        if not unit and "pixel_size" in scan.geometry_hints.keys() - given.keys():
            unit = scan.length_unit
        if unit and scan.length_unit not in (None, unit) and scan.geometry_hints.keys() - given:
            notes.append(
                f"--unit converts nothing, and the scan's lengths are in {scan.length_unit}"
            )
        settings = hinted(
            scan.geometry_hints, given, scan.length_unit, notes.append, scan.sample_pixel_size
        )
        described = settings.keys() & {"beam", "source_distance"} or reading.get("horizontal_axis")
        if scan.format.startswith("folder") and not described:
            notes.append(
                "images do not describe the scanner: assumed a parallel beam and a vertical axis; "
                "--source-distance and --horizontal-axis say otherwise"
            )
        preparation = Preparation.decide(scan, notes.append, log=log, rings=rings, binning=binning)
        here = cluster is None
        work = plan(
            scan, preparation, settings, chosen, rows, notes.append, memory=memory, here=here
        )
        budget = fit(work, memory, here=here, parts=max(1, SLABS_AT_ONCE * workers))
        layout = work.layout
        watch.check()
        volume = stack.enter_context(
            open_output(
                output,
                layout.shape,
                voxel_size=layout.voxel,
                unit=unit,
                settings={
                    "scan": path.resolve().name,
                    "reading": _named(reading),
                    **work.settings(),
                },
                inputs=inputs,
                overwrite=overwrite,
                resume=resume,
                corrected=partial(is_correction, work, given),
            )
        )

        views, height, width = scan.views.shape
        click.echo(plain(f"read {path}: {scan.format}, {views} views of {height} x {width} pixels"))
        click.echo(layout.summary())
        click.echo(f"{work.method.summary()}; {budget.summary()}")
        if volume.begun_by and volume.done:
            discard_if_outdated(work, volume, watch)
        if volume.discarded:
            notes.append(f"{volume.discarded}; computing all slices again")
        if volume.done:
            by = f" by boolprod {volume.begun_by}" if volume.begun_by else ""
            notes.append(f"resuming with {volume.done} of {layout.shape[0]} slices done{by}")
        for text in notes:
            report("note", text)
        with _saying_what_is_kept(volume), watch.blamed():
            fill(work, budget, volume, partial(report, "note"), watch, cluster)
            watch.check()
            volume.finish()
    click.echo(plain(f"wrote {output}: float32 {layout.shape} as (z, y, x)"))
    if picture:
        from recon.output.picture import write_preview

        write_preview(picture, volume.central_slices(), layout.voxel, overwrite=overwrite)
        click.echo(plain(f"wrote {picture}"))


def _picture_path(preview: str | None, output: Path) -> Path | None:
    if preview is None:
        return None
    if preview == _BESIDE:
        return output.with_suffix(".png")
    if not preview.lower().endswith(".png"):
        raise ValueError(f"--preview must end in .png, or be given no name, but is {preview}")
    return Path(preview)


def _named(reading: dict[str, Any]) -> dict[str, Any]:
    """The reading flags that were given."""
    return {key: value for key, value in reading.items() if value}


@contextmanager
def _saying_what_is_kept(volume: "Output") -> Iterator[None]:
    """Tell of the slices that a run leaves behind when it is broken off."""
    from recon.pipeline.watch import ScanChanged

    try:
        yield
    except BaseException as error:
        if volume.done:
            kept = f"{volume.done} of {volume.volume.shape[0]} slices are kept"
            if isinstance(error, ScanChanged):
                report("note", f"{kept} in {volume.writer.data.parent}, all from before the change")
            else:
                report("note", f"{kept}; --resume finishes the rest")
        raise
