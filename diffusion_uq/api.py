"""Running a study from Python."""

import os
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

from diffusion_uq import memory, progress
from diffusion_uq.errors import IncompleteError, InputError
from diffusion_uq.ranks import World

if TYPE_CHECKING:
    from diffusion_uq.results.folder import Results


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    directory: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> "Results":
    """Do what `diffusion-uq run` does. Under mpirun, all ranks call it and get the results.

    `study` is a file, a built-in name, or a dict of the file's tables, whose paths are then
    relative to the working directory. `overrides` maps dotted keys to values, like `--set`.

    Raises InputError for bad input, and IncompleteError if a node failed or a tolerance was not
    reached. In the latter case `load(directory)` gives what was found.
    """
    if not isinstance(directory, str | os.PathLike | None):
        raise InputError(
            f"directory should be a path, not {directory!r:.80}. "
            "Changes to the study go in overrides={...}."
        )
    world = World.join()
    results = cast("Results", world.share(run_on(world, study, directory, overrides, quiet=quiet)))
    if shortfall := results.summary["shortfall"]:
        raise IncompleteError(f"{shortfall} They are in {results.directory}.")
    return results


def run_on(world: World, *arguments: Any, quiet: bool = False) -> "Results | None":
    """The results, on the leader alone."""

    def import_the_rest() -> ModuleType:
        memory.require_room_for_libraries()
        try:
            return import_module("diffusion_uq.workflow.execution")
        except ImportError as error:
            raise IncompleteError(f"Rank {world.rank} cannot import: {error}") from error

    with world.limit_threads(), progress.shown(world.leads and not quiet):
        execution = world.together(import_the_rest)
        results: Results | None = execution.execute(world, *arguments, quiet)
    return results
