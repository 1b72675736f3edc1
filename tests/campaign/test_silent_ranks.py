"""A frozen rank is named and done without. A slow one is left in peace."""

import os
import signal
import socket
import sys
from collections import Counter, defaultdict
from types import SimpleNamespace

import launching
import numpy as np
import pytest
from rank_scripts import run_script

from diffusion_uq.campaign import Task, progress, read_status
from diffusion_uq.campaign.schedule import Pace, Schedule

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="processes are seen in /proc")

HOST = socket.gethostname()
PATIENCE = 1.0


def test_a_frozen_rank_is_named_and_the_run_ends_without_it(driver, launcher):
    mishap = {"patience": PATIENCE, "mishap": [1, "freeze"]}
    ended = driver.run(3, launcher=launcher, nodes=40, **mishap)
    assert ended.returncode in (0, signal.SIGKILL), ended.stderr  # MPICH tells of the kill.
    for line in ("no answer for 1 s from", "idle ranks take over from", "aborted to end"):
        assert ended.stderr.count(f"{line} rank 1 on {HOST}\n") == 1, ended.stderr
    assert f"running: 40 of 40 nodes solved\\nno answer from rank 1 on {HOST}" in ended.stdout
    assert str(read_status(driver.directory)) == "finished: 40 of 40 nodes solved"
    assert driver.complete(nodes=40)["ranks"] == []


def test_a_frozen_leader_is_named_and_carries_on_when_it_thaws(driver):
    with driver.start(2, nodes=9, patience=PATIENCE, mishap=[0, "freeze"]) as process:
        leader = driver.process_of(0)
        launching.wait_for(lambda: read_status(driver.directory).silent == (f"rank 0 on {HOST}",))
        os.kill(leader, signal.SIGCONT)
        ended = launching.finish(process)
    assert ended.returncode == 0
    assert "rank 1 on" not in ended.stderr.replace("waiting for rank 1 on", "")


@pytest.mark.parametrize(
    ("kind", "hosts"), [("long solve", "ab"), ("compiled", "aa"), ("compiled", "abb")]
)
def test_a_slow_rank_keeps_its_nodes(driver, kind, hosts):
    mishap = {"patience": PATIENCE, "mishap": [1, kind, 2.5 * PATIENCE], "hosts": hosts}
    found = driver.complete(len(hosts), nodes=30, **mishap)
    assert found["warnings"] == []
    assert sorted(driver.calls()) == list(range(30))


def test_a_rank_that_only_seemed_frozen_records_its_solves_and_is_fed_again(driver):
    mishap = {"patience": PATIENCE, "mishap": [1, "compiled", 3 * PATIENCE], "hosts": "ab"}
    found = driver.complete(2, nodes=30, seconds=0.01, then_after=3 * PATIENCE, **mishap)
    assert found["warnings"][-1] == "warning: an answer has come from rank 1 on b"
    assert set(found["ranks"][:30]) == {0}
    assert 1 in found["ranks"][30:]
    twice = [node for node, count in Counter(driver.calls()).items() if count > 1]
    assert twice
    journal = (driver.directory / "solves/run1-rank1.journal").read_text()
    assert all(f'"key":"{node}"' in journal for node in twice)


def test_a_rank_that_thaws_after_it_was_left_behind_catches_up(tmp_path, launcher):
    script = f"""
import signal
from diffusion_uq.ranks import heartbeat
heartbeat.SECONDS_OF_SILENCE = {PATIENCE}

def freeze(phase):
    if world.rank == 1:
        open("sleeper", "w").write(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGSTOP)
        phase.mailbox.send(0, "report", bytes(10**7))

world.run_phase(freeze, spares=True)
size = len(world.lead(lambda: bytes(10**7)))
if world.leads:
    os.kill(int(open("sleeper").read()), signal.SIGCONT)
    time.sleep({PATIENCE})
report([size, world.lead(lambda: "again"), world.host_memories(1)])
"""
    ended, ranks = run_script(script, 2, tmp_path, launcher=launcher)
    assert (ended.returncode, ranks) == (0, [[10**7, "again", [None]]] * 2), ended.stderr
    assert "aborted" not in ended.stderr


@pytest.mark.parametrize(("mishap", "maker"), [("freeze", 0), ("dawdle", 1)])
def test_only_a_frozen_rank_is_not_waited_for_at_the_hosts_memory(tmp_path, mishap, maker):
    script = f"""
import signal
from diffusion_uq.ranks import heartbeat
heartbeat.SECONDS_OF_SILENCE = 0.3
(memory,) = world.host_memories(1)
freeze, dawdle = lambda: os.kill(os.getpid(), signal.SIGSTOP), lambda: time.sleep(2)

def make():
    if world.rank == 1:
        open("locked", "w").close()
        {mishap}()
    return world.rank

def step(phase):
    while world.leads and not os.path.exists("locked"):
        time.sleep(0.01)
    return memory.once(make)

report(world.run_phase(step, spares=True))
"""
    ended, ranks = run_script(script, 2, tmp_path)
    assert ranks[0] == maker, ended.stderr


def test_tasks_that_are_taken_back_go_out_again():
    tasks = [Task(str(n), np.zeros(1), n % 2) for n in range(3)]
    schedule = Schedule(tasks, 3, defaultdict(Pace))
    first, *lost = (schedule.take(rank) for rank in range(3))
    schedule.complete(0, first, [], 1.0)
    schedule.take_back(lost)
    for block in lost:
        assert not schedule.finished
        assert schedule.take(0) == block
        schedule.complete(0, block, [], 1.0)
    assert schedule.finished


def test_an_estimate_that_has_failed_gives_way_to_the_names_of_the_busy(monkeypatch, capsys):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now))
    now, shown = 0.0, progress.Progress(ranks=2, quiet=False)
    with shown.batch("grid", 10, stored=0):
        now = 0.4
        shown.show(1)
        for now in (3.6, 60.0):  # noqa: B007
            shown.show(9, lambda: "rank 1 on b")
    assert capsys.readouterr().err.splitlines()[1:] == [
        "grid: 9 of 10 after 3.6 s, about 0.4 s left",
        "grid: 9 of 10 after 60 s, waiting for rank 1 on b",
    ]
