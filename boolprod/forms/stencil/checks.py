"""What a stencil must satisfy for its kernels to stay within their arrays."""

import numpy as np

from boolprod.forms.stencil.tables import (
    BASE,
    BUNDLE_COLUMNS,
    COUNT,
    DRIFT,
    OFFSET,
    OFFSET_COLUMNS,
    OUT,
    PATTERN,
    SLOPE_COLUMNS,
    SPREAD,
    STEP,
    TIME,
    Tables,
)
from boolprod.support.indices import ONE, Indices

FARTHEST = 1 << 28


def check_tables(form: Tables, out_size: int, in_size: int) -> None:
    _check_shapes(form)
    out, count = form.bundles[:, OUT], form.bundles[:, COUNT]
    outputs, inputs = (in_size, out_size) if form.spreads else (out_size, in_size)
    if ((out < 0) | (out > outputs) | (count < 1) | (count > FARTHEST)).any():
        raise ValueError("a stencil has an empty or misplaced bundle")
    if form.origin < 0 or form.outputs[1] > outputs:
        raise ValueError(f"a stencil's bundle leaves its array of {outputs} cells")
    order = np.argsort(out, kind="stable")
    if (np.diff(out[order]) < count[order][:-1]).any():
        raise ValueError("two bundles of a stencil overlap")
    planes = np.unique(form.planes[form.planes >= 0])
    if len(planes) and int(planes[-1]) + form.area > inputs:
        raise ValueError(f"a stencil's plane leaves its array of {inputs} cells")
    in_order = np.sort(form.planes, axis=1)
    repeated = (np.diff(in_order, axis=1) == 0) & (in_order[:, 1:] >= 0)
    if repeated.any() or (np.diff(planes) < form.area).any():
        raise ValueError("the planes of a stencil overlap, or a group has one twice")
    _check_reach(form)


def _check_shapes(form: Tables) -> None:
    bundles, groups = form.bundles, form.groups
    if not (
        0 < form.height < FARTHEST
        and 0 < form.width < FARTHEST
        and form.planes.ndim == 2
        and bundles.shape[1:] == (BUNDLE_COLUMNS,)
        and form.slopes.shape in ((0, SLOPE_COLUMNS), (len(bundles), SLOPE_COLUMNS))
        and form.offsets.shape[1:] == (form.planes.shape[1], OFFSET_COLUMNS)
        and groups.shape == (len(form.planes) + 1,)
        and (groups[0], groups[-1]) == (0, len(bundles))
        and (groups[1:] >= groups[:-1]).all()
        and ((bundles[:, PATTERN] >= 0) & (bundles[:, PATTERN] < len(form.offsets))).all()
    ):
        raise ValueError("the tables of a stencil do not fit together")


def _check_reach(form: Tables) -> None:
    """Positions that overflowed would defeat the clipping that keeps kernels in bounds."""

    def largest(values: Indices) -> int:
        return max(int(values.max(initial=0)), -int(values.min(initial=0)))

    count, time = largest(form.bundles[:, COUNT]), largest(form.offsets[..., TIME])
    terms = {
        "starts": largest(form.bundles[:, BASE]),
        "offsets": largest(form.offsets[..., OFFSET]),
        "counts x steps": count * largest(form.slopes[:, STEP]),
        "times x drifts": time * largest(form.slopes[:, DRIFT]),
        "times x counts x spreads": time * count * largest(form.slopes[:, SPREAD]),
    }
    if sum(terms.values()) > FARTHEST * ONE:
        parts = ", ".join(f"{size // ONE:,} by its {name}" for name, size in terms.items() if size)
        raise ValueError(f"a stencil may reach 2**28 cells from its planes, but reaches {parts}")
