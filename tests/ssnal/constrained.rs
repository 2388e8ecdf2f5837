//! `residual_norm` and `l1_norm`.

use fastrand::Rng;
use ssnal::ndarray::Array1;
use ssnal::operators::{Scalar, diagonal, identity};
use ssnal::{Complex64, Problem, Settings, Status};

use crate::case::{Case, METHODS, assert_near, converged, reals};
use crate::random::{gaussian, gaussian_blur, measure, partial_dct, spikes};

/// Both forms have the Lasso's solution, at its residual and at its norm.
#[track_caller]
fn assert_forms<X: Scalar, Y: Scalar>(case: Case<X, Y>) {
    let lasso = converged(case.problem().lambda_ratio(0.05).solve(&Settings::default().tol(1e-11)));
    let (residual, norm) = (case.residual(&reals(&lasso.x)), case.penalty(&reals(&lasso.x)));
    for method in METHODS {
        let settings = Settings::default().tol(1e-7).method(method);
        let least_norm = converged(case.problem().residual_norm(residual).solve(&settings));
        assert_eq!(case.check_residual_form(&least_norm, residual, 1e-7), Ok(()), "{method:?}");
        let least_loss = converged(case.problem().l1_norm(norm).solve(&settings));
        assert_eq!(case.check_norm_form(&least_loss, norm, 1e-7), Ok(()), "{method:?}");
        assert_near(
            [least_norm.objective / norm, 2.0 * least_loss.objective / residual.powi(2)],
            &[1.0; 2],
            2e-7,
        );
        assert_near([least_norm.lambda / lasso.lambda, least_loss.lambda / lasso.lambda], &[1.0; 2], 0.01);
    }
}

#[test]
fn both_forms_meet_the_lasso() {
    let rng = &mut Rng::with_seed(0);
    assert_forms(Case::seeded(0));
    assert_forms(Case { nonnegative: true, ..Case::seeded(1) });
    assert_forms(Case { weights: Some((0..60).map(|j| f64::from(j % 20)).collect()), ..Case::seeded(2) });
    assert_forms(Case { groups: Some((0..60).map(|j| j / 3).collect()), l1_share: 0.2, ..Case::seeded(3) });
    assert_forms(Case {
        sample_weight: Some((0..30).map(|i| f64::from(i % 4)).collect()),
        ..Case::seeded(4)
    });
    assert_forms(Case::new(gaussian::<Complex64>(rng, 30, 60), rng));
    assert_forms(Case::new(gaussian_blur(200, 1.5), rng));
}

#[test]
fn basis_pursuit_recovers_a_sparse_vector() {
    let rng = &mut Rng::with_seed(0);
    let (operator, truth) = (partial_dct(rng, 100, 300), spikes(rng, 300, 15));
    let data = Array1::from(measure(rng, &operator, &truth, 0.0));
    let case = Case { data, ..Case::new(operator, rng) };
    for method in METHODS {
        let solution =
            converged(case.problem().residual_norm(0.0).solve(&Settings::default().tol(1e-9).method(method)));
        assert_eq!(case.check_residual_form(&solution, 0.0, 1e-9), Ok(()));
        assert_near(solution.x, &truth, 1e-7);
    }
}

#[test]
fn basis_pursuit_fits_noise_too() {
    let case = Case::seeded(0);
    for method in METHODS {
        let solution =
            converged(case.problem().residual_norm(0.0).solve(&Settings::default().method(method)));
        assert_eq!(case.check_residual_form(&solution, 0.0, 1e-6), Ok(()));
    }
}

#[test]
fn a_residual_below_that_of_least_squares_is_infeasible() {
    let rng = &mut Rng::with_seed(0);
    let case: Case = Case::new(gaussian(rng, 40, 10), rng);
    let least =
        case.residual(&reals(&converged(case.problem().l1_norm(100.0).solve(&Settings::default())).x));
    for method in METHODS {
        let solve = |most: f64| {
            case.problem().residual_norm(most).solve(&Settings::default().method(method)).unwrap()
        };
        for solution in [0.0, 0.5 * least, 0.99 * least].map(solve) {
            assert_eq!((solution.status, solution.gap), (Status::Infeasible, f64::INFINITY), "{method:?}");
            assert_near([case.residual(&reals(&solution.x))], &[least], 1e-3 * least);
        }
        assert_eq!(solve(1.01 * least).status, Status::Converged, "{method:?}");
    }
    let negative = Problem::new(identity(&[2]).unwrap(), &[-1.0, -1.0]).nonnegative(true).residual_norm(1.0);
    assert_eq!(negative.solve(&Settings::default()).unwrap().status, Status::Infeasible);
}

#[test]
fn constraints_that_do_not_bind_or_leave_only_zero() {
    let (case, settings) = (Case::seeded(0), Settings::default());
    for problem in [case.problem().residual_norm(100.0), case.problem().l1_norm(0.0)] {
        assert_near(converged(problem.solve(&settings)).x, &[0.0; 60], 0.0);
    }
    let exact = converged(case.problem().l1_norm(1000.0).solve(&settings));
    assert_eq!(case.check_norm_form(&exact, 1000.0, 1e-6), Ok(()));
    assert!(case.residual(&reals(&exact.x)) < 1e-5);
}

#[test]
fn a_warm_start_saves_the_search() {
    let (case, settings) = (Case::seeded(0), Settings::default().method(ssnal::Method::Fista));
    for problem in [case.problem().residual_norm(0.3), case.problem().l1_norm(6.0)] {
        let cold = converged(problem.solve(&settings));
        let warm = converged(problem.x0(&cold.x).solve(&settings));
        assert!(warm.applications < cold.applications, "{} against {}", warm.applications, cold.applications);
    }
}

#[test]
fn a_residual_that_only_a_very_weak_column_reaches_is_feasible() {
    let weak = diagonal(&[1.0, 1e-9]).unwrap();
    let solution = converged(Problem::new(weak, &[1.0, 1.0]).residual_norm(0.5).solve(&Settings::default()));
    assert_near([solution.objective / 5e8], &[1.0], 1e-5);
}
