//! Operators that misbehave end in a clear error or an honest status.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use fastrand::Rng;
use ssnal::ndarray::Array1;
use ssnal::operators::{Scalar, diagonal};
use ssnal::{
    BatchItem, Complex64, Error, Folds, Lambdas, LinearOperator, Operator, OperatorError, Problem, Settings,
    Status,
};

use crate::case::{Case, METHODS, assert_near, converged, reals};
use crate::random::{gaussian, gaussian_blur};

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Forward,
    Adjoint,
}

/// `operator` as a black box whose every output passes through `tamper`, with the call's number from 1.
pub fn tampered<T: Scalar>(
    operator: Operator<T>,
    tamper: impl Fn(usize, Direction, &mut [T]) -> Result<(), OperatorError> + Send + Sync + 'static,
) -> Operator<T> {
    let shared = Arc::new((tamper, AtomicUsize::new(1)));
    let call = |operator: Operator<T>, direction| {
        let shared = shared.clone();
        move |input: &[T], output: &mut [T]| {
            operator.apply(input, output)?;
            shared.0(shared.1.fetch_add(1, Ordering::Relaxed), direction, output)
        }
    };
    let (apply, adjoint) =
        (call(operator.clone(), Direction::Forward), call(operator.adjoint(), Direction::Adjoint));
    Operator::from_fn(operator.input_shape(), operator.output_shape(), apply, adjoint)
}

/// `operator` with `change` applied to each entry of its output in one direction.
fn distorted<T: Scalar>(
    operator: &Operator<T>,
    which: Direction,
    change: impl Fn(T) -> T + Send + Sync + 'static,
) -> Operator<T> {
    tampered(operator.clone(), move |_, direction, output| {
        output.iter_mut().filter(|_| direction == which).for_each(|value| *value = change(*value));
        Ok(())
    })
}

/// No route solves it within a hundred calls.
fn hard_case() -> Case {
    let rng = &mut Rng::with_seed(0);
    Case::new(gaussian(rng, 200, 500), rng)
}

/// The error of every task and method, each on a new operator.
fn errors(case: &Case, operator: impl Fn() -> Operator) -> Vec<Error> {
    let problem = || Problem::new(operator(), &case.data).lambda_ratio(1e-3);
    let (settings, lambdas) = (Settings::default(), Lambdas::Geometric { count: 100, smallest_ratio: 1e-3 });
    let mut errors = METHODS
        .map(|method| problem().solve(&settings.clone().method(method)).err())
        .into_iter()
        .collect::<Vec<_>>();
    errors.extend([
        problem().residual_norm(0.1).solve(&settings).err(),
        problem().residual_norm(0.0).solve(&settings).err(),
        problem().estimate_noise().solve(&settings).err(),
        problem().path(&lambdas, &settings).err(),
        problem().batch(&vec![BatchItem::new(&case.data); 20], &settings).err(),
        problem().cross_validate(&lambdas, Folds::default(), &settings).err(),
    ]);
    errors
        .into_iter()
        .enumerate()
        .map(|(task, error)| error.unwrap_or_else(|| panic!("task {task} succeeded")))
        .collect()
}

#[test]
fn a_failure_on_the_hundredth_call_reaches_the_caller() {
    let case = hard_case();
    let fail =
        |call, _, _: &mut [f64]| if call == 100 { Err(OperatorError::failed("unplugged")) } else { Ok(()) };
    for error in errors(&case, || tampered(case.operator.clone(), fail)) {
        assert!(
            matches!(error, Error::Operator(OperatorError::Failed(_)))
                && error.to_string().contains("unplugged")
        );
    }
}

#[test]
fn nan_or_infinity_on_the_hundredth_call_is_an_error() {
    let case = hard_case();
    for bad in [f64::NAN, f64::INFINITY] {
        let spoil = move |call, _, output: &mut [f64]| {
            output[7] = if call == 100 { bad } else { output[7] };
            Ok(())
        };
        let errors = errors(&case, || tampered(case.operator.clone(), spoil));
        assert!(matches!(errors[0], Error::NotFinite { application: 100, .. }));
        assert!(errors.iter().all(|error| matches!(error, Error::NotFinite { .. })));
    }
}

#[test]
fn a_map_that_is_not_linear_is_refused() {
    let case = Case::seeded(0);
    let bends: [fn(f64) -> f64; 4] = [f64::tanh, f64::abs, |y| y + 0.1, |y| y + 0.01 * y * y];
    for bend in bends {
        let errors = errors(&case, || distorted(&case.operator, Direction::Forward, bend));
        assert!(errors.iter().all(|error| error.to_string().contains("linear")));
    }
}

#[test]
fn saturation_that_the_first_test_misses_is_not_certified() {
    let case = Case::seeded(0);
    let operator = distorted(&case.operator, Direction::Forward, |y| y.clamp(-20.0, 20.0));
    for method in METHODS {
        let problem = Problem::new(operator.clone(), &(100.0 * &case.data)).lambda_ratio(0.05);
        let result = problem.solve(&Settings::default().method(method));
        assert!(result.as_ref().map_or(true, |solution| solution.status == Status::Stalled), "{method:?}");
    }
}

#[test]
fn an_adjoint_off_by_a_factor_is_refused_or_never_certified() {
    let case = Case::seeded(0);
    for factor in [-1.0, 0.0, 0.5, 1.01, 30.0] {
        let operator = || distorted(&case.operator, Direction::Adjoint, move |x| factor * x);
        assert!(errors(&case, operator).iter().all(|error| matches!(error, Error::WrongAdjoint { .. })));
        // An adjoint of zero is consistent with x = 0, so only the first test can tell.
        for method in METHODS.into_iter().filter(|_| factor != 0.0) {
            let settings = Settings::default().method(method).check_adjoint(false);
            let result = Problem::new(operator(), &case.data).lambda(0.1).solve(&settings);
            assert!(
                result.map_or(true, |solution| solution.status == Status::Stalled),
                "{factor} {method:?}"
            );
        }
    }
}

#[test]
fn an_adjoint_without_its_conjugate_is_refused() {
    let values = [Complex64::new(1.0, 2.0), Complex64::new(0.5, -1.0)];
    let multiply = move |x: &[Complex64], y: &mut [Complex64]| diagonal(&values)?.apply(x, y);
    let conjugated =
        distorted(&gaussian(&mut Rng::with_seed(0), 2, 2), Direction::Adjoint, |x: Complex64| x.conj());
    for operator in [Operator::from_fn(&[2], &[2], multiply, multiply), conjugated] {
        let error = Problem::new(operator, &values).lambda(0.1).solve(&Settings::default()).unwrap_err();
        assert!(matches!(error, Error::WrongAdjoint { .. }));
    }
}

#[test]
fn single_precision_converges_as_far_as_it_can_and_then_stalls() {
    for case in [Case::seeded(0), Case::new(gaussian_blur(200, 1.5), &mut Rng::with_seed(0))] {
        let round = |value: f64| f64::from(value as f32);
        let operator =
            distorted(&distorted(&case.operator, Direction::Forward, round), Direction::Adjoint, round);
        let exact = converged(case.problem().lambda(0.05).solve(&Settings::default().tol(1e-12)));
        for method in METHODS {
            let solve = |tol| {
                Problem::new(operator.clone(), &case.data)
                    .lambda(0.05)
                    .solve(&Settings::default().method(method).tol(tol))
            };
            let (loose, tight) = (converged(solve(1e-4)), solve(1e-12).unwrap());
            assert!(
                tight.status == Status::Stalled && tight.applications < 20_000,
                "{method:?}: {} after {}",
                tight.status,
                tight.applications
            );
            for solution in [loose, tight] {
                let excess = case.objective(&reals(&solution.x), 0.05) / exact.objective - 1.0;
                assert!(
                    excess <= solution.gap && solution.gap <= 1e-4,
                    "{method:?}: {excess:e}, {:e}",
                    solution.gap
                );
            }
        }
    }
}

#[test]
fn a_convolution_only_at_its_centre_is_solved_as_what_it_is() {
    let len = 400;
    let blur = |width| gaussian_blur(len, width);
    let within = |inside: f64, outside: f64, reach: usize| {
        let pick = |i: usize| if i.abs_diff(len / 2) < reach { inside } else { outside };
        diagonal(&(0..len).map(pick).collect::<Array1<f64>>()).unwrap()
    };
    let two_blurs = |reach| {
        blur(1.5).product(&within(1.0, 0.0, reach))?.sum(&blur(2.5).product(&within(0.0, -1.0, reach))?)
    };
    let nearly = blur(1.5).product(&within(1.0, 1.02, 190));
    for operator in [two_blurs(40), two_blurs(185), nearly] {
        let case = Case::new(operator.unwrap().black_box(), &mut Rng::with_seed(0));
        let objectives = METHODS.map(|method| {
            let solution =
                converged(case.problem().lambda_ratio(5e-3).solve(&Settings::default().method(method)));
            assert_eq!(case.check_certificate(&solution), Ok(()));
            solution.objective
        });
        assert_near(objectives, &[objectives[0]; 3], 1e-6 * objectives[0]);
    }
}
