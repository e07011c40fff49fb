"""The cost model of `partial_fht`: closed forms, which answer at once for any size."""

import numbers

from boolprod.support import as_size


def partial_fht_additions(size: int, lines: float, depth: int, ndim: int = 2) -> float:
    """Return the additions of `partial_fht` for one type of lines: Polevoy's (42), or (75) + (77).

    Parameters
    ----------
    size, depth : int
        As for `partial_fht`.
    lines : int or float
        The number of lines. The paper's share alpha of the directions is ``alpha * size**2`` lines
        in 2D and ``alpha * size**4`` in 3D. Its totals (44) and (79) are for 4 and 12 types.
    ndim : {2, 3}

    Returns
    -------
    int or float
        A whole number for a whole number of lines.

    Examples
    --------
    >>> partial_fht_additions(1024, 0, 10)  # the full transform
    20971520
    """
    levels = levels_of(size)
    size, depth = 1 << levels, checked_depth(depth, levels)
    if ndim not in (2, 3):
        raise ValueError(f"ndim must be 2 or 3, got {ndim!r}")
    if not (isinstance(lines, numbers.Real) and 0 <= lines < float("inf")):
        raise ValueError(f"lines must be their number, from 0 up, got {lines!r}")
    lines = int(lines) if isinstance(lines, numbers.Integral) else lines
    partial = 2 * size**2 * depth if ndim == 2 else 8 * size**3 * (2**depth - 1)
    return partial + lines * ((size >> depth) - 1)


def best_depth(size: int, lines: float, ndim: int = 2) -> int:
    """Return the depth of `partial_fht` with the fewest additions: Polevoy's (55) and (56).

    Of two equal depths it is the greater, which aggregates less. The arguments are those of
    `partial_fht_additions`.

    Examples
    --------
    >>> best_depth(1024, 0.1 * 1024**2)  # five levels short of the full transform, as in Table 1
    5
    """
    depths = range(levels_of(size), -1, -1)
    return min(depths, key=lambda depth: partial_fht_additions(size, lines, depth, ndim))


def levels_of(size: int) -> int:
    size = as_size(size)
    if size < 1 or size & size - 1:
        raise ValueError(f"size must be a power of two, got {size}; hough takes any size")
    return size.bit_length() - 1


def checked_depth(depth: int, levels: int) -> int:
    if not isinstance(depth, numbers.Integral) or not 0 <= depth <= levels:
        raise ValueError(
            f"depth must be a whole number from 0 to log2(size) = {levels}, got {depth!r}"
        )
    return int(depth)
