//! Paths, batches and prepared problems.

use fastrand::Rng;
use ssnal::ndarray::Array1;
use ssnal::{BatchItem, Lambdas, Method, Settings, Solution, Status};

use crate::case::{Case, Loss, METHODS, assert_near, converged};
use crate::random::{gaussian, gaussian_blur, measure, partial_dct, spikes};

#[test]
fn every_point_of_a_path_is_certified() {
    let cases = [
        Case::seeded(0),
        Case { groups: Some((0..60).map(|j| j / 3).collect()), nonnegative: true, ..Case::seeded(1) },
        Case { bounds: Some((vec![-0.5; 60], vec![0.5; 60])), ..Case::seeded(2) },
        Case::seeded(3).with_loss(Loss::Logistic),
    ];
    let orders = [
        Lambdas::Geometric { count: 10, smallest_ratio: 0.01 },
        Lambdas::Ratios(vec![0.1, 0.1, 0.5, 2.0, 0.02]),
    ];
    for (case, method) in cases.iter().flat_map(|case| METHODS.map(|method| (case, method))) {
        for (lambdas, count) in orders.iter().zip([10, 5]) {
            let path = case.problem().path(lambdas, &Settings::default().method(method)).unwrap();
            assert_eq!(path.len(), count);
            for solution in path {
                assert_eq!((solution.status, case.check_certificate(&solution)), (Status::Converged, Ok(())));
            }
        }
    }
}

#[test]
fn the_three_ways_to_name_a_path_agree() {
    let case = Case::seeded(0);
    let largest = case.matrix.t().dot(&case.data).abs().fold(0.0, |a: f64, &b| a.max(b));
    let wanted = [largest, 0.1 * largest, 0.01 * largest];
    let geometric = Lambdas::Geometric { count: 3, smallest_ratio: 0.01 };
    for lambdas in [geometric, Lambdas::Ratios(vec![1.0, 0.1, 0.01]), Lambdas::Absolute(wanted.to_vec())] {
        let path = case.problem().path(&lambdas, &Settings::default()).unwrap();
        assert_near(path.iter().map(|solution| solution.lambda), &wanted, 1e-12);
    }
}

#[test]
fn a_path_takes_far_fewer_applications_than_cold_solves() {
    let rng = &mut Rng::with_seed(0);
    let (problem, settings) =
        (Case::new(partial_dct(rng, 200, 500), rng).problem(), Settings::default().method(Method::Fista));
    let path = problem.path(&Lambdas::Geometric { count: 50, smallest_ratio: 1e-2 }, &settings).unwrap();
    let cold =
        |point: &Solution| converged(problem.clone().lambda(point.lambda).solve(&settings)).applications;
    let (warm, cold): (usize, usize) =
        (path.iter().map(|point| point.applications).sum(), path.iter().map(cold).sum());
    assert!(4 * warm < 3 * cold, "{warm} against {cold}");
}

#[test]
fn a_logistic_path_stays_on_the_columns_that_it_has() {
    let rng = &mut Rng::with_seed(0);
    let case: Case = Case::new(gaussian(rng, 1000, 40), rng).with_loss(Loss::Logistic);
    let lambdas = Lambdas::Geometric { count: 50, smallest_ratio: 1e-3 };
    let path = case.problem().path(&lambdas, &Settings::default()).unwrap();
    assert!(path.iter().all(|point| case.check_certificate(point).is_ok()));
    let on_columns = path.iter().filter(|point| point.routes.first() == Some(&ssnal::Route::WorkingSet));
    assert!(2 * on_columns.count() > path.len());
}

fn frames(count: usize) -> (Case, Vec<Vec<f64>>) {
    let rng = &mut Rng::with_seed(0);
    let case = Case::new(gaussian_blur(150, 1.5), rng);
    let frame = |_| {
        let truth = spikes(rng, 150, 10);
        measure(rng, &case.operator, &truth, 0.05)
    };
    let frames = (0..count).map(frame).collect();
    (case, frames)
}

#[test]
fn a_batch_solves_each_item_for_its_own_target() {
    let (case, frames) = frames(4);
    let case = Case { sample_weight: Some((0..150).map(|i| f64::from(1 + i % 2)).collect()), ..case };
    let item = |k: usize| BatchItem::new(&frames[k]);
    let items = [item(0).lambda(0.3), item(1).lambda_ratio(2.0), item(2), item(3).lambda(0.1).x0(&frames[3])];
    let solutions = case.problem().residual_norm(1.0).batch(&items, &Settings::default()).unwrap();
    for (k, solution) in solutions.iter().enumerate() {
        let own = Case { data: Array1::from(frames[k].clone()), ..case.clone() };
        let checked = if k == 2 {
            own.check_residual_form(solution, 1.0, 1e-6)
        } else {
            own.check_certificate(solution)
        };
        assert_eq!((solution.status, checked), (Status::Converged, Ok(())));
    }
    assert_eq!((solutions[0].lambda, solutions[1].nnz, solutions[3].lambda), (0.3, 0, 0.1));
    assert!(case.problem().batch(&[], &Settings::default()).unwrap().is_empty());
}

#[test]
fn a_batch_has_the_same_bits_on_any_number_of_threads() {
    let (case, frames) = frames(12);
    let items: Vec<_> = frames.iter().map(BatchItem::new).collect();
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let solutions =
            pool.install(|| case.problem().lambda_ratio(0.01).batch(&items, &Settings::default())).unwrap();
        solutions.into_iter().map(|solution| (solution.x, solution.applications)).collect::<Vec<_>>()
    };
    assert_eq!(on(1), on(3));
}

#[test]
fn a_prepared_problem_keeps_its_adjoint_test_and_its_columns() {
    let (case, settings) = (Case::seeded(0), Settings::default().method(Method::Ssnal));
    let problem = ssnal::Problem::new(case.operator.black_box(), &case.data).lambda_ratio(0.01);
    let mut prepared = problem.prepare(&settings).unwrap();
    let mut solve =
        |settings: &Settings| prepared.batch(&[BatchItem::new(&case.data)], settings).unwrap().remove(0);
    let (first, second) = (solve(&settings), solve(&settings));
    assert!(second.applications + first.nnz < first.applications);
    assert_near([second.objective / first.objective], &[1.0], 1e-6);
    assert_eq!(solve(&settings.clone().max_iterations(0)).status, Status::IterationLimit);
    assert_eq!(solve(&settings).status, Status::Converged);
}
