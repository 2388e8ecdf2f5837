//! Problems whose answers can be worked out by hand, one for each kind of fault that solvers are known for.

use ssnal::ndarray::array;
use ssnal::operators::{Scalar, diagonal, fft, identity, matrix, selection};
use ssnal::{BatchItem, Complex64, Error, Lambdas, Operator, Problem, Settings, Status};

use crate::case::{METHODS, assert_near, converged, reals};

#[track_caller]
fn assert_answer<X: Scalar, Y: Scalar>(problem: Problem<X, Y>, wanted: &[f64]) {
    let scale = wanted.iter().fold(0.0, |largest, value| value.abs().max(largest));
    for method in METHODS {
        let solution = converged(problem.solve(&Settings::default().tol(1e-12).method(method)));
        assert_near(reals(&solution.x), wanted, 1e-5 * scale);
        assert!(solution.gap <= 1e-12 && solution.eta.is_finite());
    }
}

fn unit() -> Operator {
    identity(&[2]).unwrap()
}

#[test]
fn a_matrix_given_as_its_own_adjoint_is_refused() {
    let shear = |x: &[f64], y: &mut [f64]| {
        y.copy_from_slice(&[x[0] + x[1], x[1]]);
        Ok(())
    };
    let problem = Problem::new(Operator::from_fn(&[2], &[2], shear, shear), &[1.0, 2.0]).lambda(0.1);
    let error = problem.solve(&Settings::default()).unwrap_err();
    assert!(matches!(error, Error::WrongAdjoint { mismatch, .. } if mismatch > 0.01));
    assert!(error.to_string().contains("adjoint") && error.to_string().contains("mismatch"));
}

#[test]
fn repeated_samples_add_up() {
    assert_answer(
        Problem::new(selection(&[2], &[0, 0, 1]).unwrap(), &[1.0, 3.0, 2.0]).lambda(1.0),
        &[1.5, 1.0],
    );
}

#[test]
fn complex_entries_shrink_in_modulus() {
    assert_answer(
        Problem::new(identity(&[1]).unwrap(), &[Complex64::new(3.0, 4.0)]).lambda(1.0),
        &[2.4, 3.2],
    );
}

#[test]
fn a_real_signal_under_complex_measurements() {
    for len in [4, 5] {
        let spike = |height| (0..len).map(|i| if i == 1 { height } else { 0.0 }).collect::<Vec<_>>();
        let operator = fft(&[len]).unwrap().real_input();
        let data = operator.apply_array(&spike(3.0)).unwrap();
        assert_answer(Problem::new(operator, &data).lambda(1.0), &spike(2.0));
    }
}

#[test]
fn steps_do_not_assume_unit_scale() {
    assert_answer(Problem::new(unit().scale(1e4).unwrap(), &[3e4, 5e3]).lambda(1e8), &[2.0, 0.0]);
}

#[test]
fn small_data_are_not_taken_for_zero() {
    assert_answer(Problem::new(unit(), &[3e-8, 5e-9]).lambda(1e-8), &[2e-8, 0.0]);
}

#[test]
fn an_unpenalised_entry_fits_exactly() {
    assert_answer(Problem::new(unit(), &[3.0, 0.5]).weights(&[1.0, 0.0]).lambda(1.0), &[2.0, 0.5]);
}

/// At zero the penalised column is orthogonal to the data. The free one then leaves the residual (1, −1) / 2.
#[test]
fn the_largest_lambda_is_that_after_the_unpenalised_fit() {
    let problem =
        Problem::new(matrix(&array![[1.0, 0.0], [1.0, 1.0]]).unwrap(), &[1.0, 0.0]).weights(&[0.0, 1.0]);
    assert_near(
        [converged(problem.clone().lambda_ratio(0.5).solve(&Settings::default())).lambda],
        &[0.25],
        1e-6,
    );
    assert_answer(problem.lambda_ratio(0.5), &[0.75, -0.5]);
}

#[test]
fn a_zero_column_stays_at_zero() {
    let problem = Problem::new(diagonal(&[1.0, 0.0]).unwrap(), &[3.0, 1.0]).lambda(1.0);
    assert_answer(problem.clone(), &[2.0, 0.0]);
    assert_answer(problem.normalize(true), &[2.0, 0.0]);
}

#[test]
fn zero_data_give_zeros_in_every_form() {
    let problem = || Problem::new(matrix(&array![[1.0, 2.0], [3.0, 4.0]]).unwrap(), &[0.0, 0.0]).debias(true);
    let forms = [
        problem().lambda(1.0),
        problem().lambda_ratio(0.1),
        problem().residual_norm(0.0),
        problem().residual_norm(1.0),
        problem().l1_norm(1.0),
        problem().noise(1.0),
        problem().estimate_noise(),
    ];
    forms.into_iter().for_each(|form| assert_answer(form, &[0.0, 0.0]));
    let path =
        problem().path(&Lambdas::Geometric { count: 3, smallest_ratio: 0.01 }, &Settings::default()).unwrap();
    assert_eq!(path.len(), 3);
    for solution in path {
        assert_eq!((solution.status, solution.objective, solution.gap), (Status::Converged, 0.0, 0.0));
        assert_near(solution.x, &[0.0, 0.0], 0.0);
    }
}

#[test]
fn closures_that_copy_their_argument_are_an_operator() {
    let copy = |x: &[f64], y: &mut [f64]| {
        y.copy_from_slice(x);
        Ok(())
    };
    assert_answer(
        Problem::new(Operator::from_fn(&[2], &[2], copy, copy), &[3.0, 0.5]).lambda(1.0),
        &[2.0, 0.0],
    );
}

#[test]
fn each_data_vector_has_its_own_lambda() {
    let items = [BatchItem::new(&[3.0, 0.5]).lambda(1.0), BatchItem::new(&[2.0, -4.0]).lambda(3.0)];
    let solutions = Problem::new(unit(), &[0.0, 0.0]).batch(&items, &Settings::default().tol(1e-12)).unwrap();
    assert_near(solutions.into_iter().flat_map(|solution| solution.x), &[2.0, 0.0, 0.0, -1.0], 1e-5);
}

#[test]
fn the_constrained_forms_project() {
    assert_answer(Problem::new(unit(), &[3.0, 0.6]).residual_norm(1.0), &[2.2, 0.0]);
    assert_answer(Problem::new(unit(), &[3.0, -2.0]).l1_norm(2.0), &[1.5, -0.5]);
    assert_answer(Problem::new(matrix(&array![[1.0, 2.0]]).unwrap(), &[4.0]).residual_norm(0.0), &[0.0, 2.0]);
}
