"""Samples behind the campaign: a task is a block of them, and its record holds them as an array.

The array has the outputs, sorted by name, on each of the level's meshes; then, if they are wanted,
the mean and variance of u. What a block holds depends only on its key.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from diffusion_uq.campaign import Campaign, Failure, Outcome, Record, Task
from diffusion_uq.errors import InputError, NodesFailed
from diffusion_uq.estimators.sampling.levels import Level
from diffusion_uq.estimators.sampling.points import Points, blocks
from diffusion_uq.estimators.sampling.solution import Moments
from diffusion_uq.forward.coupling import SampleFailed
from diffusion_uq.forward.simulator import Simulator
from diffusion_uq.workflow.plan import Plan

_LARGEST = 1e150
_NONE_LEFT_OUT = (
    "No sample is left out, since that would bias the statistics. If such inputs cannot occur, "
    "choose laws that exclude them: bounded ones, or for a field, a lognormal kind."
)


class BlockSolver:
    """What every rank does with its tasks."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._points = plan, dict[int, Points]()

    def __call__(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Outcome | Failure]]:
        for position, task in enumerate(tasks):
            yield position, self._solve(task.model, range(*task.point.astype(int)))

    def _solve(self, level: int, samples: range) -> Outcome | Failure:
        sampler, study = self._plan.sampler, self._plan.loaded.study
        if level not in self._points:
            self._points[level] = Points(self._plan.seed, level, sampler.dimension(level))
        points = self._points[level]
        try:
            found = sampler(
                level, points.uniforms(samples), points.random(samples), study.solution.statistics
            )
        except SampleFailed as failure:
            where = "" if study.model else f" on the mesh {sampler.names[level]}"
            return Failure(f"{failure} (sample {samples[failure.row]:,}{where})", failure.point)
        arrays = [np.ravel(found.values)]
        if (largest := np.abs(arrays[0]).max()) > _LARGEST:
            raise InputError(f"An output of {largest:.1e} is too large to square. Rescale it.")
        if found.solutions:
            moments = Moments.of(np.hstack(found.solutions))
            arrays += [moments.mean, moments.variance]
        details = (
            {"outputs": self._plan.model.output_names}
            if study.model
            else {"method": study.solver.method}
        )
        return Outcome(tuple(found.errors), details, np.concatenate(arrays))


class CampaignSamples:
    """The leader's `Draw`. It keeps the records of what it has given, by level."""

    def __init__(self, plan: Plan, campaign: Campaign) -> None:
        self._plan, self._campaign = plan, campaign
        self.records: dict[int, list[Record]] = defaultdict(list)
        self._so_far = ""

    def watch(self, error: float) -> None:
        self._so_far = f", error {error:.1e} so far" if error < 1 else ""

    def __call__(self, level: int, samples: range) -> Level:
        sampler, model = self._plan.sampler, self._plan.model
        tasks = [
            Task(self._key(level, b), np.array([b.start, b.stop]), level, True, is_node=False)
            for b in blocks(samples, sampler.batch(level), sampler.work[level])
        ]
        label = f"sampling on {sampler.names[level]}{self._so_far}"
        try:
            records = self._campaign.evaluate(tasks, label)
        except NodesFailed as error:
            raise type(error)(f"{error}\n{_NONE_LEFT_OUT}") from None
        self.records[level] += records
        if isinstance(model, Simulator):
            for record in records:
                model.adopt_output_names(record.details["outputs"])
            self._plan.loaded.study.thresholds(model.output_names)  # A misspelt name shows now.
        order = np.argsort(np.argsort(model.output_names))
        arrays = [
            record.read_array(0, _values_in(record, level)).reshape(-1, size_of(record), len(order))
            for record in records
        ]
        fine, *coarse = np.concatenate(arrays, axis=1)[..., order]
        errors = np.mean([record.values for record in records], axis=0)[order]
        return Level(fine, coarse[0] if coarse else None, errors)

    def solution_moments(self, level: int) -> Iterator[Moments]:
        for record in self.records[level]:
            mean, variance = np.split(record.read_array(_values_in(record, level)), 2)
            yield Moments(size_of(record), mean, variance)

    def _key(self, level: int, block: range) -> str:
        study, name = self._plan.loaded.study, self._plan.sampler.names[level]
        key = f"{name} level {level} seed {self._plan.seed} samples {block.start}:{block.stop}"
        key += "" if study.model else f" to {study.solver.tolerance:g}"
        return key + " with u" * study.solution.statistics + self._plan.key_suffix


def size_of(record: Record) -> int:
    """The number of samples in a block."""
    return int(record.point[1] - record.point[0])


def _values_in(record: Record, level: int) -> int:
    return size_of(record) * len(record.values) * (2 if level else 1)
