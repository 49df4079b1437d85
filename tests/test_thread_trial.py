"""Choosing between one thread and many by their times, which are made up here."""

import pytest

from fastellipsoid._backends.thread_trial import ThreadTrial
from fastellipsoid._backends.threads import _GATE


@pytest.mark.parametrize(("alone", "threaded"), [(1.0, 0.6), (1.0, 15.0)])
def test_a_run_takes_little_longer_than_the_better_choice(alone, threaded):
    trial, steps, made, seconds = ThreadTrial(), 1, 0, 0.0
    while made < 20_000:
        with trial.setting():
            taken = steps * (alone if _GATE[0] else threaded)
        made, seconds = made + steps, seconds + taken
        steps = trial.note(steps, taken, 100)
    assert seconds <= 1.06 * made * min(alone, threaded)


def test_an_exception_gives_the_threads_back():
    with pytest.raises(OSError, match="disk"), ThreadTrial().setting():
        raise OSError("disk")
    assert _GATE[0] == 0
