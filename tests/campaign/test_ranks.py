"""Real processes under a real mpirun: shared work, kills, signals and full disks."""

import os
import random
import signal
import time

import launching
import pytest

from diffusion_uq.campaign import read_status


def assert_one_message(ended, status, words):
    assert ended.returncode == status, ended.stderr
    assert ended.stderr.count("error:") == ended.stderr.count(words) == 1, ended.stderr
    assert "Traceback" not in ended.stderr


def test_every_rank_solves_and_each_node_is_solved_once(driver, launcher):
    found = driver.complete(3, launcher=launcher, nodes=1000, arrays=True)
    assert set(found["ranks"]) == {0, 1, 2}
    assert sorted(driver.calls()) == list(range(1000))
    assert found["last_of_arrays"] == [49 * (n / 7) for n in range(1000)]


def test_the_others_solve_while_the_leader_does_its_chores(driver):
    assert set(driver.complete(2, nodes=50, chore_until_solved=50)["ranks"]) == {1}


def test_a_chore_can_be_interrupted(driver):
    with driver.start(2, nodes=5, chore_until_solved=6) as process:
        launching.wait_for((driver.scratch / "chore").exists)
        process.terminate()
        assert_one_message(launching.finish(process), 1, "Stopped by SIGTERM")


def test_more_ranks_than_nodes(driver):
    assert sorted(driver.complete(4, nodes=2)["ranks"]) == [0, 1]


@pytest.mark.parametrize("hold_gil", [False, True])
def test_two_ranks_are_kept_busy_on_uneven_nodes(driver, hold_gil):
    """A busy machine can only lower the ratio, so the best of a few tries is a fair measure."""

    def speed_up(attempt):
        driver.directory = driver.scratch / f"attempt{attempt}"
        found = driver.complete(2, nodes=60, seconds=0.01, tenfold=True, hold_gil=hold_gil)
        return found["busy"] / found["wall"]

    assert any(speed_up(attempt) >= 1.8 for attempt in range(4))


def test_kills_at_random_moments_lose_only_the_nodes_in_hand(driver):
    choose, kills = random.Random(4), [(2, launching.MPIRUN), (None, None), (3, launching.MPIRUN)]
    if launching.OPEN_MPI.program:
        kills.append((2, launching.OPEN_MPI))
    options = {"nodes": 300, "seconds": 0.003, "arrays": True}
    for ranks, launcher in kills:
        target = len(driver.calls()) + choose.randrange(1, 60)
        with driver.start(ranks, launcher, **options, stuck_from=290):
            launching.wait_for(lambda target=target: len(driver.calls()) >= min(target, 200))
            time.sleep(choose.uniform(0, 0.01))
    found = driver.complete(2, **options)
    assert found["warnings"] == []
    assert found["last_of_arrays"] == [49 * (n / 7) for n in range(300)]
    assert len(driver.calls()) <= 300 + sum(ranks or 1 for ranks, _ in kills)


def test_a_dead_rank_ends_the_run_and_status_tells_the_story(driver):
    with driver.start(2, nodes=30, stuck_from=1) as process:
        victim = driver.process_of(1)
        launching.wait_for(lambda: read_status(driver.directory).solved == 1)
        assert str(read_status(driver.directory)) == "running: 1 of 30 nodes solved"
        os.kill(victim, signal.SIGKILL)
        assert launching.finish(process).returncode != 0
    launching.wait_for(lambda: read_status(driver.directory).state == "stopped")


@pytest.mark.parametrize(
    ("ranks", "target", "number", "words"),
    [
        (None, "launcher", signal.SIGINT, "Stopped by Ctrl-C"),
        (2, "launcher", signal.SIGTERM, "Stopped by SIGTERM"),
        (3, 2, signal.SIGTERM, "Stopped by SIGTERM"),
    ],
)
def test_a_signal_ends_all_ranks_in_mid_solve_and_loses_nothing(
    driver, ranks, target, number, words
):
    with driver.start(ranks, nodes=40, stuck_from=10) as process:
        for rank in range(ranks or 1):
            driver.process_of(rank)
        launching.wait_for(lambda: len(driver.calls()) == 10)
        os.kill(process.pid if target == "launcher" else driver.process_of(target), number)
        ended = launching.finish(process)
    assert ended.stderr.count(words) == 1, ended.stderr
    assert ended.returncode == 1
    status = read_status(driver.directory)
    assert (status.state, status.solved, status.failures) == ("stopped", 10, ())


@pytest.mark.parametrize(("ranks", "full"), [(None, 0), (2, 1)])
def test_a_full_disk_on_one_rank_ends_all_and_the_same_command_carries_on(driver, ranks, full):
    ended = driver.run(ranks, nodes=3000, seconds=0.001, full_disk_on=full)
    assert_one_message(ended, 1, "Free some space")
    kept = read_status(driver.directory).solved
    found = driver.complete(nodes=3000)
    assert kept > 20
    assert (len(found["ranks"]), found["warnings"]) == (3000 - kept, [])


def test_failures_on_several_ranks_give_one_message(driver):
    assert_one_message(driver.run(2, nodes=50, fail=[0, 1, 33]), 1, "3 of 50 nodes failed")
    assert read_status(driver.directory).solved == 47


def test_bad_input_on_one_rank_interrupts_the_long_solves_of_the_others(driver, launcher):
    ended = driver.run(3, launcher=launcher, nodes=9, stuck_from=0, bad_input_on=1)
    assert_one_message(ended, 2, "the model refuses")


def test_killing_only_the_launcher_frees_the_folder(driver):
    with driver.start(2, nodes=4, stuck_from=0) as process:
        driver.process_of(1)
        process.kill()
        launching.wait_for(lambda: read_status(driver.directory).state == "stopped")
