//! Bad input and unsupported combinations get an error that names them.

use ssnal::losses::{Huber, Logistic, Poisson, PoissonLog};
use ssnal::ndarray::{Array2, array};
use ssnal::operators::{identity, matrix};
use ssnal::{BatchItem, Complex64, Error, Folds, Lambdas, Problem, Settings};

#[track_caller]
fn assert_names<T>(result: Result<T, Error>, words: &[&str]) {
    let Err(Error::Invalid(message)) = result else { panic!("{words:?} was not refused as invalid") };
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}

fn on(data: &[f64]) -> Problem {
    Problem::new(identity(&[2]).unwrap(), data).lambda(0.1)
}

fn problem() -> Problem {
    on(&[1.0, -1.0])
}

#[track_caller]
fn assert_refused<const N: usize>(rows: [(Problem, &[&str]); N]) {
    rows.into_iter().for_each(|(problem, words)| assert_names(problem.solve(&Settings::default()), words));
}

#[test]
fn bad_values() {
    let transposed = Problem::new(identity(&[2, 3]).unwrap(), &Array2::<f64>::ones((3, 2))).lambda(1.0);
    assert_refused([
        (Problem::new(identity(&[1]).unwrap(), &[1.0]), &["no lambda"]),
        (on(&[1.0]), &["data", "shape"]),
        (transposed, &["[3, 2]", "[2, 3]"]),
        (on(&[1.0, f64::NAN]), &["NaN", "index 1"]),
        (on(&[1e200, 1.0]), &["rescale"]),
        (problem().lambda(-1.0), &["lambda"]),
        (problem().lambda(0.0), &["least squares"]),
        (problem().lambda_ratio(f64::NAN), &["lambda_ratio"]),
        (problem().residual_norm(-1.0), &["residual_norm"]),
        (problem().l1_norm(f64::INFINITY), &["l1_norm"]),
        (problem().noise(0.0), &["noise"]),
        (problem().l2(-1.0), &["l2"]),
        (problem().weights(&[1.0, -1.0]), &["weights", "index 1"]),
        (problem().weights(&[1.0; 3]), &["weights", "shape"]),
        (problem().groups(&[0, 0]).weights(&[1.0, 2.0]), &["weights", "group"]),
        (problem().groups(&[0]), &["groups", "shape"]),
        (problem().group_axis(1), &["group_axis"]),
        (problem().sample_weight(&[1.0, f64::NAN]), &["sample_weight"]),
        (problem().lower(&[1.0]).upper(&[0.0]), &["lower", "upper"]),
        (problem().x0(&[1.0]), &["x0"]),
        (problem().linear(&[1.0, f64::INFINITY]), &["linear"]),
        (problem().loss(Huber::new(0.0)), &["delta"]),
        (on(&[0.0, 1.0]).loss(Logistic::new()), &["labels"]),
        (problem().loss(PoissonLog::new()), &["counts"]),
        (on(&[0.0, 1.0]).loss(Poisson::new(-1.0)), &["background"]),
        (on(&[0.0, 1.0]).loss(Poisson::new(0.0)).lambda_ratio(0.1), &["background"]),
    ]);
}

#[test]
fn unsupported_combinations() {
    assert_refused([
        (problem().l1_share(0.5), &["l1_share", "groups"]),
        (problem().groups(&[0, 0]).lower(&[0.0]), &["lower", "groups"]),
        (problem().residual_norm(1.0).l2(1.0), &["residual_norm", "l2"]),
        (problem().residual_norm(0.0).upper(&[1.0]), &["residual_norm", "upper"]),
        (problem().l1_norm(1.0).loss(Logistic::new()), &["l1_norm", "loss"]),
        (problem().l1_norm(1.0).linear(&[1.0, 1.0]), &["l1_norm", "linear"]),
        (problem().estimate_noise().loss(Huber::new(1.0)), &["noise", "loss"]),
        (problem().debias(true).loss(Logistic::new()), &["debias", "loss"]),
    ]);
    let settings = Settings::default();
    assert_names(problem().l1_norm(1.0).solve(&settings.clone().eta_tol(1e-6)), &["eta_tol", "l1_norm"]);
    let complex = || Problem::new(identity(&[1]).unwrap(), &[Complex64::I]).lambda(0.1);
    assert_names(complex().nonnegative(true).solve(&settings), &["nonnegative", "complex"]);
    assert_names(complex().loss(Logistic::new()).solve(&settings), &["loss", "complex"]);
}

#[test]
fn an_objective_without_a_minimum() {
    let problem = Problem::new(matrix(&array![[1.0, 1.0]]).unwrap(), &[1.0]).linear(&[2.0, -2.0]).lambda(1.0);
    for method in crate::case::METHODS {
        assert_names(problem.solve(&Settings::default().method(method)), &["no minimum"]);
    }
}

#[test]
fn bad_settings_and_tasks() {
    let settings = Settings::default;
    assert_names(problem().solve(&settings().tol(0.0)), &["tol"]);
    assert_names(problem().solve(&settings().max_applications(1)), &["max_applications"]);
    assert_names("newton".parse::<ssnal::Method>(), &["newton", "auto"]);
    let path = |lambdas| problem().path(&lambdas, &settings());
    assert_names(path(Lambdas::Absolute(vec![])), &["no points"]);
    assert_names(path(Lambdas::Ratios(vec![0.5, -1.0])), &["lambda_ratio"]);
    assert_names(path(Lambdas::Geometric { count: usize::MAX, smallest_ratio: 0.1 }), &["at most"]);
    assert_names(path(Lambdas::Geometric { count: 5, smallest_ratio: 0.0 }), &["smallest ratio"]);
    for count in [0, 1, 3] {
        assert_names(
            problem().cross_validate(&Lambdas::Ratios(vec![0.1]), Folds::new(count), &settings()),
            &["folds"],
        );
    }
    let items = [BatchItem::new(&[1.0, 2.0]), BatchItem::new(&[1.0, f64::NAN])];
    assert_names(problem().batch(&items, &settings()), &["item 1", "NaN"]);
}
