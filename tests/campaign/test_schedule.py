"""Block sizes and balance, on simulated ranks with an exact clock."""

import heapq
import random
from collections import defaultdict, deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffusion_uq.campaign import Task
from diffusion_uq.campaign.schedule import Pace, Schedule


def simulate(models, ranks, seconds_of):
    """The blocks in the order handed out, and the time at which the last one ends."""
    tasks = [Task(str(n), np.zeros(1), model) for n, model in enumerate(models)]
    schedule = Schedule(tasks, ranks, defaultdict(Pace))
    held, running, blocks, now = [deque() for _ in range(ranks)], [], [], 0.0

    def begin(rank):
        seconds = seconds_of(held[rank][0])
        heapq.heappush(running, (now + seconds, rank, seconds))

    while not schedule.finished:
        for holding in (0, 1):
            for rank in range(holding, ranks):
                if len(held[rank]) == holding and (block := schedule.take(rank, holding > 0)):
                    held[rank].append(block)
                    blocks.append(block)
                    if holding == 0:
                        begin(rank)
        now, rank, seconds = heapq.heappop(running)
        schedule.complete(rank, held[rank].popleft(), [], seconds)
        if held[rank]:
            begin(rank)
    return blocks, now


@given(st.lists(st.integers(0, 2), max_size=300), st.integers(1, 9), st.floats(1e-5, 3))
def test_each_task_goes_out_once_in_order_in_a_block_of_one_model(models, ranks, cost):
    blocks, _ = simulate(models, ranks, lambda block: cost * len(block))
    assert all(len({task.model for task in block}) == 1 for block in blocks)
    for model in range(3):
        given_out = [int(t.key) for block in blocks for t in block if t.model == model]
        assert given_out == [n for n, m in enumerate(models) if m == model]


@pytest.mark.parametrize(("ranks", "nodes"), [(2, 60), (2, 1341), (64, 5000)])
@pytest.mark.parametrize("cheapest", [0.02, 0.1, 2.0])
def test_ranks_finish_together_though_costs_vary_tenfold(ranks, nodes, cheapest):
    for seed in range(5):
        costs = random.Random(seed).choices([cheapest, 10 * cheapest], k=nodes)
        _, end = simulate([0] * nodes, ranks, lambda b, c=costs: sum(c[int(t.key)] for t in b))
        assert sum(costs) / end >= 0.9 * ranks


def test_a_solver_that_starts_slowly_soon_gets_the_large_blocks_that_suit_it():
    learning = iter([2.0, 1.0, 0.5, 0.3])
    blocks, _ = simulate([0] * 1341, 1, lambda b: next(learning, 0.04) + 0.01 * len(b))
    sizes = [len(block) for block in blocks]
    assert sizes[0] == 1
    assert 16 <= min(sizes[10:-1]) <= max(sizes) <= 64


def test_slow_nodes_travel_singly_whatever_a_cheap_model_does():
    blocks, _ = simulate([0, 1] * 300, 2, lambda b: len(b) * (3.0 if b[0].model else 1e-4))
    assert max(len(block) for block in blocks if block[0].model == 1) == 1
    assert max(len(block) for block in blocks if block[0].model == 0) > 32
