"""What a forward model offers. Estimators know a model only by this."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from diffusion_uq.arrays import Floats


@dataclass(frozen=True)
class Fidelity:
    """One of the accuracies at which a model can be evaluated. For the PDE, a mesh."""

    name: str
    """Part of the key of every stored solve."""
    work: float
    """The cost of an evaluation. It is counted, never timed, so that a run repeats."""
    spacing: float = 0.0
    """The h in which its error has an order, in any unit."""
    is_variant: bool = False
    """Whether it serves only to check another. See `Checks.variants`."""


@dataclass(eq=False, slots=True)
class Evaluation:
    """The outputs at one point. Arrays are in the order of the model's `output_names`."""

    values: Floats
    errors: Floats
    """The estimated absolute error that an iterative solve leaves in each value."""
    deficits: Floats
    """With these added, the values' error falls steadily from one fidelity to the next."""
    details: Mapping[str, Any]
    """How the values were found, as JSON."""
    solution: Floats | None = None
    """The state from which they were read, if it was asked for."""
    corrections: Floats | float = 0.0
    """What the deficits miss where the solution is smooth. Only the error budget asks for them."""


@dataclass(frozen=True)
class Failed:
    """The model has no usable value at this point."""

    cause: str


class Checks(Protocol):
    """What a model knows of its own error, beyond what comparing its fidelities shows."""

    @property
    def spare_work(self) -> float:
        """About two seconds of work, which even a small run may spend on estimating its error."""

    def variants(self, fidelity: int) -> tuple[int, ...] | None:
        """Fidelities of the same spacing that allow for data which this one does not resolve.

        They err to either side of the truth, and the first converges the more steadily. There are
        none if the data are resolved. None stands for "not known".
        """

    def steadier(self, fidelities: Sequence[int]) -> Sequence[int]:
        """For fidelities that resolve the data, the same, or others whose error jumps less."""

    @property
    def divergent(self) -> Mapping[str, str]:
        """The outputs that are known to have no limit, and why. The model warns of them."""

    def likely_cause(self) -> str:
        """The best guess at why some other output does not seem to converge."""

    def is_too_flat(self, errors: Floats, mean: Floats, std: Floats) -> bool:
        """Whether flat sides that stand for curves take more of the tolerance than is left."""

    def further_warnings(self, errors: Floats, mean: Floats, std: Floats) -> list[str]:
        """Of what no estimate includes, if it matters only beside errors as small as these."""


class ForwardModel(Protocol):
    """Points are rows. A fidelity is named by its place in `fidelities`."""

    @property
    def inputs(self) -> Sequence[Any]:
        """The frozen `scipy.stats` laws of the independent inputs."""

    @property
    def input_names(self) -> list[str]: ...

    @property
    def output_names(self) -> list[str]: ...

    @property
    def fidelities(self) -> Sequence[Fidelity]:
        """The first is the one that was asked for, or else the coarsest."""

    @property
    def checks(self) -> Checks | None:
        """A model without them is taken as exact."""

    def evaluate(
        self, points: Floats, fidelity: int = 0, keep_solution: bool = False, enrich: bool = True
    ) -> Iterator[Evaluation | Failed]:
        """A result for each point, in order, as soon as it is known.

        The caller leaves out points that are `ill_posed`. Without `enrich`, no work is done for
        the sake of later points.
        """

    def ill_posed(self, points: Floats, fidelity: int = 0) -> list[int]:
        """The rows at which the model is known, without solving, to have no value."""

    def require_well_posed(self, points: Floats, fidelity: int = 0) -> None:
        """Raise an InputError that says what to change, if any point is `ill_posed`."""

    def warnings(self) -> list[str]:
        """What is doubtful about the model itself, whatever the estimator."""


def hierarchy(model: ForwardModel) -> list[int]:
    """The fidelities other than variants, coarsest first."""
    spacings = {k: each.spacing for k, each in enumerate(model.fidelities) if not each.is_variant}
    return sorted(spacings, key=spacings.__getitem__, reverse=True)
