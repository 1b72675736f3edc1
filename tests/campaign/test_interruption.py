"""A forced stop gets through, even if Python has to ignore it the first time."""

import ctypes
import time

import pytest

from diffusion_uq.ranks.interruption import Interrupted, Interruption
from diffusion_uq.ranks.polling import in_background


def test_a_stop_that_lands_in_a_callback_from_c_comes_again(capfd):
    interruption, start = Interruption(), time.monotonic()

    def compute():
        ctypes.CFUNCTYPE(None)(lambda: time.sleep(20))()
        time.sleep(20)

    with (
        interruption.handling_signals(lambda _: None),
        in_background(interruption.force, 0.1, 0.1),
        pytest.raises(Interrupted),
        interruption.allowed(),
    ):
        compute()
    assert time.monotonic() - start < 10
    assert not capfd.readouterr().err
