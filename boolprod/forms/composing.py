"""Chains made of chains, as recipes that are laid out in factors only when those are needed.

A loop such as ``c = c + f`` then takes time in proportion to its result, since the factors of the
steps in between are never made.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from boolprod.forms import Form, Runs
from boolprod.forms.matrix import Matrix
from boolprod.forms.runs import DST, SRC, lines
from boolprod.support.shapes import Shape, as_shape

Kind = Literal["product", "sum", "diagonal"]


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """Parts that follow one another, that are added, or that run side by side."""

    kind: Kind
    parts: tuple["Recipe | Matrix", ...]
    in_shape: Shape
    out_shape: Shape


class _Stage(NamedTuple):
    """An array, and the smaller ones that lie end to end in it, where its shape hides them."""

    shape: Shape
    inner: tuple["_Stage", ...] = ()

    def parts(self) -> tuple[Shape, ...]:
        shapes, waiting = [], list(reversed(self.inner))
        while waiting:
            stage = waiting.pop()
            waiting += reversed(stage.inner)
            shapes += [] if stage.inner else [stage.shape]
        return tuple(shapes)


class _Level(NamedTuple):
    """A factor to be: forms, or smaller levels along its diagonal."""

    takes: _Stage
    gives: _Stage
    forms: tuple[Form, ...] = ()
    blocks: tuple["_Level", ...] = ()
    factor: Matrix | None = None  # if it exists already


Parts = tuple[Recipe | Matrix, ...]


def side_by_side(parts: Parts) -> Recipe:
    takes, gives = [part.in_shape for part in parts], [part.out_shape for part in parts]
    return Recipe("diagonal", parts, *(as_shape(_joined_shape(s)) for s in (takes, gives)))


def stacked(parts: Parts) -> Recipe:
    shape, branches = _common([part.in_shape for part in parts], "takes"), side_by_side(parts)
    return Recipe("product", (_fan_out(shape, len(parts)), branches), shape, branches.out_shape)


def summed(parts: Parts) -> Recipe:
    takes = _common([part.in_shape for part in parts], "takes")
    return Recipe("sum", parts, takes, _common([part.out_shape for part in parts], "gives"))


def _common(shapes: list[Shape], verb: str) -> Shape:
    for i, shape in enumerate(shapes):
        if shape != shapes[0]:
            raise ValueError(f"chain {i + 1} {verb} shape {shape}, but chain 1 {verb} {shapes[0]}")
    return shapes[0]


def _joined_shape(shapes: Sequence[Shape]) -> Shape:
    """Return the shape of arrays end to end: stacked if they are alike, else flat."""
    alike = len(set(shapes)) == 1
    return (len(shapes), *shapes[0]) if alike else (sum(map(math.prod, shapes)),)


def _fan_out(shape: Shape, count: int) -> Matrix:
    """Return the factor that stacks `count` copies of an array."""
    size = math.prod(shape)
    return Matrix(shape, (count, *shape), (Runs(lines(size * np.arange(count), 0, size)),))


def factors_of(recipe: Recipe) -> tuple[Matrix, ...]:
    """Lay a recipe out. There is no recursion, since a loop nests as deeply as it is long."""
    done: dict[int, list[_Level]] = {}
    waiting: list[Recipe | Matrix] = [recipe]
    while waiting:
        part = waiting[-1]
        if isinstance(part, Matrix):
            done[id(part)] = [_level_of(part)]
        elif id(part) not in done:
            parts = list(_flattened(part))
            if missing := [other for other in parts if id(other) not in done]:
                waiting += missing
                continue
            done[id(part)] = _combined(part, [done[id(other)] for other in parts])
        waiting.pop()
    return tuple(level.factor or _factor_of(level) for level in done[id(recipe)])


def _flattened(recipe: Recipe) -> Iterator[Recipe | Matrix]:
    """Yield the parts, taking a sum of sums for one sum, and a product of products for one."""
    waiting = list(reversed(recipe.parts))
    while waiting:
        part = waiting.pop()
        if isinstance(part, Recipe) and part.kind == recipe.kind != "diagonal":
            waiting += reversed(part.parts)
        else:
            yield part


def _combined(recipe: Recipe, parts: list[list[_Level]]) -> list[_Level]:
    if recipe.kind == "product":
        return [level for part in parts for level in part]
    depth = max(map(len, parts))
    # Waiting comes first, where a branch's input is in memory anyway.
    waited = [_waiting(part[0].takes, depth - len(part)) + part for part in parts]
    levels = [_side_by_side(blocks) for blocks in zip(*waited, strict=True)]
    if recipe.kind == "diagonal":
        return levels
    first, last = _fan_out(recipe.in_shape, len(parts)), _fan_out(recipe.out_shape, len(parts))
    return [_level_of(first), *levels, _level_of(last._transposed())]


def _level_of(factor: Matrix) -> _Level:
    takes = _Stage(factor.in_shape, tuple(map(_Stage, factor._in_parts)))
    gives = _Stage(factor.out_shape, tuple(map(_Stage, factor._out_parts)))
    return _Level(takes, gives, factor._forms, factor=factor)


def _waiting(stage: _Stage, count: int) -> list[_Level]:
    if not count:
        return []
    return [_Level(stage, stage, (Runs(lines(0, 0, math.prod(stage.shape))),))] * count


def _side_by_side(blocks: tuple[_Level, ...]) -> _Level:
    takes, gives = _joined([b.takes for b in blocks]), _joined([b.gives for b in blocks])
    return _Level(takes, gives, blocks=blocks)


def _joined(stages: list[_Stage]) -> _Stage:
    shapes = [stage.shape for stage in stages]
    hidden = len(set(shapes)) > 1 or any(stage.inner for stage in stages)
    return _Stage(_joined_shape(shapes), tuple(stages) if hidden else ())


def _factor_of(whole: _Level) -> Matrix:
    forms: list[Form] = []
    tables, places = [lines([], [], [])], [(0, 0)]
    dst, src, note = 0, 0, ""
    waiting = [whole]
    while waiting:
        level = waiting.pop()
        waiting += reversed(level.blocks)
        note = note or (level.factor._note if level.factor else "")
        for form in level.forms:
            if isinstance(form, Runs):  # moved all at once, since there may be thousands
                tables.append(form.table)
                places.append((dst, src))
            else:
                forms.append(form.moved(dst, src))
        if not level.blocks:
            dst, src = dst + math.prod(level.gives.shape), src + math.prod(level.takes.shape)
    table = np.concatenate(tables)
    table[:, [DST, SRC]] += np.repeat(places, list(map(len, tables)), axis=0)
    takes, gives = whole.takes, whole.gives
    shapes = as_shape(takes.shape, "an inner stage"), as_shape(gives.shape, "an inner stage")
    return Matrix(*shapes, (Runs(table), *forms), takes.parts(), gives.parts(), note)
