"""The problem as the study was understood, defaults included, for `diffusion-uq check`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from diffusion_uq.fem.boundary import ELSEWHERE
from diffusion_uq.fem.topology import find_rows
from diffusion_uq.forward.discrete import DiscreteModel

_LAWS_SHOWN = 50
_DEFAULT = " (the default)"


def laws(names: Sequence[str], inputs: Sequence[Any]) -> dict[str, str]:
    """A line for each input that has a name of its own."""
    named = [k for k, name in enumerate(names) if name != f"s{k + 1}"]
    lines = {f"  {names[k]}": _law(inputs[k]) for k in named[:_LAWS_SHOWN]}
    return lines | ({"": f"and {len(named) - len(lines)} more"} if named[_LAWS_SHOWN:] else {})


def _law(law: Any) -> str:
    name, (low, high) = "normal" if law.dist.name == "norm" else law.dist.name, law.support()
    where = f" on [{low:g}, {high:g}]" if np.isfinite([low, high]).all() else ""
    return f"{name}{where}: mean {law.mean():.6g}, standard deviation {law.std():.3g}"


def equation(model: DiscreteModel) -> dict[str, str]:
    """The sources and the boundary conditions."""
    return {"source": "\n".join(_sources(model)), "boundary": "\n".join(_conditions(model))}


def _sources(model: DiscreteModel) -> Iterator[str]:
    study = model.study
    is_given = "source" in study.equation.model_fields_set
    yield _text(study.equation.model_dump()["source"]) + _DEFAULT * (not is_given)
    for name, region in (study.regions or {}).items():
        if region.source is not None:
            yield f"but in the region {name}: {_text(region.model_dump()['source'])}"
    for name, point in (study.sources or {}).items():
        yield f"and at the point {name}: {_text(point.model_dump()['rate'])}"


def _conditions(model: DiscreteModel) -> Iterator[str]:
    problem, mesh = model.problem, model.system.mesh
    for patch in model.boundary.patches:
        name, given = patch.name, patch.condition.model_dump(exclude_none=True)
        if name == ELSEWHERE:
            sides = [
                side
                for side, facets in mesh.boundaries.items()
                if (find_rows(patch.rows, mesh.facets[facets]) >= 0).all()
            ]
            name += f", including {', '.join(sides)}" if sides and problem.conditions else ""
        text = ", ".join(f"{key} = {_text(value)}" for key, value in given.items())
        is_given = any(patch.condition is own for own in problem.conditions.values())
        yield f"{name if problem.conditions else 'everywhere'}: {text}" + _DEFAULT * (not is_given)


def _text(quantity: float | str) -> str:
    return quantity if isinstance(quantity, str) else f"{quantity:.12g}"
