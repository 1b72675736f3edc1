"""Places where two fixed values of u meet and differ. The flux density grows as 1/r there."""

import numpy as np

from diffusion_uq.fem.system import Functional
from diffusion_uq.forward.discrete import DiscreteModel

_ROUNDING = 1e-6


def infinite_fluxes(model: DiscreteModel) -> dict[str, str]:
    """The outputs that take the flux on one side of a jump only, with the reason and remedy."""
    found, jumps = {}, np.flatnonzero(model.boundary.jumps)
    for name, output in zip(model.problem.outputs, model.system.outputs, strict=True):
        shares = output.reactions[jumps] if isinstance(output, Functional) else np.zeros(len(jumps))
        if len(split := jumps[(shares > 0) & (shares < 1 - _ROUNDING)]):
            corner = model.system.mesh.vertices[split[0]].round(6).tolist()
            found[name] = (
                f"u jumps at the corner {corner}, where two boundaries with different values "
                "meet, so the flux is infinite, and its value grows with each finer mesh. Put a "
                "boundary with a flux or a transfer between them, or let the values agree there. "
                "A boundary with no condition has u = 0."
            )
    return found
