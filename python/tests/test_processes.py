"""Signals, threads, forks and imports. A hang must fail the test, so each runs in its own interpreter."""

import os
import subprocess
import sys
import textwrap

import pytest

# Hiding SciPy shortens each start, and shows that NumPy is all that ssnal needs.
PRELUDE = """
import sys
sys.modules.update(scipy=None, sklearn=None, dask=None, tqdm=None)
import os, signal, threading, time
import numpy as np
import ssnal

rng = np.random.default_rng(0)
A = ssnal.operators.convolution((256, 256), ssnal.gaussian_psf([3, 3]), "periodic")
b = rng.normal(size=(256, 256))
ENDLESS = dict(lambda_ratio=1e-9, tol=1e-12)
"""

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and fork")


def run(script, threads=2):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    environment = os.environ | {"RAYON_NUM_THREADS": str(threads)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=100)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@posix
@pytest.mark.parametrize(
    "call",
    [
        "ssnal.lasso(A, b, **ENDLESS)",
        "ssnal.lasso(A, b, threads=1, **ENDLESS)",
        "ssnal.lasso((A.apply, A.apply_adjoint), b, **ENDLESS)",
        "ssnal.batch(A, [0 * b, b, -b], **ENDLESS)",
        "ssnal.cross_validate(A, b, lambda_ratio=[1e-9])",
        "ssnal.deconvolve(b, ssnal.gaussian_psf([3, 3]), l2=0, nonnegative=False, **ENDLESS)",
    ],
)
def test_ctrl_c_stops_a_solve(call):
    # The timer is Python code, so it fires only if the solve has released the GIL. With one thread,
    # processor time is the wait on an idle machine.
    script = f"""
        def press():
            global pressed
            pressed = time.process_time()
            os.kill(os.getpid(), signal.SIGINT)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.5, press).start()
        try:
            {call}
        except KeyboardInterrupt:
            print(time.process_time() - pressed)
    """
    assert float(run(script, threads=1)) < 1


def test_python_operators_under_threads_neither_deadlock_nor_overlap():
    script = """
        from concurrent.futures import ThreadPoolExecutor

        def work(_):
            lock = threading.Lock()

            def guarded(function):
                def call(x):
                    assert lock.acquire(blocking=False), "called from two threads at once"
                    try:
                        ssnal.lasso(np.eye(2), [3, 0.5], lam=1)
                        return function(x)
                    finally:
                        lock.release()
                return call

            pair = guarded(A.apply), guarded(A.apply_adjoint)
            solutions = ssnal.batch(pair, [b, -b, 2 * b], lambda_ratio=1, callback=lambda progress: None)
            return [solution.status for solution in solutions]

        print({status for statuses in ThreadPoolExecutor(3).map(work, range(3)) for status in statuses})
    """
    assert run(script) == "{'converged'}"


@posix
def test_a_forked_child_has_threads_of_its_own():
    script = """
        large = ssnal.operators.dct((1024, 1024))
        expected = (large @ np.ones((1024, 1024)))[0, 0]
        if os.fork() == 0:
            signal.alarm(60)
            os._exit(int((large @ np.ones((1024, 1024)))[0, 0] != expected))
        print(os.wait()[1])
    """
    assert run(script) == "0"


@pytest.mark.skipif(sys.platform != "linux", reason="lists the threads in /proc")
def test_a_forked_child_starts_its_threads_once():
    script = """
        def threads_at_work():
            found = set()
            look = lambda _: found.update(os.listdir("/proc/self/task"))
            ssnal.lasso(np.eye(2), [3, 0.5], lam=1, callback=look)
            return found

        ssnal.batch(A, [b], lambda_ratio=1)
        if os.fork() == 0:
            signal.alarm(60)
            os._exit(int(threads_at_work() != threads_at_work()))
        print(os.wait()[1])
    """
    assert run(script) == "0"


@pytest.mark.skipif(sys.platform != "linux", reason="needs the C library's exit handlers")
@pytest.mark.parametrize("threads", [None, 1])
def test_python_exits_cleanly_under_a_running_solve(threads):
    # The C library's exit handler keeps the process alive after the interpreter has gone.
    script = f"""
        import ctypes

        libc = ctypes.CDLL(None)
        libc.__cxa_atexit(libc.sleep, ctypes.c_void_p(2), None)
        slow = A
        for _ in range(200):
            slow = slow @ ssnal.operators.dct(b.shape)
        called = threading.Event()
        signalling = ssnal.operators.from_fn(b.shape, b.shape, *[lambda x: called.set() or x] * 2)
        solve = lambda: ssnal.lasso(slow @ signalling @ slow, b, threads={threads}, **ENDLESS)
        threading.Thread(target=solve, daemon=True).start()
        print(called.wait(60))
    """
    assert run(script) == "True"


def test_missing_extras_are_named():
    script = """
        with_bar = lambda: ssnal.lasso(A, b, lam=1, progress=True)
        for use in (lambda: ssnal.dask, lambda: ssnal.sklearn, with_bar):
            try:
                use()
            except ImportError as error:
                print(str(error).split()[-1])
    """
    assert run(script).split() == ["'ssnal[dask]'", "'ssnal[sklearn]'", "'ssnal[progress]'"]
