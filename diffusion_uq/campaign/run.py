"""One run on one folder, from taking the lock to recording how it ended."""

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from diffusion_uq.atomic import remove_leftovers, sync_directory
from diffusion_uq.campaign import folder, lock
from diffusion_uq.campaign.folder import Description, Manifest, RunLog
from diffusion_uq.campaign.journal import Journal, Ledger, find_journals, read_ledger
from diffusion_uq.campaign.leader import Campaign
from diffusion_uq.campaign.progress import Progress
from diffusion_uq.campaign.values import Evaluator, Record
from diffusion_uq.campaign.visibility import await_file
from diffusion_uq.campaign.worker import Worker, serve
from diffusion_uq.errors import IncompleteError, InputError, NotSolved
from diffusion_uq.ranks import LEADER, World
from diffusion_uq.ranks.phase import CARRY_ON, Phase, Stopped

T = TypeVar("T")
Admit = Callable[[Description | None, Mapping[str, Record]], Description]

_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FAULTY_STORAGE = (errno.EIO, errno.ESTALE)
_UNUSABLE_PATH = (
    *(errno.EACCES, errno.EPERM, errno.EROFS),
    *(errno.ENOTDIR, errno.EEXIST, errno.ENAMETOOLONG, errno.ELOOP),
)


@dataclass(frozen=True)
class _OpenFolder:
    run: int
    ledger: Ledger
    log: RunLog


def run_campaign(
    world: World,
    directory: Path | str,
    admit: Admit,
    evaluator: Evaluator,
    drive: Callable[[Campaign], T],
    *,
    quiet: bool = False,
    salvage: bool = False,
) -> T | None:
    """Run ``drive(campaign)`` on the leader while all ranks solve. The others get None.

    First the leader calls ``admit(stored description, records by key)``, with None for a new
    folder. It returns the JSON description to store, or raises InputError, which leaves the
    folder as it was. The folder stays locked until every rank that answers has stopped writing.
    The description's "units", if any, says what to call the tasks in place of "nodes", and
    its "input_names" what to call the coordinates of one that fails.

    With ``salvage``, a signal is followed by a second ``drive``, in which nothing is solved and
    what is missing raises NotSolved. If that returns, so does this.
    """
    solves = Path(directory).absolute() / folder.SOLVES  # A model may change directory.
    progress = Progress(world.size, quiet)

    def work(phase: Phase, may_solve: bool = True) -> T | None:
        journal = Journal(solves, run, world.rank)
        with (
            _explaining_storage_errors(solves.parent),
            phase.heartbeat.telling(partial(folder.note_silence, solves, run, world.rank)),
            closing(Worker(evaluator, journal, phase.interruption)) as worker,
        ):
            if opened is None:
                with phase.interruption.allowed():
                    await_file(solves / folder.LOCK, world.rank)
                serve(phase, worker)
                return None
            ledger = opened.ledger if may_solve else read_ledger(solves)
            campaign = Campaign(phase, worker, journal, ledger, opened.log, progress, may_solve)
            with phase.interruption.allowed():
                result = drive(campaign)
            for rank in range(1, world.size):
                phase.mailbox.send(rank, "block", None)
            progress.finish(len(campaign.solved))
            return result

    with ExitStack() as held:
        opened = world.together(
            lambda: _open(solves, admit, progress, held) if world.leads else None
        )
        # The leader's path, since ranks on other hosts may start in another directory.
        solves, run = world.share((solves, opened.run if opened else 0))
        try:
            result = world.run_phase(work, spares=True)
        except Stopped as stop:
            if not salvage:
                raise
            if opened:
                opened.log.end("stopped", str(stop))
            try:
                result = world.run_phase(partial(work, may_solve=False), spares=True)
            except NotSolved:
                raise stop from None
    world.together(lambda: None)  # No rank may go on to the folder while it is locked.
    return result


def _open(solves: Path, admit: Admit, progress: Progress, held: ExitStack) -> _OpenFolder:
    directory = solves.parent
    with _explaining_storage_errors(directory, opening=True):
        # A new folder is admitted before it is made, so that a refusal leaves nothing behind.
        description = None
        if folder.read_manifest(solves) is None:
            folder.require_unused(directory)
            description = admit(None, {})
            solves.mkdir(parents=True, exist_ok=True)
            sync_directory(directory)
            sync_directory(directory.parent)
        folder_lock = held.enter_context(closing(lock.FolderLock(solves / folder.LOCK)))
        folder_lock.acquire(progress.warn)
        earlier_runs = [journal.run for journal in find_journals(solves)]
        stored = folder.read_manifest(solves)  # After a listing, which refreshes NFS's cache.
        if stored is None and earlier_runs:
            raise lock.in_use(solves / folder.LOCK)
        run = 1 + max([stored.run if stored else 0, *earlier_runs])
        ledger = read_ledger(solves)
        if stored is not None or description is None:
            description = admit(
                stored.description if stored else None, ledger.failed | ledger.solved
            )

        progress.units = description.get("units", progress.units)
        folder_lock.sign()
        held.enter_context(_claiming(Journal(solves, run, LEADER)))
        log = held.enter_context(_logging_the_end(RunLog(solves, Manifest(run, description))))
        remove_leftovers(directory)
        remove_leftovers(solves)
        for damage in stored.describe_damage() if stored else []:
            progress.warn(damage)
        for damage in ledger.describe_damage():
            progress.warn(f"{damage}; what is lost is solved again")
        for journal in ledger.damaged:
            journal.drop_damaged_lines()  # So that the damage is reported once.
        return _OpenFolder(run, ledger, log)


@contextmanager
def _claiming(journal: Journal) -> Iterator[None]:
    """Without ``flock``, two runs that start at the same moment may get this far. One passes."""
    try:
        journal.path.touch(exist_ok=False)
    except FileExistsError:
        raise lock.in_use(journal.path) from None
    try:
        yield
    finally:
        with suppress(OSError):
            if journal.path.stat().st_size == 0:
                journal.path.unlink()


@contextmanager
def _logging_the_end(log: RunLog) -> Iterator[RunLog]:
    try:
        yield log
    except BaseException as error:
        log.end(
            "stopped" if isinstance(error, Stopped | KeyboardInterrupt) else "failed", str(error)
        )
        raise
    log.end("finished")


@contextmanager
def _explaining_storage_errors(directory: Path, opening: bool = False) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        problem = f"Cannot write to {directory}: {os.strerror(error.errno or 0).lower()}."
        if error.errno in _OUT_OF_SPACE:
            raise IncompleteError(f"{problem} Free some space. {CARRY_ON}") from None
        if error.errno in _FAULTY_STORAGE:
            raise IncompleteError(f"{problem} {CARRY_ON}") from None
        if opening and error.errno in _UNUSABLE_PATH:
            raise InputError(f"{problem} Choose another folder.") from None
        raise
