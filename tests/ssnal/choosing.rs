//! `λ` from the noise or by cross-validation, and debiasing.

use fastrand::Rng;
use ssnal::ndarray::{Array1, Axis};
use ssnal::operators::{identity, matrix};
use ssnal::{Complex64, Folds, Lambdas, Problem, Settings, Status};

use crate::case::{Case, Loss, assert_near, converged, norm, reals};
use crate::random::{gaussian, gaussian_blur, measure, normals, partial_dct, spikes};

#[test]
fn a_noise_level_gives_about_the_universal_threshold() {
    let (len, settings) = (4096, Settings::default());
    let real = Problem::new(identity(&[len]).unwrap().scale(3.0).unwrap(), &vec![0.0; len]).noise(0.5);
    let real = converged(real.solve(&settings));
    let complex = Problem::new(identity(&[len]).unwrap(), &vec![Complex64::default(); len]).noise(0.5);
    let log = (len as f64).ln();
    let ratios = [
        real.lambda / (1.5 * (2.0 * log).sqrt()),
        converged(complex.solve(&settings)).lambda / (0.5 * log.sqrt()),
    ];
    assert_near(ratios, &[1.0, 1.1], 0.1);
    assert_eq!(real.noise, Some(0.5));
}

#[test]
fn pure_noise_mostly_gives_zero() {
    let rng = &mut Rng::with_seed(0);
    let operator = gaussian_blur(300, 2.0);
    let is_zero = |_: &usize| {
        let problem = Problem::new(operator.clone(), &normals::<f64>(rng, 300)).nonnegative(true).noise(1.0);
        converged(problem.solve(&Settings::default())).nnz == 0
    };
    let zeros = (0..100).filter(is_zero).count();
    assert!((65..99).contains(&zeros), "{zeros}");
}

#[test]
fn the_noise_level_is_estimated() {
    let rng = &mut Rng::with_seed(0);
    let cases = [
        (partial_dct(rng, 500, 2000), 80, 0.01),
        (partial_dct(rng, 500, 2000), 0, 2.0),
        (gaussian_blur(1000, 1.5), 30, 0.05),
        (identity(&[1000]).unwrap(), 100, 0.1),
    ];
    for (operator, count, noise) in cases {
        let truth = spikes(rng, operator.input_len(), count);
        let problem = Problem::new(operator.clone(), &measure(rng, &operator, &truth, noise));
        let estimated = converged(problem.clone().estimate_noise().solve(&Settings::default()));
        let level = estimated.noise.unwrap();
        assert_near([level / noise], &[1.0], 0.2);
        let given = converged(problem.noise(level).solve(&Settings::default()));
        assert_near(
            [estimated.lambda / given.lambda, estimated.objective / given.objective],
            &[1.0; 2],
            2e-6,
        );
    }
}

#[test]
fn the_refit_solves_the_normal_equations_on_the_support() {
    let weighted =
        Case { sample_weight: Some((0..30).map(|i| f64::from(1 + i % 3)).collect()), ..Case::seeded(1) };
    let grouped = Case { groups: Some((0..60).map(|j| j / 2).collect()), l2: 0.1, ..Case::seeded(2) };
    for case in [Case::seeded(0), weighted, grouped] {
        let (problem, settings) = (case.problem().lambda_ratio(0.2), Settings::default().tol(1e-10));
        let plain = converged(problem.solve(&settings));
        let solution = converged(problem.debias(true).solve(&settings));
        assert_eq!((&solution.x, solution.gap, plain.debiased), (&plain.x, plain.gap, None));
        let refit = reals(&solution.debiased.unwrap());
        let gradient = case.matrix.t().dot(&((case.matrix.dot(&refit) - &case.data) * case.row_weights()));
        for (j, &x) in solution.x.iter().enumerate() {
            assert!(if x == 0.0 { refit[j] == 0.0 } else { gradient[j].abs() < 1e-8 });
        }
    }
}

#[test]
fn the_refit_of_dependent_columns_stays_bounded() {
    let case = Case { l2: 1.0, ..Case::seeded(0) };
    let solution =
        converged(case.problem().lambda_ratio(1e-4).debias(true).solve(&Settings::default().tol(1e-12)));
    let refit = reals(&solution.debiased.unwrap());
    assert!(solution.nnz > 30 && case.residual(&refit) < 1e-9 && norm(&refit) < 10.0);
}

#[test]
fn leaving_one_out_agrees_with_solves_on_smaller_matrices() {
    let rng = &mut Rng::with_seed(0);
    let (case, settings): (Case, _) = (Case::new(gaussian(rng, 12, 8), rng), Settings::default().tol(1e-12));
    let lambdas = vec![0.5, 0.05, 0.005];
    let found = case
        .problem()
        .cross_validate(&Lambdas::Absolute(lambdas.clone()), Folds::new(12), &settings)
        .unwrap();
    for (k, lambda) in lambdas.into_iter().enumerate() {
        let error = |out: usize| {
            let kept: Vec<usize> = (0..12).filter(|&i| i != out).collect();
            let problem = Problem::new(
                matrix(&case.matrix.select(Axis(0), &kept)).unwrap(),
                &case.data.select(Axis(0), &kept),
            );
            let x = reals(&converged(problem.lambda(lambda * 11.0 / 12.0).solve(&settings)).x);
            (case.matrix.row(out).dot(&x) - case.data[out]).powi(2)
        };
        let errors: Array1<f64> = (0..12).map(error).collect();
        let wanted = [errors.mean().unwrap(), errors.std(1.0) / 12f64.sqrt()];
        assert_near([found.errors[k], found.standard_errors[k]], &wanted, 1e-6);
    }
}

#[test]
fn cross_validation_refits_at_an_interior_minimum_and_repeats() {
    let rng = &mut Rng::with_seed(0);
    for loss in [Loss::Squared, Loss::Logistic] {
        let case: Case = Case::new(gaussian(rng, 100, 60), rng).with_loss(loss);
        let lambdas = Lambdas::Geometric { count: 12, smallest_ratio: 1e-3 };
        let run = |seed| {
            case.problem()
                .cross_validate(&lambdas, Folds::default().seed(seed), &Settings::default())
                .unwrap()
        };
        let found = run(1);
        let best = (0..12).min_by(|&a, &b| found.errors[a].total_cmp(&found.errors[b])).unwrap();
        assert!(0 < best && best < 11, "{:?}", found.errors);
        assert_eq!((found.solution.status, found.solution.lambda), (Status::Converged, found.lambdas[best]));
        assert_eq!(case.check_certificate(&found.solution), Ok(()));
        assert!(run(1).errors == found.errors && run(2).errors != found.errors);
    }
}
