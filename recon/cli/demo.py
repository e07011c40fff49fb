"""`boolprod demo`: the library at work, with no input file."""

from itertools import count
from pathlib import Path

import click

from recon.cli.messages import plain
from recon.cli.threads import threads_option

SIZE = 256
VIEWS = 384


@click.command(short_help="Declare a chain, count it and reconstruct a phantom.")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, readable=False),
    help="The .png file to write.  [default: boolprod-demo.png, numbered if that exists]",
)
@click.option("--overwrite", is_flag=True, help="Replace the picture if it exists.")
@threads_option
def demo(output: Path | None, overwrite: bool) -> None:
    """Declare a chain, count its additions both ways, reconstruct a phantom and save a picture."""
    from recon.output import check_output

    if output is None:
        names = (Path(f"boolprod-demo-{n}.png" if n > 1 else "boolprod-demo.png") for n in count(1))
        output = next(name for name in names if overwrite or not name.exists())
    if output.suffix.lower() != ".png":
        raise ValueError(f"the output must end in .png, but is {output}")
    check_output(output, overwrite=overwrite)
    _show_chain()
    _show_reconstruction(output, overwrite)


def _show_chain() -> None:
    import numpy as np

    import boolprod as bp

    n = SIZE

    def stage(i: int) -> bp.Factor:  # Axes (strip, slope, x): join the strips in pairs.
        return bp.Factor.from_map(
            (n >> i - 1, 1 << i - 1, 2 * n),
            (n >> i, 1 << i, 2 * n),
            lambda y, a, x: [(2 * y, a // 2, x), (2 * y + 1, a // 2, (x - (a + 1) // 2) % (2 * n))],
        )

    # With fewer outputs than inputs, the two directions differ in cost.
    binning = bp.Factor.from_map(
        (1, n, 2 * n), (n, n), lambda a, x: [(0, a, 2 * x), (0, a, 2 * x + 1)]
    )
    chain = bp.Chain([*(stage(i) for i in range(1, n.bit_length())), binning])
    click.echo(f"A: a fast Hough transform of {n} rows, with its offsets then added in pairs\n")
    click.echo(f"{chain}\n")

    click.echo("Running A and its derived transpose (the first run compiles the executor)\n")
    rng = np.random.default_rng(0)
    x, y = rng.integers(10, size=chain.in_shape), rng.integers(10, size=chain.out_shape)
    # Sums of such small numbers are exact in float32, whose code the reconstruction needs too.
    sums, forward = chain.counted(x.astype(np.float32))
    back, transposed = chain.T.counted(y.astype(np.float32))
    click.echo(f"{'':16}{'additions':>12}{'copies':>12}")
    for label, cost in (
        ("A    declared", chain.cost),
        ("A    counted", forward),
        ("A.T  declared", chain.T.cost),
        ("A.T  counted", transposed),
    ):
        click.echo(f"{label:16}{cost.additions:12,}{cost.copies:12,}")
    click.echo()
    _show_law(
        "C_Summ(A) - C_Summ(A.T) = inputs - outputs",
        forward.additions - transposed.additions,
        x.size - y.size,
    )
    _show_law(
        "<A x, y> = <x, A.T y> on random integers", int(np.vdot(sums, y)), int(np.vdot(x, back))
    )


def _show_law(law: str, left: int, right: int) -> None:
    if left != right:
        raise RuntimeError(f"{law} does not hold: {left:,} against {right:,}")
    click.echo(f"{law}: {left:,} = {right:,}")


def _show_reconstruction(output: Path, overwrite: bool) -> None:
    import numpy as np

    from recon import ParallelBeam, fbp
    from recon.metrics import nrmse
    from recon.output.picture import Panel, write_picture
    from recon.phantoms import shepp_logan

    click.echo(f"\nShepp-Logan phantom, {SIZE} x {SIZE}, from {VIEWS} analytic projections")
    geometry = ParallelBeam(np.linspace(0, np.pi, VIEWS, endpoint=False), SIZE)
    head = shepp_logan(SIZE)
    phantom, sinogram = head.image(SIZE), head.projections(geometry, samples=4)
    image = fbp(sinogram, geometry, method="hough")
    offsets = np.arange(SIZE) - (SIZE - 1) / 2
    image[np.hypot(offsets[:, None], offsets) > SIZE / 2] = 0  # Not every view sees the corners.
    error = nrmse(image, phantom)
    click.echo(f"filtered backprojection by a transposed Hough chain: relative error {error:.3f}")
    panels = [
        Panel("Phantom", phantom, 0, 0.5),
        Panel("Sinogram", sinogram, 0, sinogram.max()),
        Panel("Reconstruction", image, 0, 0.5),
        Panel("Difference", image - phantom, -0.1, 0.1),
    ]
    write_picture(output, panels, overwrite=overwrite)
    click.echo(plain(f"wrote {output}"))
