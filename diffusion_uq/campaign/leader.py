"""The campaign as its driver sees it: ask for tasks, get records."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from diffusion_uq.campaign.dispatch import Dispatcher
from diffusion_uq.campaign.failures import TRY_AGAIN, describe_failures
from diffusion_uq.campaign.folder import RunLog
from diffusion_uq.campaign.journal import Journal, Ledger
from diffusion_uq.campaign.progress import Progress
from diffusion_uq.campaign.schedule import Pace, Paces, Schedule
from diffusion_uq.campaign.values import Record, Task
from diffusion_uq.campaign.worker import Worker
from diffusion_uq.errors import NodesFailed, NotSolved
from diffusion_uq.ranks.phase import Phase

_FAILURES_SHOWN = 5


class Campaign:
    """Made by ``run_campaign``. ``solved`` lists this run's solves."""

    def __init__(
        self,
        phase: Phase,
        worker: Worker,
        journal: Journal,
        ledger: Ledger,
        log: RunLog,
        progress: Progress,
        may_solve: bool = True,
    ) -> None:
        self._phase = phase
        self._worker = worker
        self._journal = journal
        self._ledger = ledger
        self._log = log
        self._progress = progress
        self._paces: Paces = defaultdict(Pace)
        self._overdue: Counter[int] = Counter()
        self._unchecked_arrays = {key: r.array for key, r in ledger.solved.items() if r.array}
        self._may_solve = may_solve
        self.solved = [record for record in ledger.solved.values() if record.run == journal.run]
        self._chores: list[Callable[[], object]] = []

    def meanwhile(self, chore: Callable[[], object]) -> None:
        """Try ``chore`` when other ranks next have nodes to get on with, which may be never.

        It is for getting ahead with work that is done later in any case, so its errors can wait.
        """
        self._chores.append(chore)

    def evaluate(self, tasks: Sequence[Task], label: str) -> list[Record]:
        """The records of ``tasks``, in order, solving those that the folder does not hold.

        Raises NodesFailed if any fail, after the others have finished.
        """
        wanted = {task.key: task for task in tasks}
        wanted |= {task.key: task for task in tasks if task.keep_array}
        self._forget_damaged_arrays([key for key, task in wanted.items() if task.keep_array])
        missing = [t for t in wanted.values() if not self._ledger.satisfying(t.key, t.keep_array)]
        with self._phase.interruption.allowed(False):
            self._log.want([task for task in wanted.values() if not task.optional])
            if missing and not self._may_solve:
                raise NotSolved("The run was stopped.")
            if missing:
                self._solve(missing, len(wanted), label)
        return [self._ledger.solved[task.key] for task in tasks]

    def _forget_damaged_arrays(self, keys: list[str]) -> None:
        """An earlier run's array is read through once, when it is first wanted."""
        arrays = {key: self._unchecked_arrays.pop(key, None) for key in keys}
        damaged = [key for key, array in arrays.items() if array and not array.is_intact()]
        for key in damaged:
            del self._ledger.solved[key]
        if damaged:
            self._progress.warn(
                f"{len(damaged):,} of the stored arrays are damaged; they are solved again"
            )

    def _solve(self, tasks: list[Task], wanted: int, label: str) -> None:
        # Untried nodes go first, then those that have waited longest for another try.
        last_tried = {t.key: old.run for t in tasks if (old := self._ledger.failed.get(t.key))}
        tasks.sort(key=lambda task: last_tried.get(task.key, 0))
        # A model that has solved other nodes is not condemned by failing where it failed before.
        suspects = last_tried if wanted > len(tasks) else {}
        schedule = Schedule(tasks, self._phase.size, self._paces, suspects)
        is_uniform = len({task.model for task in tasks}) == 1
        chores: list[Callable[[], object]] = []
        if 1 < self._phase.size < len(tasks):
            chores, self._chores = self._chores, []
        with self._progress.batch(label, len(tasks), wanted - len(tasks), foreseeable=is_uniform):
            dispatcher = Dispatcher(
                self._phase, self._journal, schedule, self._progress, self._overdue
            )
            records = dispatcher.run(self._worker, chores)
        for record in records:
            self._ledger.add(record)
        self.solved += [record for record in records if record.cause is None]
        failures = [record for record in records if record.cause is not None]
        if not failures:
            return
        units = self._progress.units
        if schedule.held_back:
            headline = (
                f"all {len(failures):,} {units} that were tried failed, so the run stopped early, "
                f"with {len(schedule.held_back):,} to go"
            )
        else:
            headline = f"{len(failures):,} of {wanted:,} {units} failed"
        listed = describe_failures(failures, self._log.description, _FAILURES_SHOWN)
        raise NodesFailed(f"{label}: {headline}:\n{listed}\n{TRY_AGAIN}")
