"""What every engine is given."""

from functools import cached_property

from curvesift.design.prepare import Prepared
from curvesift.inference.hierarchy import Hierarchy
from curvesift.inference.reading.reader import read_program
from curvesift.inference.reading.tracing import Program
from curvesift.inference.reading.verification import verify_reading


class Problem:
    """A program and one design of the data."""

    def __init__(self, program: Program, prepared: Prepared) -> None:
        self.program = program
        self.prepared = prepared
        self.design = prepared.design

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The program as VEM and Gibbs see it. Raises `ProgramError` if they cannot."""
        return read_program(self.program, self.design, self.prepared.y)

    def verify(self) -> None:
        """Raises `ProgramError` unless that reading holds wherever it is probed."""
        verify_reading(self.program, self.hierarchy, self.design, self.prepared.y)
