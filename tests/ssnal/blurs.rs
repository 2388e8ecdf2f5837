//! The routes that use a blur's structure, against the dense checks.

use fastrand::Rng;
use ssnal::ndarray::{Array1, Array2, ArrayD};
use ssnal::operators::{Boundary, convolution, diagonal, restriction};
use ssnal::{LinearOperator, Operator, Problem, Psf, Route, Settings, Solution};

use crate::case::{Case, converged};
use crate::random::{measure, normal, spikes};

const SHAPE: [usize; 2] = [24, 27];

fn box_blur(boundary: Boundary) -> Operator {
    convolution(&SHAPE, &Array2::from_elem((5, 5), 0.04), boundary).unwrap()
}

/// Solves behind a black box, at a `λ` so far below the noise that most entries are non-zero.
fn solve_crowded(operator: Operator) -> Solution {
    let case = Case::new(operator.black_box(), &mut Rng::with_seed(0));
    let solution = converged(case.problem().lambda_ratio(1e-4).solve(&Settings::default()));
    assert_eq!(case.check_certificate(&solution), Ok(()));
    solution
}

#[test]
fn splitting_solves_the_blurs_that_a_transform_inverts() {
    for boundary in [Boundary::Periodic, Boundary::Symmetric] {
        let routes = solve_crowded(box_blur(boundary)).routes;
        assert!(routes.contains(&Route::Splitting), "{boundary:?}: {routes:?}");
    }
}

#[test]
fn splitting_leaves_other_blurs_alone() {
    assert!(!solve_crowded(box_blur(Boundary::Zero)).routes.contains(&Route::Splitting));
}

/// Rounding hides most of a wide blur's spectrum, and a tiny `λ` asks for all of it.
#[test]
fn splitting_does_not_diverge_in_single_precision() {
    let kernel = Array2::from_shape_fn((17, 17), |(i, j)| {
        (-((i.abs_diff(8).pow(2) + j.abs_diff(8).pow(2)) as f64) / 8.0).exp()
    });
    let blur = convolution(&SHAPE, &kernel, Boundary::Periodic).unwrap();
    let rounded = |blur: Operator| {
        move |from: &[f64], to: &mut [f64]| {
            blur.apply(from, to).map(|()| to.iter_mut().for_each(|value| *value = f64::from(*value as f32)))
        }
    };
    let operator = Operator::from_fn(&SHAPE, &SHAPE, rounded(blur.clone()), rounded(blur.adjoint()));
    let case = Case { operator, ..Case::new(blur, &mut Rng::with_seed(0)) };
    for check_adjoint in [true, false] {
        let settings = Settings::default().max_applications(300).check_adjoint(check_adjoint);
        let solution = case.problem().lambda_ratio(1e-8).solve(&settings).unwrap();
        assert!(
            solution.routes.contains(&Route::Splitting)
                && solution.objective < 0.5 * case.data.dot(&case.data)
        );
    }
}

#[test]
fn a_blur_that_only_seems_periodic_is_solved_as_what_it_is() {
    let rng = &mut Rng::with_seed(0);
    let gains = ArrayD::from_shape_simple_fn(&SHAPE[..], || 1.0 + 3e-5 * normal(rng));
    let flawed = diagonal(&gains).unwrap().product(&box_blur(Boundary::Periodic)).unwrap();
    assert!(solve_crowded(flawed).routes.contains(&Route::Splitting));
}

/// Sources just outside the field are seen by their tails alone, which the central stencil knows nothing of.
#[test]
fn a_cropped_blur_is_solved_with_true_columns_at_its_border() {
    let (shape, margin, rng) = ([96, 100], 5, &mut Rng::with_seed(0));
    let inside = Array2::from_shape_fn(shape, |(i, j)| {
        (margin..shape[0] - margin).contains(&i) && (margin..shape[1] - margin).contains(&j)
    });
    let blur = convolution(&shape, Psf::gaussian(&[1.8, 1.8]).unwrap().values(), Boundary::Zero).unwrap();
    let operator = restriction(&inside).unwrap().product(&blur).unwrap();
    let scene: Vec<f64> = spikes(rng, operator.input_len(), 120).iter().map(|value| value.abs()).collect();
    let data = measure(rng, &operator, &scene, 1e-4);
    let problem = Problem::new(operator.black_box(), &data).nonnegative(true).lambda_ratio(1e-4);
    let solution = converged(problem.solve(&Settings::default()));

    let residual = operator.apply_array(&solution.x).unwrap() - &Array1::from(data);
    let gradient = operator.apply_adjoint_array(&residual).unwrap() / solution.lambda;
    for (x, slope) in solution.x.iter().zip(gradient) {
        assert!(slope > -1.001 && (*x == 0.0 || slope < -0.999), "{x} has the slope {slope}");
    }
}
