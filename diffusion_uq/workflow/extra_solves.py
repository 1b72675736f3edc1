"""Solves at random inputs, which serve only the error budget."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from diffusion_uq.arrays import Integers
from diffusion_uq.campaign import Record
from diffusion_uq.errors import InputError
from diffusion_uq.workflow.sampler import Sampler

Request = tuple[int, Integers]
"""The number of a mesh, and places in the sequence of inputs."""


class ExtraSolves:
    """At the first `count` inputs of one fixed sequence. A place in it names a stored solve."""

    def __init__(self, sampler: Sampler, count: int) -> None:
        self._sampler, laws = sampler, sampler.models.field.inputs
        # NumPy promises that a bit generator's raw stream never changes; its distributions may.
        shares = ((np.random.PCG64(1).random_raw((count, len(laws))) >> 12) + 0.5) / 2**52
        columns = [law.ppf(column) for law, column in zip(laws, shares.T, strict=True)]
        self.inputs = np.transpose(columns)

    def well_posed(self, places: Integers) -> Integers:
        usable = np.delete(places, list(self._sampler.models[0].nonpositive(self.inputs[places])))
        if not len(usable):
            raise InputError("The coefficient is not positive at the random inputs.")
        return usable

    def on_every_mesh(self, count: int) -> list[Request]:
        places = self.well_posed(np.arange(count))
        return [(mesh, places) for mesh in range(len(self._sampler.models))]

    def solve(self, requests: Sequence[Request]) -> list[list[Record]]:
        """The records for each request. It is one batch, so that the ranks wait once."""
        meshes, groups = zip(*requests, strict=True)
        places, counts = np.concatenate(groups), list(map(len, groups))
        names, nodes = [f"random {n}" for n in places], self.inputs[places]
        records = iter(self._sampler.solve(names, nodes, np.repeat(meshes, counts), extra=True))
        return [list(islice(records, count)) for count in counts]
