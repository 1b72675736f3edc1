"""What the user must be told of an expansion, beside its estimated errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.estimators.estimate import Estimate
from diffusion_uq.estimators.surrogate import Surrogate
from diffusion_uq.estimators.tails import implausible_quantiles
from diffusion_uq.forward.interface import ForwardModel

_SAMPLING = 'accuracy.method = "sampling" with an accuracy.tolerance'
_OTHERWISE = f"Refine the grid, or use {_SAMPLING}, which needs no smoothness."


def _not_estimated(source: str, estimate: Estimate) -> str:
    return f"the {source} error is not estimated: {estimate.basis.splitlines()[0].rstrip('.:')}."


def of_the_mesh(model: ForwardModel, mesh: Estimate | None) -> Iterator[str]:
    if mesh and mesh.errors is None:
        yield _not_estimated("mesh", mesh)
    for k, doubt in mesh.obstacles.items() if mesh else ():
        if model.checks and (name := model.output_names[k]) not in model.checks.divergent:
            yield f"the mesh error of {name} is not estimated, for {doubt}"


def of_the_grid(
    model: ForwardModel, surrogate: Surrogate, grid: Estimate, solved: Floats
) -> Iterator[str]:
    if unvaried := [model.input_names[k] for k in surrogate.unvaried]:
        names = ", ".join(unvaried[:10]) + ", ..." * (len(unvaried) > 10)
        yield (
            f"the grid never varies {names}. The standard deviation leaves out whatever these "
            "inputs cause, and their Sobol indices are 0 for that reason alone."
        )
    elif grid.errors is None:
        yield _not_estimated("grid", grid)
    # One level has no decay to judge, and a refinement that converged has judged for itself.
    decay, has_converged = surrogate.decay, surrogate.stopped_by == "tolerance"
    slow = decay.is_slow & (surrogate.indices.max() > 1 and not has_converged)
    errors = decay.last if grid.errors is None else grid.errors
    is_deceptive = errors > np.maximum(
        30 * decay.last, 0.01 * surrogate.expansion.std + 1e-9 * decay.size
    )
    wide = [
        name
        for name, law in zip(model.input_names, model.inputs, strict=True)
        if _is_wide_lognormal(law)
    ]
    if wide and (errors > 1e-9 * decay.size).any():
        # The PDE takes an input as it is, so only a user's own model can take its logarithm.
        own = "" if model.checks else ", or make the logarithm the input"
        yield (
            f"the law of {', '.join(wide)} is a wide lognormal. Its polynomials cannot approximate "
            f"every function, so an expansion may converge to a wrong limit. Use {_SAMPLING}{own}."
        )
    tails = implausible_quantiles(surrogate.expansion, solved, errors, bool(surrogate.adaptation))
    for k, name in enumerate(model.output_names):
        if slow[k]:
            yield (
                f"the coefficients of {name} do not decay, so raising the grid's level barely "
                "helps. The output may not be smooth in the inputs, or may need a far finer grid. "
                f"Trust neither the surrogate nor its grid error. Use {_SAMPLING}, which needs no "
                "smoothness."
            )
        elif is_deceptive[k] and not surrogate.adaptation:
            yield (
                f"the surrogate of {name} misses the extra solves by {errors[k]:.2g}, far more "
                "than its coefficients suggest. The grid overlooks an interaction or a narrow "
                f"feature, or polynomials do not suit the inputs' laws. {_OTHERWISE}"
            )
        if k in tails:
            yield f"the tails of {name} cannot be trusted: {tails[k]}. {_OTHERWISE}"


def _is_wide_lognormal(law: Any) -> bool:
    """See Ernst, Mugler, Starkloff and Ullmann, ESAIM: M2AN 46 (2012)."""
    return bool(law.dist.name == "lognorm" and (law.args or [law.kwds["s"]])[0] > 0.3)
