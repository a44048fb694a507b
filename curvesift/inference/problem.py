"""What every engine is given."""

from dataclasses import replace
from functools import cached_property

from curvesift.design.prepare import Prepared
from curvesift.inference.hierarchy import Hierarchy
from curvesift.inference.reading.reader import read_program
from curvesift.inference.reading.tracing import Program
from curvesift.inference.reading.verification import verify_reading
from curvesift.model import Model


class Problem:
    """A program and one design of the data."""

    def __init__(self, program: Program, prepared: Prepared) -> None:
        self.program = program
        self.prepared = prepared
        self.design = prepared.design

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return self.read()

    def with_shape(self, shape: str) -> "Problem":
        other = Problem(self.program, self.prepared.with_shape(shape))
        if type(self.program) is Model and self.program.priors == "unit-free":
            # The shape is the whole of its map and no part of its priors: one reading serves all.
            stacked, layout = self.design.shape_maps[shape], self.hierarchy.layout
            maps = (stacked[layout.block(j), :size] for j, size in enumerate(self.design.sizes))
            other.hierarchy = replace(self.hierarchy, maps=tuple(maps))
        return other

    def read(self) -> Hierarchy:
        """The program as VEM and Gibbs see it. Raises `ProgramError` if they cannot."""
        hierarchy = read_program(self.program, self.design, self.prepared.y)
        verify_reading(self.program, hierarchy, self.design, self.prepared.y)
        return hierarchy
