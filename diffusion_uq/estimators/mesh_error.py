"""The error of one mesh, and which meshes to compare to find it."""

from dataclasses import replace

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.estimators.comparison import POINTS, Comparison
from diffusion_uq.estimators.estimate import Estimate
from diffusion_uq.estimators.extra_solves import ExtraSolves
from diffusion_uq.estimators.richardson import FULL_ORDER, LEAST_ORDER, is_regular
from diffusion_uq.estimators.surrogate import Surrogate
from diffusion_uq.forward.interface import Checks, ForwardModel, hierarchy

_SET_UP = 2  # A new mesh costs as much as this many solves on it.
_VARIANTS = 2  # Solves. One price, so that having more variants never costs a finer mesh.


class MeshStudy:
    """It starts with the cheapest three meshes, and goes finer while they leave room for doubt."""

    def __init__(
        self, model: ForwardModel, checks: Checks, allowance: float, mesh: int = 0
    ) -> None:
        self._model, self._checks, self._mesh = model, checks, mesh
        self._hierarchy = hierarchy(model)
        self._variants = _VARIANTS if checks.variants(mesh) else 0
        own, spare = self._hierarchy.index(mesh), checks.spare_work
        allowance = max(allowance, spare)
        # The finest mesh of the comparison, the most that it may cost, and its fewest inputs.
        # Coarser meshes are cheap, whatever the run. An order is worth more than a further input.
        choices = [(own, np.inf, 2)] if own >= 2 else []
        choices += [(2, max(allowance / 8, spare), 2), (1, max(allowance, 2 * spare), 1)]
        self._top, self._points = own, 0
        for top, limit, fewest in choices:
            if top < len(self._hierarchy) and self._price(top, fewest) <= limit:
                counts = [n for n in range(POINTS + 1) if self._price(top, n) <= allowance]
                self._top, self._points = top, max([fewest, *counts])
                break

    @property
    def work(self) -> float:
        """Of the first comparison. Any others come out of the model's spare work."""
        return self._price(self._top, self._points)

    def compare(self, extra: ExtraSolves, surrogate: Surrogate) -> tuple[Comparison, Floats]:
        """The last comparison that is worth its price, and the values that it is to judge."""
        (own,) = extra.solve([(self._mesh, extra.well_posed(np.arange(self._points)))])
        values = own.comparable if surrogate.is_multi_index else own.values
        for top in range(self._top, len(self._hierarchy)):
            found = Comparison.solve(extra, self._checks, self._window(top), self._points)
            if self._price(top + 1, self._points) > self._worth(found, values):
                break
        return found, values

    def estimate(self, extra: ExtraSolves, surrogate: Surrogate) -> Estimate:
        if not self._points:
            return Estimate(None, "a solve on a finer mesh would cost too much beside this run")
        found, values = self.compare(extra, surrogate)
        estimate = found.estimate(values, surrogate.expansion.mean, surrogate.expansion.std)
        stalled = np.isinf(found.convergence.remainder)
        return replace(estimate, obstacles=no_limit(self._model, self._checks, stalled))

    def _window(self, top: int) -> list[int]:
        return self._hierarchy[max(top - 2, 0) : top + 1]

    def _price(self, top: int, points: int) -> float:
        works = {mesh: self._model.fidelities[mesh].work for mesh in self._window(top)}
        plain = sum(work * (points + _SET_UP * (k != self._mesh)) for k, work in works.items())
        return plain * (1 + self._variants)

    def _worth(self, found: Comparison, values: Floats) -> float:
        """What it would be worth to go one mesh finer."""
        names, spare = self._model.output_names, self._checks.spare_work
        orders = found.convergence.order[[name not in self._checks.divergent for name in names]]
        # The differences do not fall, or fall too suddenly: either way the rest is only a guess.
        is_guess = (orders < LEAST_ORDER) | ((orders > FULL_ORDER) & ~is_regular(orders))
        if found.misses_data or is_guess.any() or found.cancels(values).any():
            return spare
        return 0 if is_regular(orders).all() else spare / 3


def no_limit(
    model: ForwardModel, checks: Checks, stalled: np.typing.NDArray[np.bool_]
) -> dict[int, str]:
    """Why some outputs have no mesh error to estimate."""
    obstacles = {}
    for k, name in enumerate(model.output_names):
        if name in checks.divergent:
            obstacles[k] = f"it does not converge: {checks.divergent[name]}"
        elif stalled[k]:
            obstacles[k] = (
                "it does not converge on these meshes: the differences between them do not fall. "
                f"The likely reason is that {checks.likely_cause()}."
            )
    return obstacles
