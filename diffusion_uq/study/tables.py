"""The study file as a whole, and its smaller tables."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt, model_validator

from diffusion_uq.model.boundary import Condition
from diffusion_uq.model.outputs import AnyOutput, Integral
from diffusion_uq.model.system import Problem
from diffusion_uq.settings import Formula, OneOrList, Table, choice
from diffusion_uq.solvers import METHODS, Limits, SharedMemory
from diffusion_uq.study.field import FieldTable
from diffusion_uq.study.grid import GridTable, Tolerance

MAX_CELLS = 4096**2

Corner = Annotated[list[float], Field(min_length=2, max_length=3)]


class MeshTable(Table):
    cells: OneOrList[PositiveInt] | None = None
    file: str | None = None
    lower: Corner | None = None
    upper: Corner | None = None
    quadrature: Annotated[int, Field(ge=2, le=12)] = 2

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file is not None:
            self.require_one("cells", "file")
            self.forbid("lower", "upper", reason="beside a mesh file")
            return self
        cells = self.cells if self.cells and len(self.cells) > 1 else None
        dimensions = {len(given) for given in (cells, self.lower, self.upper) if given} or {2}
        if dimensions not in ({2}, {3}) or self.cells == []:
            raise ValueError("cells, lower and upper need 2 entries each, or 3 each.")
        (dimension,) = dimensions
        lower, upper = self.lower or [0.0] * dimension, self.upper or [1.0] * dimension
        if any(low >= high for low, high in zip(lower, upper, strict=True)):
            raise ValueError(f"upper, {upper}, should exceed lower, {lower}, along every axis.")
        box = self.model_copy(update={"lower": lower, "upper": upper})
        if (count := math.prod(box.counts)) > MAX_CELLS:
            raise ValueError(f"mesh.cells gives {count:,} cells; the limit is {MAX_CELLS:,}.")
        return box

    @property
    def counts(self) -> tuple[int, ...]:
        """The cells along each axis of a box, or nothing if they are not given."""
        return tuple(self.cells) * (len(self.lower or ()) // len(self.cells)) if self.cells else ()


class EquationTable(Table):
    source: Formula = 1.0


class SolverTable(Table):
    method: Annotated[str, choice(*METHODS)] = "recycled"
    tolerance: Annotated[float, Field(ge=1e-15, le=1e-2)] = 1e-12
    max_iterations: PositiveInt = 200
    memory_mb: Annotated[int, Field(ge=0)] = 1000

    def limits(self, block: int, share_of_memory: float, shared: SharedMemory) -> Limits:
        memory = int(share_of_memory * self.memory_mb * 1e6)
        return Limits(self.tolerance, self.max_iterations, block, memory, shared)


class AccuracyTable(Table):
    tolerance: Tolerance
    min_cells: Annotated[int, Field(ge=2)] = 8
    max_cells: Annotated[int, Field(ge=4, le=4096)] | None = None
    max_solves: PositiveInt = 200_000
    max_work: PositiveFloat = 2e9


class SolutionTable(Table):
    statistics: bool = False


def _usable_names(outputs: dict[str, AnyOutput]) -> dict[str, AnyOutput]:
    for name in outputs:
        if not name.strip() or not name.isprintable():
            raise ValueError(f"{name!r} cannot be a name: it should be printable text.")
        if re.fullmatch(r"s\d+|degree\d+|weight|mesh|.*_direct", name, re.IGNORECASE):
            raise ValueError(f"{name!r} is a column of the result files. Choose another name.")
    return outputs


def _the_papers_output() -> dict[str, AnyOutput]:
    return {"g": Integral(kind="integral")}


Outputs = Annotated[dict[str, AnyOutput], Field(min_length=1), AfterValidator(_usable_names)]


_EMPTY: Any = Field(default_factory=dict, validate_default=True)


class Study(Table):
    title: str | None = None
    depends_on: list[str] = Field(default_factory=list)
    mesh: MeshTable = _EMPTY
    equation: EquationTable = _EMPTY
    boundary: dict[str, Condition] = Field(default_factory=dict)
    field: FieldTable
    outputs: Outputs = Field(default_factory=_the_papers_output)
    grid: GridTable = _EMPTY
    solver: SolverTable = _EMPTY
    accuracy: AccuracyTable | None = None
    solution: SolutionTable = _EMPTY

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.accuracy is None and not self.mesh.given("cells", "file"):
            raise ValueError("needs mesh.cells, mesh.file or accuracy.tolerance.")
        if self.accuracy and self.solution.statistics:
            raise ValueError(
                "solution.statistics needs one mesh, and [accuracy] combines several. "
                'Use mesh.cells with grid.kind = "adaptive".'
            )
        return self

    @property
    def is_adaptive(self) -> bool:
        return self.accuracy is not None or self.grid.kind == "adaptive"

    def problem(self) -> Problem:
        """Its outputs are sorted by name, so that stored values do not depend on their order."""
        outputs = dict(sorted(self.outputs.items()))
        return Problem(self.equation.source, self.boundary, outputs, self.mesh.quadrature)
