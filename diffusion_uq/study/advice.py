"""Which key of a study to change, for a smaller error."""

from diffusion_uq.study.grid import SAMPLE
from diffusion_uq.study.tables import Study

_REASONS = {
    "unfinished": "the run was stopped",
    "budget": "the budget is spent",
    "finest fidelity": "the finest mesh allowed is too coarse",
    "flat sides": "the mesh's flat sides are too far from a curved boundary",
    "memory": "the next mesh does not fit the memory",
    "divergence": "an output does not converge as the mesh is refined",
    "refuted": "solves at random inputs show a larger error than the refinement can find",
    "rounding floor": "rounding errors are as large as what is left",
    "rule exhausted": "the rule has no higher level",
}


def remedy(study: Study, source: str, stopped_by: str | None) -> str:
    """For a source of error. `stopped_by` is the reason that ended a refinement, if any."""
    if source == "solver":
        return "lower solver.tolerance"
    if source == "divergence":
        return _to_refine_further(study, source)
    if source == "mesh" and not study.accuracy:
        return "use a finer mesh.file" if study.mesh.file else "raise mesh.cells"
    if stopped_by:  # Flat sides are no part of the budget, which did meet the tolerance.
        return _to_refine_further(study, "tolerance" if stopped_by == "flat sides" else stopped_by)
    if study.grid.indices:
        return "add to grid.indices"
    if study.grid.anisotropy:
        return "raise grid.level, or even out grid.anisotropy"
    return "raise grid.levels" if study.grid.levels else "raise grid.level"


def shortfall(study: Study, stopped_by: str | None) -> str | None:
    """Why the tolerance was not reached, if there was one and it was not."""
    tolerance = study.accuracy.tolerance if study.accuracy else study.grid.tolerance
    if stopped_by is None or stopped_by == "tolerance":
        return None
    if tolerance is None and stopped_by != "unfinished":
        return None
    goal = f"The tolerance {tolerance:g}" if tolerance else "grid.max_nodes"
    is_too_dear = stopped_by in ("budget", "rule exhausted", "refuted") and not study.is_sampled
    return (
        f"{goal} was not reached: {_REASONS[stopped_by]}. The results "
        f"hold all that was found. To go further, {_to_refine_further(study, stopped_by)}."
    ) + f" For statistics alone, {SAMPLE}." * is_too_dear


def _to_refine_further(study: Study, stopped_by: str) -> str:
    table = "accuracy" if study.accuracy else "grid"
    budgets = "accuracy.max_solves or accuracy.max_work" if study.accuracy else "grid.max_nodes"
    return {
        "tolerance": f"{table}.tolerance is met, so lower it only if you need more digits",
        "unfinished": "run the same command again",
        "budget": f"raise {budgets}",
        "finest fidelity": "raise accuracy.max_cells",
        "flat sides": "mesh the curves more finely in Gmsh",
        "memory": "give each rank more memory, or use fewer terms",
        "divergence": "deal with the cause that the warning names",
        "rounding floor": "compute with more digits" if study.model else "lower solver.tolerance",
        "rule exhausted": "choose another grid.rule",
        "refuted": "use a fixed grid.level",
    }[stopped_by]
