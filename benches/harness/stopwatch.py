"""Timing a peer to a certified gap, with the checks off the clock and a cap that it cannot overrun."""

import math
import multiprocessing
import signal
import time
import timeit
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection

from scipy import fft

from .certificate import ROUNDING, TOLERANCE, Problem
from .results import Run

# The clock grows by these factors between checks: seldom far from the tolerance, often near it.
FAR_SPACING, NEAR_SPACING = 1.1, 1.02
NEAR_GAP = 100 * TOLERANCE


def settle() -> None:
    """Wait for BLAS threads, which spin for a while after a certificate, to leave the cores."""
    time.sleep(0.1)


class Certified(Exception):
    """Unwinds a peer whose iterate has met the tolerance."""


class Stopwatch:
    """Lives in the peer's process, which the system's alarm ends when the clock reaches the cap."""

    def __init__(self, pipe: Connection, cap: float) -> None:
        self.pipe, self.cap, self.due = pipe, cap, 0.0
        self.start = self.unchecked_since = math.inf
        self._resume(0.0)

    def check(self, gap: Callable[[], float]) -> None:
        """Offer the gap of the current iterate. It is computed only if a check is due.

        A check that passes is dated at the first unchecked iterate, so sparse checks never slow a peer.
        """
        elapsed = time.perf_counter() - self.start
        self.unchecked_since = min(self.unchecked_since, elapsed)
        if elapsed < self.due:
            return
        signal.setitimer(signal.ITIMER_REAL, 0)
        value = gap()
        if value <= ROUNDING * TOLERANCE:
            self.pipe.send((self.unchecked_since, value))
            raise Certified
        self.pipe.send((elapsed, value))
        self.due = elapsed * (NEAR_SPACING if value < NEAR_GAP else FAR_SPACING)
        self._resume(elapsed)

    def _resume(self, elapsed: float) -> None:
        self.unchecked_since = math.inf
        signal.setitimer(signal.ITIMER_REAL, max(self.cap - elapsed, 1e-6))
        self.start = time.perf_counter() - elapsed


Timed = Callable[[Stopwatch], None]
"""The part of a peer that is on the clock. The function that returns it does the free preparation."""


def race(problem: Problem, timed: Timed, cap: float) -> Run:
    """A peer that is stopped, or that gives up, counts at the cap."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def child() -> None:
        with fft.set_workers(_best_workers(problem)), suppress(Certified):
            timed(Stopwatch(sender, cap))
        signal.setitimer(signal.ITIMER_REAL, 0)

    process = context.Process(target=child, daemon=True)
    process.start()
    sender.close()
    history: list[tuple[float, float]] = []
    with suppress(EOFError):
        while True:
            history.append(receiver.recv())
    process.join()
    if process.exitcode not in (0, -signal.SIGALRM):
        raise RuntimeError(f"a peer failed with exit status {process.exitcode}")
    gap = min((gap for _, gap in history), default=math.inf)
    certified = gap <= ROUNDING * TOLERANCE
    return Run(history[-1][0] if certified else cap, gap, certified, history)


def _best_workers(problem: Problem) -> int:
    """One thread for SciPy's transforms or all, whichever is faster. Trying also warms the caches."""

    def seconds(workers: int) -> float:
        with fft.set_workers(workers):
            return min(timeit.repeat(lambda: problem.operator.backward(problem.b), number=1, repeat=3))

    return min((1, -1), key=seconds)
