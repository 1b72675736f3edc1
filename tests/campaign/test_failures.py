"""A failure lands on the right node, spares the others, and is tried again."""

import sys

import numpy as np
import pytest

from diffusion_uq.campaign import Failure, Outcome, read_status
from diffusion_uq.errors import IncompleteError, InputError


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero (test_failures.py, line"),
        (lambda: sys.exit(3), "SystemExit: 3"),
        (lambda: np.nan, "not finite: nan"),
        (lambda: "text", "ValueError"),
    ],
)
def test_only_the_failed_node_is_retried(bench, mishap, cause):
    bench.model = lambda node: mishap() if node == 20 else node
    with pytest.raises(IncompleteError, match=r"1 of 40 nodes failed:\n  s = \(20, 0.1\)") as error:
        bench.evaluate(40)
    status = read_status(bench.directory)
    assert (status.state, status.solved, status.wanted) == ("failed", 39, 40)
    assert cause in str(error.value)
    assert cause in str(status)
    bench.model = float
    assert [record.values[0] for record in bench.evaluate(40)] == list(range(40))
    assert bench.calls == [20]
    assert read_status(bench.directory).failures == ()


def test_a_block_may_finish_in_any_order_fail_as_a_whole_or_leave_a_node_out(bench):
    def evaluator(block):
        nodes = [int(task.key) for task in block]
        if 20 in nodes:
            raise np.linalg.LinAlgError("singular")
        results = {n: Outcome((n,), array=np.ones(2)) for n in nodes} | {
            30: Failure("no convergence"),
            31: Outcome((1.0,), array=np.array([np.inf])),
            32: Outcome((1.0,)),
        }
        return reversed([(i, results[n]) for i, n in enumerate(nodes) if n != 40])

    with pytest.raises(IncompleteError, match="5 of 60"):
        bench.evaluate(60, keep_array=True, evaluator=evaluator)
    causes = {record.key: record.cause for record in read_status(bench.directory).failures}
    expected = {"20": "singular", "30": "convergence", "31": "finite", "32": "no array"}
    for key, words in (expected | {"40": "no result"}).items():
        assert words in causes[key]
    assert [record.values[0] for record in bench.evaluate(20)] == list(range(20))


def test_each_kind_of_failure_has_one_traceback_and_inputs_have_their_names(bench):
    def evaluator(block):
        for position, task in enumerate(block):
            node = int(task.key)
            cause = "rare\n  in g" if node == 7 else f"{node * 1.5 - 4} is too large\n  in f"
            yield position, Failure(cause)

    with pytest.raises(IncompleteError) as error:
        bench.evaluate(8, evaluator=evaluator, admit=lambda *_: {"input_names": ["load", "k"]})
    for text in (str(error.value), str(read_status(bench.directory))):
        assert "\n  load = 7, k = 0.1: rare\n    in g\n" in text
        assert text.count("in f") == 1
        assert text.count("is too large") >= 4
        assert "tries the failed ones again" in text


def test_a_failed_task_that_is_no_node_shows_no_inputs(bench):
    bench.model = lambda node: 1 / 0
    tasks = bench.tasks(1, is_node=False)
    with pytest.raises(IncompleteError, match="failed:\n  ZeroDivisionError"):
        bench.run_campaign(lambda campaign: campaign.evaluate(tasks, "blocks"))


def test_bad_input_from_the_model_ends_the_run(bench):
    def model(node):
        raise InputError("no such boundary")

    bench.model = model
    with pytest.raises(InputError, match="no such boundary"):
        bench.evaluate(10)
    assert bench.calls == [0]
    assert "no such boundary" in str(read_status(bench.directory))


@pytest.mark.parametrize("solved_before", [0, 100])
def test_a_model_that_fails_everywhere_stops_early(bench, solved_before):
    bench.evaluate(solved_before)
    bench.model = lambda node: np.nan
    with pytest.raises(IncompleteError, match="stopped early"):
        bench.evaluate(1000)
    assert len(bench.calls) <= 20


def test_failures_in_one_corner_neither_stop_a_run_nor_the_next(bench):
    bench.model = lambda node: np.nan if node < 100 else node
    with pytest.raises(IncompleteError, match="100 of 130 nodes failed"):
        bench.evaluate(130)
    with pytest.raises(IncompleteError, match="100 of 133 nodes failed"):
        bench.evaluate(133)
    assert bench.calls == [130, 131, 132, *range(100)]
    bench.model = lambda node: node if node == 57 else np.nan
    with pytest.raises(IncompleteError, match="99 of 133 nodes failed"):
        bench.evaluate(133)


def test_a_driver_may_carry_on_after_a_failure(bench):
    def drive(campaign):
        with pytest.raises(IncompleteError):
            campaign.evaluate(bench.tasks([0, 1]), "first")
        campaign.evaluate(bench.tasks([1, 2]), "second")
        return [record.key for record in campaign.solved]

    bench.model = lambda node: 1 / node
    assert bench.run_campaign(drive) == ["1", "2"]
