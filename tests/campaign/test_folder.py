"""Whose folder it is, and one run in it at a time."""

import errno
import fcntl
import os
import threading
import time

import pytest

from diffusion_uq.campaign import lock, read_status
from diffusion_uq.errors import InputError


def refuse(stored, records):
    raise InputError("the mesh differs")


@pytest.fixture(params=["flock", "no flock", "flock that other hosts cannot see"])
def file_system(request, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(lock, "_SECONDS_OF_RETRYING", 0.1)
    if request.param == "no flock":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    elif request.param != "flock":
        hosts = (f"host{n}" for n in range(10**6))
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)
        monkeypatch.setattr(lock.socket, "gethostname", lambda: next(hosts))


def test_admit_sees_what_is_stored_and_decides_what_will_be(bench):
    seen = []

    def admit(stored, records):
        seen.append((stored, sorted(records)))
        return {"runs": len(seen)}

    bench.evaluate(2, admit=admit)
    bench.evaluate(2, admit=admit)
    assert seen == [(None, []), ({"runs": 1}, ["0", "1"])]
    assert read_status(bench.directory).description == {"runs": 2}


def test_a_refusal_changes_nothing(bench):
    with pytest.raises(InputError, match="mesh differs"):
        bench.evaluate(2, admit=refuse)
    assert not bench.directory.exists()
    bench.evaluate(2)
    before = bench.snapshot()
    with pytest.raises(InputError, match="mesh differs"):
        bench.evaluate(3, admit=refuse)
    assert bench.snapshot() == before


@pytest.mark.parametrize("name", ["summary.json", "solves", "solves/manifest.json", "a/b.txt"])
def test_other_peoples_files_are_left_alone(bench, name):
    (bench.directory / name).parent.mkdir(parents=True)
    (bench.directory / name).write_text('{"mine": true}')
    before = bench.snapshot()
    with pytest.raises(InputError, match="holds other files"):
        bench.evaluate(2)
    with pytest.raises(InputError, match="not a results folder"):
        read_status(bench.directory)
    assert bench.snapshot() == before


def test_litter_and_the_remains_of_a_killed_start_are_no_obstacle(bench):
    bench.solves.mkdir(parents=True)
    leftovers = [".partial-0123abcd-nodes.csv", "solves/.partial-0123abcd-manifest.json"]
    for name in [".DS_Store", "slurm-17.out", "solves/lock", *leftovers]:
        (bench.directory / name).touch()
    assert len(bench.evaluate(2)) == 2
    assert not any((bench.directory / name).exists() for name in leftovers)


@pytest.mark.parametrize("path", ["file", "file/below"])
def test_a_path_that_cannot_be_a_folder_is_bad_input(bench, tmp_path, path):
    (tmp_path / "file").touch()
    bench.directory = tmp_path / path
    with pytest.raises(InputError, match="folder"):
        bench.evaluate(1)


def test_a_newer_format_is_refused(bench):
    bench.evaluate(1)
    (bench.solves / "manifest.json").write_text('{"format": 2}')
    for use in (lambda: bench.evaluate(1), lambda: read_status(bench.directory)):
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            use()


def test_a_damaged_manifest_costs_no_solve(bench, capsys):
    bench.evaluate(3)
    (bench.solves / "manifest.json").write_bytes(b'{"form\xff')
    bench.evaluate(3, admit=lambda stored, records: stored)
    assert bench.calls == []
    assert "manifest.json is missing or damaged" in capsys.readouterr().err
    assert read_status(bench.directory).description == {"mesh": 4}


@pytest.mark.usefixtures("file_system")
def test_a_second_run_is_refused_while_the_first_lives(bench):
    def drive(campaign):
        campaign.evaluate(bench.tasks(2), "nodes")
        assert read_status(bench.directory).state == "running"
        with pytest.raises(InputError, match=rf"Another run .* \(process {os.getpid()} on \w"):
            bench.evaluate(3)
        assert read_status(bench.directory).state == "running"

    bench.run_campaign(drive)
    assert read_status(bench.directory).state == "finished"
    bench.evaluate(3)
    assert bench.calls == [2]


@pytest.mark.usefixtures("file_system")
def test_of_two_runs_that_start_at_once_only_one_goes_ahead(bench):
    bench.evaluate(1)
    outcomes, both_admitted, one_refused = [], threading.Barrier(2), threading.Event()

    def admit(stored, records):
        if not isinstance(fcntl.flock, type(len)):  # Without real locks, both get this far.
            both_admitted.wait(30)
        return stored

    def attempt():
        try:
            outcomes.append(bench.run_campaign(lambda _: one_refused.wait(30) and "ran", admit))
        except InputError:
            outcomes.append("refused")
            one_refused.set()

    threads = [threading.Thread(target=attempt) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert outcomes == ["refused", "ran"]


def test_the_signature_of_a_run_killed_on_another_host_lapses(bench, monkeypatch):
    bench.evaluate(1)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.3)
    (bench.solves / "lock").write_text("another-host 1\n")
    ahead = time.time() + 3600  # Even if that host's clock is wrong.
    os.utime(bench.solves / "lock", (ahead, ahead))
    bench.evaluate(2)
    assert bench.calls == [1]


def test_status_neither_writes_nor_keeps_a_run_out(bench):
    bench.evaluate(1)
    before = bench.snapshot()
    read_status(bench.directory)
    assert bench.snapshot() == before
    with (bench.solves / "lock").open() as glance:
        fcntl.flock(glance, fcntl.LOCK_SH)
        threading.Timer(0.1, fcntl.flock, (glance, fcntl.LOCK_UN)).start()
        bench.evaluate(2)
    assert bench.calls == [1]
