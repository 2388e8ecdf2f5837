"""The estimators against scikit-learn's own."""

import os

import joblib
import numpy as np
import pytest
import scipy.sparse
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold
from sklearn.utils.estimator_checks import check_estimator
from ssnal import _native
from ssnal.sklearn import ElasticNet, Lasso, LassoCV
from threadpoolctl import threadpool_limits

TIGHT = {"tol": 1e-13, "max_iter": 100_000}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", [Lasso(), ElasticNet(), LassoCV()], ids=repr)
def test_check_estimator(estimator):
    check_estimator(estimator)


@pytest.fixture
def data(rng):
    X = (rng.random((60, 25)) < 0.4) * rng.uniform(1, 3, (60, 25))
    return X, X[:, :4] @ [2, -3, 1, 4] + 5 + rng.normal(size=60), rng.uniform(0, 2, 60)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("shared", [{}, {"fit_intercept": False}, {"positive": True}], ids=str)
@pytest.mark.parametrize(
    ("ours", "options"),
    [
        (Lasso, {"alpha": 0.1}),
        (ElasticNet, {"alpha": 0.1, "l1_ratio": 0.7}),
        (LassoCV, {"alphas": 10, "cv": 3}),
    ],
)
def test_matches_scikit_learn(data, ours, options, shared, weighted, form):
    X, y, weights = data
    weights = weights if weighted else None
    fitted = ours(**options, **shared).fit(form(X), y, weights)
    theirs = getattr(linear_model, ours.__name__)(**options, **shared, **TIGHT).fit(X, y, weights)
    np.testing.assert_allclose(fitted.coef_, theirs.coef_, atol=1e-4)
    np.testing.assert_allclose(fitted.predict(form(X)), theirs.predict(X), atol=1e-4)
    if ours is LassoCV:
        np.testing.assert_allclose(fitted.alphas_, theirs.alphas_)
        np.testing.assert_allclose(fitted.mse_path_, theirs.mse_path_, rtol=1e-4)


def test_cross_validation_on_a_tall_table(data):
    X, y, weights = data
    fitted = LassoCV(alphas=10).fit(X[:, :6], y, weights)
    theirs = linear_model.LassoCV(alphas=10, **TIGHT).fit(X[:, :6], y, weights)
    np.testing.assert_allclose(fitted.mse_path_, theirs.mse_path_, rtol=1e-4)


def test_ridge_and_several_targets(data):
    X, y, _ = data
    Y = np.c_[y, X[:, 5] - y]
    fitted, theirs = ElasticNet(0.1, l1_ratio=0).fit(X, Y), linear_model.Ridge(0.1 * len(y)).fit(X, Y)
    np.testing.assert_allclose(fitted.coef_, theirs.coef_, atol=1e-4)
    np.testing.assert_allclose(fitted.intercept_, theirs.intercept_, atol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("model", [Lasso(0.1), LassoCV(alphas=5)], ids=repr)
def test_constant_columns_explain_nothing(rng, model, form):
    X, y, weights = np.full((30, 3), 0.1), rng.normal(size=30), np.r_[0, np.ones(29)]
    X[0] = 7
    model.fit(form(X), y, weights)
    assert not model.coef_.any() and model.intercept_ == pytest.approx(y[1:].mean())


def test_sparse_targets(data):
    X = data[0]
    fitted = Lasso(0.1).fit(X, scipy.sparse.csr_array(X[:, :2]))
    np.testing.assert_allclose(fitted.coef_, Lasso(0.1).fit(X, X[:, :2]).coef_, atol=1e-6)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("model", [Lasso(0.1), LassoCV(alphas=5)], ids=repr)
def test_a_table_with_unsorted_and_repeated_entries_is_left_alone(rng, model, form):
    X, y = form((rng.random(400), rng.integers(0, 20, 400), np.arange(21) * 20)), rng.normal(size=20)
    expected = model.fit(X.toarray(), y).coef_
    X.data.flags.writeable = X.indices.flags.writeable = X.indptr.flags.writeable = False
    np.testing.assert_allclose(model.fit(X, y).coef_, expected, atol=1e-4)
    np.testing.assert_array_equal(model.sparse_coef_.toarray(), [model.coef_])
    model.path(X, y, alphas=3, eps=0.1)
    assert X.nnz == 400


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize(("ours", "l1_ratio"), [(Lasso, 1), (ElasticNet, 0.5), (LassoCV, 1)])
def test_path(data, ours, l1_ratio, form):
    X, y, _ = data
    alphas, coefs, gaps = ours().path(form(X), y, alphas=8, eps=0.01)
    theirs = linear_model.enet_path(X, y, l1_ratio=l1_ratio, alphas=alphas, **TIGHT)[1]
    np.testing.assert_allclose(alphas, abs(X.T @ y).max() / len(y) / l1_ratio * np.geomspace(1, 0.01, 8))
    np.testing.assert_allclose(coefs, theirs, atol=1e-4)
    assert gaps.shape == (8,) and gaps.max() < 1e-7


def test_groups_reach_the_splitter(data):
    X, y, _ = data
    groups = np.arange(len(y)) % 7
    theirs = linear_model.LassoCV(alphas=5, cv=GroupKFold(3).split(X, y, groups), **TIGHT).fit(X, y)
    fitted = LassoCV(alphas=5, cv=GroupKFold(3)).fit(X, y, groups=groups)
    np.testing.assert_allclose(fitted.mse_path_, theirs.mse_path_, rtol=1e-4)


@pytest.mark.skipif(os.cpu_count() == 1, reason="one thread is no limit")
def test_a_thread_limit_is_kept(data):
    def pool_sizes():
        sizes, native = [], _native.set_pool_size
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("ssnal._native.set_pool_size", lambda size: sizes.append(size) or native(size))
            LassoCV(alphas=2, cv=2).fit(*data)
        return sizes

    with threadpool_limits(1):
        assert pool_sizes() == [1, None] * 3
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        assert joblib.Parallel(2)([joblib.delayed(pool_sizes)()]) == [[1, None] * 3]


def test_warm_start(data):
    model = Lasso(0.01, warm_start=True)
    cold = model.fit(*data).n_iter_
    assert model.fit(*data).n_iter_ < cold


def test_stopping_early_gives_scikit_learns_warning(data):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert Lasso(0.01, max_iter=1).fit(*data).dual_gap_ > 1e-6


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (Lasso(0), "alpha"),
        (ElasticNet(l1_ratio=2), "l1_ratio"),
        (LassoCV(alphas=[0]), "alphas"),
        (Lasso(tol=-1), "tol"),
        (LassoCV(max_iter=-1), "max_iter is -1;"),
    ],
)
def test_bad_parameters_are_named(data, model, name):
    with pytest.raises(ValueError, match=name):
        model.fit(*data)
