"""Finding out during a solve whether threads pay.

A user's function may have threads of its own, as NumPy's BLAS has. Two pools that spin on the
same cores make a solve many times slower than one thread would. No result depends on the choice.
"""

import contextlib

from fastellipsoid._backends.threads import threads_held_back

_BLOCK = 32  # iterations that are timed together
_TRIAL_STEPS = 4  # at a time, so that a trial that goes badly ends early
_LARGEST_SHARE = 0.03  # of the time that trials may take


class ThreadTrial:
    """Runs with or without threads, and now and then tries the other way for a block.

    Attributes:
        is_alone: Whether the next iterations run without threads.
        pace: The seconds an iteration took in the last block that was no trial.
        wait: The seconds until the next trial.
    """

    def __init__(self) -> None:
        self.is_alone, self.is_trial = True, False
        self.made, self.seconds = -1, 0.0
        self.pace = self.wait = 0.0

    def setting(self) -> contextlib.AbstractContextManager[None]:
        """A context in which jobs run the way that is the present choice."""
        return threads_held_back() if self.is_alone else contextlib.nullcontext()

    def note(self, made: int, seconds: float, steps: int) -> int:
        """Take in the time of some iterations. Return how many of `steps` to make next."""
        if self.made < 0:  # the first ones load the kernels
            self.made = 0
            return steps
        self.made, self.seconds = self.made + made, self.seconds + seconds
        has_lost = self.is_trial and self.seconds > _BLOCK * self.pace
        if self.made >= _BLOCK or has_lost:
            self._end_block(has_lost)
        return min(steps, _TRIAL_STEPS) if self.is_trial else steps

    def _end_block(self, has_lost: bool) -> None:
        if self.is_trial:
            self.is_trial, self.is_alone = False, self.is_alone != has_lost
            self.wait = self.seconds / _LARGEST_SHARE
        else:
            self.pace, self.wait = self.seconds / self.made, self.wait - self.seconds
            if self.wait <= 0:
                self.is_trial, self.is_alone = True, not self.is_alone
        self.made, self.seconds = 0, 0.0
