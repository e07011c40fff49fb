"""The instructions of each tile: several terms summed in one pass, and no cell left stale."""

from typing import NamedTuple

import numpy as np

from boolprod.forms.runs import DST, DST_ROW, DST_STEP, LENGTH, ROWS, SRC, SRC_ROW, SRC_STEP
from boolprod.plan.graph import Graph
from boolprod.plan.instructions import (
    BLOCK,
    FOLD,
    LINE,
    LINES,
    MOST_TERMS,
    TURN,
    Instructions,
    head_of,
    kind_of,
)
from boolprod.plan.pieces import FIRST, KIND, LAST, RUN, TABLE
from boolprod.plan.tiles import crossing
from boolprod.support.compiling import helper
from boolprod.support.indices import Array, Indices, Mask, ranks, stable_order, starts_of

_MOST_MARKS = 1 << 24
# The column of a piece from which each further field of an instruction comes.
_COLUMNS = {
    "dst_step": DST_STEP,
    "src_step": SRC_STEP,
    "rows": ROWS,
    "dst_row": DST_ROW,
    "src_row": SRC_ROW,
    "table": TABLE,
    "first": FIRST,
    "end": LAST,
    "record": TABLE,
    "group": FIRST,
    "tap": LAST,
}


class Sums(NamedTuple):
    """Instructions in the order of their nodes. Their places are still cells of the chain."""

    instructions: Instructions
    node: Indices  # by instruction
    piece: Indices  # by term


class _Stretches(NamedTuple):
    """Cells in which the same few pieces are present: each becomes an instruction."""

    node: Indices
    dst: Indices
    length: Indices
    pieces: Indices  # [slot, stretch], or -1
    leads: Mask  # no earlier piece of its cluster has written it


def sums_of(graph: Graph) -> Sums:
    pieces, nodes = graph.pieces, graph.nodes
    node = np.repeat(np.arange(len(nodes.level)), np.diff(nodes.pieces))
    kinds = _kinds(pieces)
    sums = _stretches(pieces, node, *_groups(pieces, node, kinds))
    like = sums.pieces.max(axis=0)
    in_line = _in_line(pieces)[like]
    covers = _covering(graph, sums, like, in_line)
    covered = np.bincount(sums.node[covers], minlength=len(nodes.level)) > 0
    # Elsewhere the first lines set their cells, and the cells between them are cleared.
    sets = covers | (sums.leads & in_line & ~covered[sums.node])
    gap_node, gap, gap_length = _gaps(graph, sums, sets & ~covers, ~covered)

    # A tile that is only set is written from end to end, which the processor can foresee.
    owner = np.r_[gap_node, sums.node]
    only_set = np.bincount(sums.node[~sets], minlength=len(nodes.level)) == 0
    cell = np.r_[gap, sums.dst] - graph.start[owner]
    turn = np.where(only_set[owner], cell, np.r_[np.zeros_like(gap), ~covers])
    order = stable_order(starts_of(nodes.size + 2)[owner] + turn)

    def column(of_gaps: Indices | int, of_sums: Array) -> Indices:
        return np.concatenate([np.broadcast_to(of_gaps, gap.shape), of_sums])[order]

    fields = {
        "head": column(0, head_of(kinds[like], (sums.pieces >= 0).sum(axis=0), ~sets)),
        "dst": column(gap, sums.dst),
        "length": column(gap_length, sums.length),
    }
    others = np.flatnonzero(kind_of(fields["head"]) != LINE)
    for name, i in _COLUMNS.items():
        fields[name] = np.zeros(len(order), np.int64)
        fields[name][others] = pieces[like[order[others] - len(gap)], i]
    slots = sums.pieces.T[order[order >= len(gap)] - len(gap)]
    piece = slots[slots >= 0]
    instructions = Instructions(fields, piece)
    dst, src, dst_step, src_step = pieces[:, [DST, SRC, DST_STEP, SRC_STEP]].T[:, piece]
    sources = (
        src + (np.repeat(fields["dst"], instructions.terms) - dst) // dst_step.clip(1) * src_step
    )
    return Sums(instructions._replace(sources=sources), owner[order], piece)


def _in_line(pieces: Indices) -> Mask:
    """Tell which pieces write contiguous cells."""
    return (pieces[:, KIND] == RUN) & (pieces[:, ROWS] == 1) & (pieces[:, DST_STEP] == 1)


def _kinds(pieces: Indices) -> Indices:
    tests = {
        LINE: _in_line(pieces) & (pieces[:, SRC_STEP] == 1),
        LINES: (pieces[:, [DST_STEP, SRC_STEP]] == 1).all(axis=1),
        FOLD: (pieces[:, DST_STEP] == 0) & (pieces[:, SRC_STEP] == 1),
        TURN: crossing(pieces, 4) & (pieces[:, DST_ROW] >= pieces[:, LENGTH]),
    }
    of_runs = np.select(list(tests.values()), list(tests), BLOCK)
    return np.where(pieces[:, KIND] == RUN, of_runs, pieces[:, KIND])


def _groups(pieces: Indices, node: Indices, kinds: Indices) -> tuple[Indices, Mask]:
    """Return groups of pieces that one instruction can sum, and which of them lead a cluster.

    A cluster is pieces that overlap, and write with the same strides. Within it, terms keep their
    order. A node's contiguous lines come first.
    """
    step, lines = pieces[:, DST_STEP].clip(1), _in_line(pieces)
    alone = (kinds > BLOCK) | (pieces[:, DST_STEP] == 0)
    position, phase = np.divmod(pieces[:, DST], step)
    family = np.zeros(len(pieces), np.int64)
    strides = np.c_[pieces[:, [DST_STEP, ROWS, DST_ROW]], phase][~lines & ~alone]
    order = np.lexsort(strides.T)
    family[np.flatnonzero(~lines & ~alone)[order]] = np.cumsum(_changes(*strides[order].T))
    family[alone] = len(pieces) + 1 + np.arange(alone.sum())
    order = stable_order(position)
    order = order[stable_order((node * (family.max(initial=0) + 1) + family)[order])]
    # Families are moved apart, so that one sweep finds the clusters of all.
    new = _changes(node[order], family[order])
    low = position[order] - np.repeat(position[order][new], np.diff(np.flatnonzero(np.r_[new, 1])))
    high = low + pieces[order, LENGTH]
    apart = starts_of(np.maximum.reduceat(high, np.flatnonzero(new)) if new.any() else high)
    low, high = (end + apart[np.cumsum(new) - 1] for end in (low, high))
    cluster = np.empty(len(pieces), np.int64)
    cluster[order] = np.cumsum(low >= np.r_[0, np.maximum.accumulate(high)[:-1]])

    order = stable_order(cluster)
    alike = _changes(cluster[order], pieces[order, SRC_STEP], (pieces[:, SRC_ROW] * ~lines)[order])
    slot = ranks(np.diff(np.flatnonzero(np.r_[alike, True]))) % MOST_TERMS
    groups = np.full((np.count_nonzero(slot == 0), MOST_TERMS), -1)
    groups[np.cumsum(slot == 0) - 1, slot] = order
    groups = groups[:, : slot.max(initial=0) + 1]
    return groups, np.diff(cluster[groups[:, 0]], prepend=0) > 0


def _changes(*columns: Indices) -> Mask:
    """Tell which rows differ from the one before."""
    changes = np.ones(len(columns[0]), bool)
    changes[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return changes


def _stretches(pieces: Indices, node: Indices, groups: Indices, leads: Mask) -> _Stretches:
    """Cut each group wherever one of its pieces starts or ends."""
    groups, starts = groups.T, pieces[:, DST].copy()
    step = pieces[:, DST_STEP].clip(1)
    low, high = (
        np.append(starts, 0)[groups],
        np.append(starts + pieces[:, LENGTH] * step, 0)[groups],
    )
    edges = np.concatenate([low, high])
    for turn in range(len(edges)):  # sort each column, which for so few rows beats np.sort
        a, b = edges[turn % 2 : -1 : 2], edges[turn % 2 + 1 :: 2]
        a[:], b[:] = np.minimum(a, b), np.maximum(a, b)
    present = (low[:, None] <= edges[:-1]) & (edges[:-1] < high[:, None])  # [slot, edge, group]
    group, k = np.nonzero((present.any(axis=0) & (edges[1:] > edges[:-1])).T)
    slots = np.where(present[:, k, group], groups[:, group], -1)
    first, dst = groups[0, group], edges[k, group]
    return _Stretches(
        node[first], dst, (edges[k + 1, group] - dst) // step[first], slots, leads[group]
    )


def _covering(graph: Graph, sums: _Stretches, like: Indices, in_line: Mask) -> Mask:
    """Find the leading blocks that write each cell of a tile once, which spares clearing it."""
    pieces, size = graph.pieces, graph.nodes.size
    has_blocks = np.bincount(sums.node[~in_line], minlength=len(size)) > 0
    tried = has_blocks & (size <= _MOST_MARKS)
    chosen = np.flatnonzero(tried[sums.node] & sums.leads & (pieces[like, KIND] == RUN))
    node, runs = sums.node[chosen], pieces[like[chosen], :KIND]
    runs[:, DST], runs[:, LENGTH] = sums.dst[chosen] - graph.start[node], sums.length[chosen]
    total = starts_of(runs[:, LENGTH] * runs[:, ROWS])
    total = total[1:] - total[np.searchsorted(node, node)]
    exact = np.bincount(node[total == size[node]], minlength=len(size)) > 0
    leading = exact[node] & (total <= size[node])
    if leading.any():
        marks = np.zeros(size[exact].max(), np.int32)
        _find_overlaps(np.ascontiguousarray(runs[leading]), node[leading], marks, exact)
    covers = np.zeros(len(like), bool)
    covers[chosen[leading & exact[node]]] = True
    return covers


def _cells_marked(runs: Indices, *_: object) -> int:
    return int((runs[:, LENGTH] * runs[:, ROWS]).sum())


@helper(work=_cells_marked)
def _find_overlaps(runs: Indices, node: Indices, marks: Array, exact: Mask) -> None:
    """Strike from `exact` the nodes in which the runs meet a cell twice."""
    for k in range(len(runs)):
        stamp, step = node[k] + 1, runs[k, DST_STEP]
        for row in range(runs[k, ROWS]):
            first = runs[k, DST] + row * runs[k, DST_ROW]
            for i in range(runs[k, LENGTH]):
                if marks[first + i * step] == stamp:
                    exact[node[k]] = False
                marks[first + i * step] = stamp


def _gaps(graph: Graph, sums: _Stretches, sets: Mask, cleared: Mask) -> tuple[Indices, ...]:
    """Return the node, first cell and length of the ranges that no line sets."""
    nodes = np.flatnonzero(cleared)
    start, end = graph.start[nodes], graph.start[nodes] + graph.nodes.size[nodes]
    node = np.r_[nodes, sums.node[sets]]
    low = np.r_[start, sums.dst[sets] + sums.length[sets]][stable_order(node)]
    high = np.r_[sums.dst[sets], end][stable_order(np.r_[sums.node[sets], nodes])]
    return np.sort(node)[high > low], low[high > low], (high - low)[high > low]
