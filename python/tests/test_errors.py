"""Bad input, failing callbacks and early stops."""

import numpy as np
import pytest
import ssnal

EYE, B = np.eye(2), [3.0, 0.5]
SHEAR = np.array([[1.0, 1], [0, 1]])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lam": None}, ValueError, "exactly one of lam"),
        ({"lambda_ratio": 0.1}, ValueError, "not lam and lambda_ratio"),
        ({"lam": -1}, ValueError, "lambda is -1"),
        ({"lam": 0}, ValueError, "least squares"),
        ({"lam": "1"}, TypeError, "lam must be a real number"),
        ({"lam": None, "noise": "auto"}, ValueError, "estimate"),
        ({"nonegative": True}, TypeError, "did you mean 'nonnegative'"),
        ({"nonnegative": "no"}, TypeError, "True or False"),
        ({"tol": 0}, ValueError, "tol"),
        ({"method": "admm"}, ValueError, "unknown method"),
        ({"max_iterations": -1}, ValueError, "max_iterations"),
        ({"max_iterations": 1.5}, TypeError, "max_iterations"),
        ({"time_limit": np.nan}, ValueError, "time_limit"),
        ({"threads": 0}, ValueError, "threads"),
        ({"threads": 10**6}, ValueError, "threads"),
        ({"callback": 3}, TypeError, "callback"),
        ({"shape": (3, 3)}, ValueError, "takes 2 entries"),
        ({"weights": [1, -1]}, ValueError, "weights"),
        ({"weights": [1j, 1]}, TypeError, "weights is complex"),
        ({"x0": [1, 2, 3]}, ValueError, "x0"),
        ({"groups": [0.5, 1]}, TypeError, "integer label"),
        ({"groups": [0, 1], "group_axis": 0}, ValueError, "not both"),
        ({"groups": [0, 1], "upper": 1}, ValueError, "cannot be combined with groups"),
        ({"loss": "hinge"}, ValueError, "unknown loss"),
        ({"loss": "huber", "delta": 0}, ValueError, "delta = 0"),
        ({"delta": 1}, ValueError, "delta belongs"),
        ({"loss": "logistic"}, ValueError, "logistic"),
        ({"b": [1, np.nan]}, ValueError, "NaN at index 1"),
        ({"b": [1, 2, 3]}, ValueError, "shape"),
        ({"b": []}, ValueError, "shape"),
        ({"b": np.ones((1,) * 40)}, ValueError, "40 axes"),
        ({"b": None}, TypeError, "b must hold numbers"),
        ({"b": [[1], [2, 3]]}, ValueError, "b is not an array"),
        ({"weights": np.ma.array(B, mask=[0, 1])}, ValueError, "masked"),
        ({"eps": 1}, TypeError, "lam=eps / 2"),
        ({"niter": 1}, TypeError, "max_iterations"),
        ({"dtype": "float32"}, TypeError, "has none"),
        ({"A": (EYE.dot, EYE.dot), "dtype": int}, TypeError, "give float32"),
        ({"A": (np.fft.fft, np.fft.ifft)}, ValueError, "0.5 times the adjoint, so multiply its result by 2$"),
        ({"A": "blur"}, TypeError, "cannot use a str as an operator"),
        ({"A": np.fft.fft}, TypeError, "as an operator"),
        ({"A": np.ones(2)}, ValueError, "two axes"),
        ({"A": np.ones((2, 0))}, ValueError, "empty"),
        ({"A": [[1, np.inf], [0, 1]]}, ValueError, "finite"),
        ({"A": (SHEAR.dot, SHEAR.dot)}, ValueError, "not the adjoint.*mismatch"),
        ({"A": (lambda x: x[:1], EYE.dot)}, ValueError, r"apply returned shape \(1,\)"),
        ({"A": (lambda x: None, EYE.dot)}, TypeError, "result of apply must hold numbers"),
        ({"A": (lambda x: x * 1j, EYE.dot)}, TypeError, "complex dtype"),
        ({"A": (lambda x: x * np.nan, EYE.dot)}, ValueError, "NaN"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        ssnal.lasso(**{"A": EYE, "b": B, "lam": 1} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ssnal.path(EYE, B, lam=[1], count=3), "not lam and count"),
        (lambda: ssnal.path(EYE, B, lam=[[1]]), "flat"),
        (lambda: ssnal.path(EYE, B, count=10**12), "points"),
        (lambda: ssnal.cross_validate(EYE, B, folds=1), "fold"),
        (lambda: ssnal.batch(EYE, B, lam=1), "first axis"),
        (lambda: ssnal.batch(EYE, np.zeros((0, 2)), lam=1), "empty"),
        (lambda: ssnal.batch(EYE, [B, B], lam=[1, 2, 3]), "3 values for 2 items"),
        (lambda: ssnal.batch(EYE, [B, B], lam=1, x0=B), "start for each"),
        (lambda: ssnal.batch(EYE, [B, [1, np.nan]], lam=1), "item 1"),
    ],
)
def test_bad_tasks_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


class Unusual(BaseException):
    pass


TASKS = {
    "lasso": lambda A, b, **options: ssnal.lasso(A, b, lambda_ratio=1e-3, **options),
    "constrained": lambda A, b, **options: ssnal.lasso(A, b, residual_norm=0.1, **options),
    "path": ssnal.path,
    "cross_validate": ssnal.cross_validate,
    "batch": lambda A, b, **options: ssnal.batch(A, [b, -b, 2 * b], lambda_ratio=1e-3, **options),
}


@pytest.mark.parametrize("where", ["operator", "callback"])
@pytest.mark.parametrize("task", TASKS)
def test_an_exception_comes_back_unchanged(table, task, where):
    (A, b), error, calls = table, Unusual("mine"), []

    def fail_later(argument):
        calls.append(1)
        if len(calls) == (12 if where == "operator" else 3):
            raise error
        return argument

    with pytest.raises(Unusual) as caught:
        if where == "operator":
            TASKS[task]((lambda x: A @ fail_later(x), A.T.dot), b)
        else:
            TASKS[task](A, b, callback=fail_later)
    assert caught.value is error
    assert caught.traceback[-1].name == "fail_later"


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iterations": 2}, "iteration_limit"),
        ({"max_applications": 1e1}, "application_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda progress: progress.iterations >= 2}, "interrupted"),
    ],
)
def test_stopping_early_warns_at_the_caller(table, options, status):
    with pytest.warns(ssnal.ConvergenceWarning, match=status) as caught:
        solution = ssnal.lasso(*table, lambda_ratio=1e-3, **options)
    assert (solution.status, caught[0].filename) == (status, __file__)
    assert solution.gap > 1e-6


def test_a_stopped_cross_validation_says_how_far_it_got(table):
    with pytest.warns(ssnal.ConvergenceWarning) as caught:
        result = ssnal.cross_validate(*table, max_iterations=3)
    assert f"with {len(result.lambdas)} values of lam scored: raise max_iterations" in str(caught[0].message)
    assert len(result.lambdas) < 50 and caught[0].filename == __file__


def test_an_unknown_keyword_is_named_before_a_missing_one(table):
    with pytest.raises(TypeError, match="'alpha'"):
        ssnal.lasso(*table, alpha=1)


def test_the_callback_sees_progress_and_only_true_stops(table):
    seen = []
    solution = ssnal.lasso(*table, lam=1, callback=lambda progress: seen.append(progress) or len(seen))
    assert solution.status == "converged"
    assert seen[0].applications < seen[-1].applications <= solution.applications
    assert seen[-1].gap < seen[0].gap


@pytest.mark.parametrize("unit", [1, 1j])
def test_the_callback_can_ask_for_x(table, unit):
    (A, b), seen = table, []
    ssnal.lasso(A, unit * b, lam=1, shape=(6, 8), callback=lambda now: seen.append((now, now.x)))
    iterates = [(now, x) for now, x in seen if np.isfinite(now.objective)]
    assert len(iterates) > 1 and all(now.x is None for now, _ in seen)
    for now, x in iterates:
        assert x.shape == (6, 8)
        assert now.objective == pytest.approx(
            np.linalg.norm(A @ x.ravel() - unit * b) ** 2 / 2 + abs(x).sum()
        )


def test_the_progress_bar(table, capsys):
    ssnal.lasso(*table, lam=1, progress=True)
    assert "gap" in capsys.readouterr().err


def test_x0_is_used(table):
    cold = ssnal.lasso(*table, lam=1)
    assert ssnal.lasso(*table, lam=1, x0=cold.x).applications < 10 < cold.applications
