//! Terms against closed forms, by each method alone, and the copies that stand in for black boxes.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use ssnal::losses::{Absolute, Loss};
use ssnal::ndarray::{Array1, Array2};
use ssnal::operators::{
    Boundary, Cost, LinearOperator, OperatorError, convolution, dct, diagonal, fft, gradient, identity,
    restriction,
};
use ssnal::{Method, Operator, Problem, Route, Settings, Status, Term};

use crate::case::{Case, METHODS, assert_near, converged};
use crate::dense_terms::{DenseTerm, TermCase};
use crate::random::{gaussian, normals};

/// Each level of a step moves towards the other by `λ` over its own length.
#[test]
fn total_variation_shrinks_a_step() {
    let step: Vec<f64> = (0..300).map(|i| f64::from(i >= 100)).collect();
    let problem = Problem::new(identity(&[300]).unwrap(), &step).term(Term::total_variation(10.0));
    let wanted: Vec<f64> = step.iter().map(|&high| if high > 0.0 { 0.95 } else { 0.1 }).collect();
    for method in METHODS {
        let solution = converged(problem.solve(&Settings::default().tol(1e-11).method(method)));
        assert_near(solution.x, &wanted, 1e-5);
        assert!(method != Method::Fista || !solution.routes.contains(&Route::Ssnal));
    }
}

/// Second differences of a long trace are far too ill-conditioned for first-order steps.
#[test]
fn newton_steps_finish_trend_filtering() {
    let noise = normals::<f64>(&mut Rng::with_seed(0), 1000);
    let trace = Array1::from_shape_fn(1000, |i| (i as f64 / 300.0 - 1.0).abs() + 0.1 * noise[i]);
    let second = Operator::from_fn(
        &[1000],
        &[998],
        |x: &[f64], z: &mut [f64]| {
            z.iter_mut().zip(x.windows(3)).for_each(|(z, x)| *z = x[0] - 2.0 * x[1] + x[2]);
            Ok(())
        },
        |z: &[f64], x: &mut [f64]| {
            let at = |i: usize, back: usize| z.get(i.wrapping_sub(back)).copied().unwrap_or(0.0);
            x.iter_mut().enumerate().for_each(|(i, x)| *x = at(i, 0) - 2.0 * at(i, 1) + at(i, 2));
            Ok(())
        },
    );
    let problem = Problem::new(identity(&[1000]).unwrap(), &trace).term(Term::new(second.clone(), 100.0));
    for method in [Method::Auto, Method::Ssnal] {
        let solution = converged(problem.solve(&Settings::default().tol(1e-7).method(method)));
        let kinks = second.apply_array(&solution.x).unwrap().iter().filter(|bend| bend.abs() > 1e-5).count();
        assert!((1..20).contains(&kinks), "{kinks} kinks");
        assert!(solution.routes.contains(&Route::SparseCholesky), "{:?}", solution.routes);
    }
}

#[test]
fn the_absolute_loss_finds_a_median() {
    let ones = ssnal::operators::matrix(&Array2::<f64>::ones((5, 1))).unwrap();
    let problem = Problem::new(ones, &[1.0, 2.0, 3.0, 40.0, 500.0]).loss(Absolute::new()).lambda(0.5);
    for method in METHODS {
        assert_near(converged(problem.solve(&Settings::default().tol(1e-10).method(method))).x, &[3.0], 1e-6);
    }
}

/// The provided proximal map against the closed form, for a loss with an edge to its domain.
#[test]
fn a_loss_needs_no_proximal_map_of_its_own() {
    struct Plain(ssnal::losses::Poisson);
    impl Loss for Plain {
        fn value(&self, z: f64, b: f64) -> f64 {
            self.0.value(z, b)
        }
        fn slope(&self, z: f64, b: f64) -> f64 {
            self.0.slope(z, b)
        }
        fn curvature(&self, z: f64, b: f64) -> f64 {
            self.0.curvature(z, b)
        }
        fn conjugate(&self, y: f64, b: f64) -> f64 {
            self.0.conjugate(y, b)
        }
    }
    let loss = Plain(ssnal::losses::Poisson::new(0.0));
    for (v, b, step) in [(-50.0, 1.0, 1e-3), (3.0, 7.0, 1e6), (1e4, 2.0, 0.5), (0.0, 5.0, 1.0)] {
        let (found, wanted) = (loss.prox(v, b, step), loss.0.prox(v, b, step));
        assert!((found - wanted).abs() <= 1e-10 * wanted, "{found} against {wanted}");
    }
}

#[test]
fn black_boxes_of_known_kinds_get_a_stand_in() {
    let (rng, shape) = (&mut Rng::with_seed(1), [12, 15]);
    let kernel = Array2::from_shape_fn((3, 4), |(i, j)| 1.0 / (1 + i + 2 * j) as f64);
    let mask = Array2::from_shape_simple_fn(shape, || rng.bool());
    let spectrum = restriction(&mask).unwrap().product(&fft(&shape).unwrap()).unwrap();
    let real = [
        convolution(&shape, &kernel, Boundary::Zero).unwrap(),
        convolution(&shape, &kernel, Boundary::Periodic).unwrap(),
        restriction(&mask).unwrap(),
        gaussian(rng, 20, 180).reshape(&shape, &[20]).unwrap(),
    ];
    let (term, differences) = (Term::total_variation(0.1), gradient(&shape, &[]).unwrap());
    for operator in real {
        let terms = vec![DenseTerm::new(term.clone(), differences.clone(), &[0], |_| 0.1)];
        assert_stands_in(TermCase {
            case: Case::new(operator.black_box(), rng),
            lambda: 0.0,
            terms,
            absolute: false,
        });
    }
    let terms = vec![DenseTerm::new(term, differences.to_complex(), &[0], |_| 0.1)];
    assert_stands_in(TermCase {
        case: Case::new(spectrum.black_box(), rng),
        lambda: 0.0,
        terms,
        absolute: false,
    });
}

#[track_caller]
fn assert_stands_in<T: ssnal::operators::Scalar>(case: TermCase<T>) {
    let solution = converged(case.problem().solve(&Settings::default()));
    assert_eq!(case.check_certificate(&solution), Ok(()));
    assert!(
        solution.routes.contains(&Route::StandIn) && solution.applications < solution.term_applications / 2
    );
}

#[test]
fn a_solve_that_is_cut_short_still_has_a_gap() {
    let image = Array2::from_shape_vec((20, 20), normals::<f64>(&mut Rng::with_seed(2), 400)).unwrap();
    let problem = Problem::new(identity(&[20, 20]).unwrap(), &image).term(Term::total_variation(0.5));
    let (early, last) = (
        problem.solve(&Settings::default().max_iterations(2)).unwrap(),
        converged(problem.solve(&Settings::default())),
    );
    assert_eq!(early.status, Status::IterationLimit);
    assert!(early.gap < 0.1 && early.objective * (1.0 - early.gap) <= last.objective, "{}", early.gap);
}

#[test]
fn an_exact_fit_that_no_term_resists_is_optimal() {
    let flat = Problem::new(identity(&[6, 7]).unwrap(), &Array2::from_elem((6, 7), 3.0))
        .term(Term::total_variation(1.0));
    assert_near(converged(flat.solve(&Settings::default())).x, &[3.0; 42], 1e-6);
}

/// A dear operator whose shortcut to `AᵀA` is slightly wrong, as a Toeplitz embedding is.
struct WithShortcut {
    operator: Operator,
    /// Those of the two halves, and of the shortcut.
    calls: Arc<[AtomicUsize; 2]>,
}

impl LinearOperator for WithShortcut {
    type Input = f64;
    type Output = f64;

    fn input_shape(&self) -> &[usize] {
        self.operator.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.operator.output_shape()
    }

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result<(), OperatorError> {
        self.calls[0].fetch_add(1, Relaxed);
        self.operator.apply(x, y)
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result<(), OperatorError> {
        self.calls[0].fetch_add(1, Relaxed);
        self.operator.apply_adjoint(y, x)
    }

    fn apply_normal(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.calls[1].fetch_add(1, Relaxed);
        self.operator.apply_normal(x, out).map(|()| out.iter_mut().for_each(|value| *value *= 1.001))
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(1e6).with_normal(1e6))
    }
}

#[test]
fn a_shortcut_to_the_normal_operator_is_used_and_counted_but_not_trusted() {
    let mut rng = Rng::with_seed(3);
    // Too large to be stored, and with no structure to find.
    let mut gains = || diagonal(&Array1::from_shape_fn(4096, |_| 0.2 + rng.f64())).unwrap();
    let operator = gains().product(&dct(&[4096]).unwrap()).unwrap().product(&gains()).unwrap();
    let data = operator.apply_array(&Array1::from_shape_fn(4096, |i| f64::from(i / 25 % 2 == 0))).unwrap();
    let calls = Arc::default();
    let settings = Settings::default().tol(1e-8).method(Method::Fista);
    let solve =
        |operator| converged(Problem::new(operator, &data).term(Term::total_variation(0.1)).solve(&settings));
    let short = solve(Operator::new(WithShortcut { operator: operator.clone(), calls: Arc::clone(&calls) }));
    let [halves, shortcuts] = [0, 1].map(|kind| calls[kind].load(Relaxed));
    assert!(shortcuts > 20 && short.applications == halves + 2 * shortcuts, "{halves} and {shortcuts}");
    assert_near(short.x, solve(operator).x.as_slice().unwrap(), 1e-3);
}
