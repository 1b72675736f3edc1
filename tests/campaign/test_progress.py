import os
import pty
from contextlib import suppress
from types import SimpleNamespace

from diffusion_uq.campaign import progress


def test_a_long_run_logs_a_few_lines_whose_estimate_leaves_out_the_set_up(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    now, shown = 0.0, progress.Progress(ranks=4, quiet=False)
    with shown.batch("grid", 1000, stored=5):
        for done in range(1, 1001):
            now = 99.0 + done
            shown.show(done)
    shown.finish(1000)
    assert capsys.readouterr().err.splitlines() == [
        "grid: 1,000 to solve on 4 ranks, 5 already stored",
        "grid: 1 of 1,000 after 100 s",
        "grid: 101 of 1,000 after 3 min, about 15 min left",
        "grid: 301 of 1,000 after 7 min, about 12 min left",
        "grid: 701 of 1,000 after 13 min, about 5 min left",
        "1,000 solved in 18 min",
    ]


def test_hundreds_of_batches_say_little_and_a_quiet_run_nothing(bench, capsys):
    bench.run_campaign(lambda c: [c.evaluate(bench.tasks(n), f"step {n}") for n in range(200)])
    assert bench.calls == list(range(199))
    assert 2 <= len(capsys.readouterr().err.splitlines()) <= 6
    bench.evaluate(300, quiet=True)
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_live_bar(driver):
    screen, terminal = pty.openpty()
    output = b""
    with driver.start(nodes=20, seconds=0.04, stderr=terminal, env={"TERM": "xterm"}):
        os.close(terminal)
        with suppress(OSError):  # How Linux says that the other end has closed.
            while chunk := os.read(screen, 4096):
                output += chunk
    os.close(screen)
    for part in (b"\x1b[2K", b" left", b"20 solved in"):
        assert part in output
