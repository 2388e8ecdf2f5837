"""The estimators against scikit-learn's own."""

import numpy as np
import pytest
import scipy.sparse
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator
from ssnal.sklearn import ElasticNet, Lasso, LassoCV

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
