"""The memory that a run will take, known before any of it is allocated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from diffusion_uq.errors import InputError
from diffusion_uq.forecast.solver_memory import SolverMemory, solver_memory
from diffusion_uq.forward.meshes import MeshPlan
from diffusion_uq.forward.parts import Expansions
from diffusion_uq.forward.pde import PDE
from diffusion_uq.forward.simulator import Simulator
from diffusion_uq.memory import allowance
from diffusion_uq.study.grid import SAMPLE
from diffusion_uq.study.tables import Study
from spam.sizes import GridSize

_PROGRAM = 300e6  # Python and the libraries.
_A_NODE, _A_TERM, _A_VALUE = 1500, 500, 250
_A_SAMPLED_VALUE = 50
_BENEFIT_OF_THE_DOUBT = 1.2


@dataclass(frozen=True)
class Footprint:
    inputs: int
    outputs: int
    grid: GridSize | None
    """None if it is chosen as the run goes."""
    solver: SolverMemory | None
    samples: float = 0

    @property
    def of_grid(self) -> float:
        """Rank 0's bytes for the grid, the records and the projection, or for the samples."""
        grid, row = self.grid, 8 * self.inputs
        if grid is None:
            return self.samples * self.outputs * _A_SAMPLED_VALUE
        held = grid.nodes * (_A_NODE + 2 * row + _A_VALUE * self.outputs) + grid.indices * row
        return max(grid.bytes_to_build, held + grid.terms * (_A_TERM + 2 * row))

    def a_rank(self, ranks_on_host: int = 1) -> float:
        """Bytes, on average over the ranks of rank 0's host."""
        own, shared = (self.solver.own, self.solver.shared) if self.solver else (0, 0)
        return _PROGRAM + own + (shared + self.of_grid) / ranks_on_host


class TooLarge(InputError):
    """The study cannot fit the memory that there is. `check` still gives its `footprint`."""

    footprint: Footprint


def require_fit(
    study: Study, mesh: MeshPlan | None, expansions: Expansions | None, ranks_on_host: int
) -> Footprint:
    """Without the `expansions`, a field that leaves its number of terms open counts as none."""
    tables = list(study.fields().values())
    pairs = zip(tables, expansions or [None] * len(tables), strict=True)
    counts = [(table, len(table.input_group(expansion).laws)) for table, expansion in pairs]
    inputs = len(study.named_inputs().laws) + sum(count for _, count in counts)
    modes = sum(count for table, count in counts if not table.python)
    is_known = inputs and (expansions is not None or not any(t.variance_share for t in tables))
    grid = study.grid.size(inputs) if is_known and not study.is_adaptive else None
    nodes = grid.nodes if grid else math.inf
    solver = solver_memory(study, mesh, mesh.cells, modes, inputs, nodes) if mesh else None
    footprint = Footprint(inputs, len(study.outputs), grid, solver)

    needed, limit = footprint.a_rank(ranks_on_host), allowance(ranks_on_host)
    if needed <= _BENEFIT_OF_THE_DOUBT * limit.size:
        return footprint
    remedy = f"Lower grid.level, or {SAMPLE}"
    if solver and solver.own + solver.shared > footprint.of_grid:
        remedy = "Use fewer cells or terms"
        remedy += ", lower solver.memory_mb" * (solver.shared > solver.own / 2)
    refusal = TooLarge(
        f"The study needs about {needed / 1e9:.1f} GB a rank, and has {limit.size / 1e9:.1f} GB "
        f"({limit.source}). {remedy}, or give it more memory."
    )
    refusal.footprint = footprint
    raise refusal


def meshes_that_fit(model: PDE | Simulator, ranks_on_host: int) -> int:
    """How many of the first meshes a rank can sample on. It keeps each one's modes."""
    if not isinstance(model, PDE):
        return 1
    needed = _PROGRAM
    for count in range(len(model)):
        try:
            needed += memory_on(model, count).own
        except InputError:
            return count
        if needed > _BENEFIT_OF_THE_DOUBT * allowance(ranks_on_host).size:
            return count
    return len(model)


def at_the_end(start: Footprint, pde: PDE, solves: Mapping[int, float]) -> Footprint:
    """Of a run that chooses its own size, if it makes so many solves on each mesh."""
    is_sampled, total = pde[0].study.is_sampled, sum(solves.values())
    each = [memory_on(pde, mesh, 0 if is_sampled else count) for mesh, count in solves.items()]
    solver = SolverMemory(each[-1].vertices, sum(m.own for m in each), sum(m.shared for m in each))
    if is_sampled:
        return replace(start, solver=solver, samples=total)
    return replace(start, solver=solver, grid=GridSize(total, total, total, points=0, width=0))


def memory_on(pde: PDE, mesh: int, nodes: float = 0) -> SolverMemory:
    """With no `nodes`, there is no reduced basis, as in sampling."""
    expanded = [part for part in pde.field.random if part.table and not part.table.python]
    modes, inputs = sum(len(part.field.inputs) for part in expanded), len(pde.inputs)
    first, cells = pde[0], pde[mesh].plan.cells
    return solver_memory(first.study, first.plan, cells, modes, inputs if nodes else 0, nodes)
