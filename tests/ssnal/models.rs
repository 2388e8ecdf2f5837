//! Every model against its optimality conditions and its dual, under every method.

use fastrand::Rng;
use ssnal::losses::Logistic;
use ssnal::ndarray::Array1;
use ssnal::operators::{fft, matrix, mixing, selection};
use ssnal::{Complex64, Penalty, Problem, Settings};

use crate::case::{Case, Loss, METHODS, assert_near, converged, reals};
use crate::random::{gaussian, gaussian_blur, normals, table};

const LEN: usize = 60;

/// Checks the model that `change` makes of the Lasso on a few seeded problems.
#[track_caller]
fn assert_model(change: impl Fn(Case, &mut Rng) -> Case) {
    for seed in 0..3 {
        let case = change(Case::seeded(seed), &mut Rng::with_seed(100 + seed));
        case.assert_solved(&case.problem().lambda_ratio(0.05));
    }
}

fn uneven(rng: &mut Rng, len: usize) -> Option<Vec<f64>> {
    Some((0..len).map(|_| 0.2 + 2.0 * rng.f64()).collect())
}

/// Weights that leave the first of [`interleaved`]'s groups unpenalised.
fn with_zeros() -> Option<Vec<f64>> {
    Some((0..LEN).map(|j| (j % 15) as f64 / 7.0).collect())
}

fn interleaved() -> Option<Vec<usize>> {
    Some((0..LEN).map(|j| 3 * (j % 15)).collect())
}

#[test]
fn lasso() {
    assert_model(|case, _| case);
}

#[test]
fn deconvolution() {
    for nonnegative in [false, true] {
        assert_model(|_, rng| Case { nonnegative, ..Case::new(gaussian_blur(200, 1.5), rng) });
    }
}

#[test]
fn weights() {
    assert_model(|case, rng| Case { weights: uneven(rng, LEN), ..case });
    assert_model(|case, _| Case { weights: with_zeros(), ..case });
    assert_model(|case, _| Case { weights: with_zeros(), nonnegative: true, ..case });
}

#[test]
fn normalized_columns() {
    let scaled =
        |rng: &mut Rng| matrix(&(table::<f64>(rng, 30, LEN) * table::<f64>(rng, 1, LEN).exp())).unwrap();
    assert_model(|_, rng| Case { normalize: true, ..Case::new(scaled(rng), rng) });
    assert_model(|_, rng| Case {
        normalize: true,
        groups: interleaved(),
        ..Case::new(scaled(rng).black_box(), rng)
    });
}

#[test]
fn elastic_net_and_ridge() {
    assert_model(|case, _| Case { l2: 0.3, ..case });
    let case = Case { l2: 0.3, ..Case::seeded(0) };
    for method in METHODS {
        let ridge =
            converged(case.problem().lambda(0.0).solve(&Settings::default().tol(1e-12).method(method)));
        assert!(case.violation(&reals(&ridge.x), 0.0) < 1e-5);
    }
}

#[test]
fn a_dense_solution_on_a_tall_random_matrix_is_left_to_first_order_steps() {
    let rng = &mut Rng::with_seed(0);
    let case: Case = Case { l2: 0.1, ..Case::new(gaussian(rng, 2400, 500), rng) };
    let solution = converged(case.problem().lambda_ratio(1e-4).solve(&Settings::default()));
    assert_eq!(case.check_certificate(&solution), Ok(()));
    assert!(solution.routes.contains(&ssnal::Route::FirstOrder), "{:?}", solution.routes);
}

#[test]
fn groups_and_sparse_groups() {
    for l1_share in [0.0, 0.4, 1.0] {
        for nonnegative in [false, true] {
            assert_model(|case, _| Case { groups: interleaved(), l1_share, nonnegative, ..case });
        }
        assert_model(|case, _| Case { groups: interleaved(), l1_share, weights: with_zeros(), ..case });
        assert_model(|case, _| Case { groups: interleaved(), l1_share, l2: 0.1, ..case });
    }
}

#[test]
fn weights_may_be_given_for_each_group() {
    let case = Case { groups: interleaved(), weights: with_zeros(), ..Case::seeded(0) };
    case.assert_solved(&case.problem().weights(&with_zeros().unwrap()[..15]).lambda_ratio(0.05));
}

#[test]
fn joint_sparsity_along_an_axis() {
    let rng = &mut Rng::with_seed(0);
    let case = Case::new(mixing(&[20], &table::<f64>(rng, 2, 3)).unwrap(), rng);
    let labels: [fn(usize) -> usize; 2] = [|j| j % 20, |j| j / 20];
    for (axis, label) in labels.into_iter().enumerate() {
        let labelled = Case { groups: Some((0..LEN).map(label).collect()), ..case.clone() };
        labelled.assert_solved(&case.problem().group_axis(axis).lambda_ratio(0.05));
    }
}

#[test]
fn bounds() {
    assert_model(|case, _| Case { nonnegative: true, ..case });
    assert_model(|case, _| Case { bounds: Some((vec![-0.4; LEN], vec![0.7; LEN])), ..case });
    let kinds = [(0.1, 0.5), (f64::NEG_INFINITY, -0.1), (0.2, 0.2), (-0.3, f64::INFINITY), (-1.0, 0.0)];
    for weights in [None, with_zeros()] {
        let case = Case { bounds: Some((0..LEN).map(|j| kinds[j % 5]).unzip()), weights, ..Case::seeded(0) };
        case.assert_solved(&case.problem().lambda(0.05));
    }
}

#[test]
fn complex_entries() {
    let rng = &mut Rng::with_seed(0);
    let case = Case::new(gaussian::<Complex64>(rng, 30, LEN), rng);
    let variants = [
        case.clone(),
        Case { weights: with_zeros(), ..case.clone() },
        Case { groups: interleaved(), normalize: true, ..case.clone() },
        Case { l2: 0.2, linear: Some(normals(rng, 2 * LEN)), ..case.clone() },
        Case { sample_weight: uneven(rng, 30), ..case },
    ];
    variants.iter().for_each(|case| case.assert_solved(&case.problem().lambda_ratio(0.05)));
}

#[test]
fn real_entries_under_complex_data() {
    let rng = &mut Rng::with_seed(0);
    let kept: Vec<usize> = (0..20).map(|_| rng.usize(..LEN)).collect();
    let operator = selection(&[LEN], &kept).unwrap().product(&fft(&[LEN]).unwrap()).unwrap().real_input();
    for nonnegative in [false, true] {
        let case = Case { nonnegative, ..Case::new(operator.clone(), rng) };
        case.assert_solved(&case.problem().lambda_ratio(0.05));
    }
}

/// Checks a loss with each kind of penalty, and with sample weights.
#[track_caller]
fn assert_loss(base: impl Fn(Case, &mut Rng) -> Case) {
    assert_model(&base);
    assert_model(|case, rng| Case { l2: 0.05, ..base(case, rng) });
    assert_model(|case, rng| Case { groups: interleaved(), l1_share: 0.3, ..base(case, rng) });
    assert_model(|case, rng| Case {
        weights: Some((0..LEN).map(|j| f64::from(j > 0)).collect()),
        ..base(case, rng)
    });
    assert_model(|case, rng| Case {
        sample_weight: Some((0..30).map(|i| f64::from(i % 4)).collect()),
        ..base(case, rng)
    });
}

#[test]
fn squared_loss() {
    assert_loss(|case, _| case);
}

#[test]
fn huber_loss() {
    assert_loss(|case, _| case.with_loss(Loss::Huber(0.1)));
}

#[test]
fn logistic_loss() {
    assert_loss(|case, _| case.with_loss(Loss::Logistic));
}

#[test]
fn poisson_log_loss() {
    assert_loss(|case, _| case.with_loss(Loss::PoissonLog));
}

#[test]
fn poisson_loss() {
    let counts = |rng: &mut Rng, background| {
        let operator = matrix(&(table::<f64>(rng, 30, LEN).powi(4) / 10.0)).unwrap();
        Case::new(operator, rng).with_loss(Loss::Poisson(background))
    };
    assert_loss(|_, rng| counts(rng, 0.5));
    let case = counts(&mut Rng::with_seed(0), 0.0);
    assert!(case.data.iter().any(|&count| count == 0.0));
    case.assert_solved(&case.problem().lambda(0.5));
}

#[test]
fn linear_term() {
    // At the larger size, no multiple of the residual is dual feasible until the optimum is near.
    for size in [0.01, 0.5] {
        let rng = &mut Rng::with_seed(0);
        let case = Case::new(gaussian(rng, 80, LEN), rng);
        let case: Case =
            Case { linear: Some(normals(rng, LEN).iter().map(|c: &f64| size * c).collect()), ..case };
        case.assert_solved(&case.problem().lambda(0.1));
    }
}

/// `φ(t) = t + t²/2`, which makes the elastic net with `l2 = λ`.
struct Elastic;

impl Penalty for Elastic {
    fn value(&self, t: f64) -> f64 {
        t + 0.5 * t * t
    }

    fn slope(&self, t: f64) -> f64 {
        1.0 + t
    }

    fn curvature(&self, _t: f64) -> f64 {
        1.0
    }

    fn prox(&self, v: f64, step: f64) -> f64 {
        (v - step).max(0.0) / (1.0 + step)
    }

    fn conjugate(&self, s: f64) -> f64 {
        0.5 * (s - 1.0).max(0.0).powi(2)
    }
}

#[test]
fn a_penalty_from_outside_the_crate() {
    for groups in [None, interleaved()] {
        let case = Case { groups, ..Case::seeded(0) };
        Case { l2: 0.1, ..case.clone() }.assert_solved(&case.problem().penalty(Elastic).lambda(0.1));
    }
}

#[test]
fn a_ratio_of_one_is_where_the_last_entry_vanishes() {
    let cases = [
        Case::seeded(0),
        Case { nonnegative: true, ..Case::seeded(1) },
        Case { weights: with_zeros(), ..Case::seeded(2) },
        Case { groups: interleaved(), l1_share: 0.5, ..Case::seeded(3) },
        Case::seeded(4).with_loss(Loss::Logistic),
    ];
    for case in cases {
        let penalty_at = |ratio| {
            let solution =
                converged(case.problem().lambda_ratio(ratio).solve(&Settings::default().tol(1e-10)));
            case.penalty(&reals(&solution.x))
        };
        assert!(penalty_at(10.0) == 0.0 && penalty_at(1.0) < 1e-6 && penalty_at(0.99) > 1e-4);
    }
}

#[test]
fn the_result_has_the_operators_shapes_and_the_papers_measures() {
    let operator = ssnal::operators::identity(&[2, 2]).unwrap();
    let problem = Problem::new(operator, &[1001.0, 1.5, -11.0, 0.5]).lambda(1.0);
    let solution = converged(problem.solve(&Settings::default().tol(1e-14)));
    assert_eq!((solution.x.shape(), solution.dual.shape()), (&[2, 2][..], &[2, 2][..]));
    assert_near(solution.dual, &[-1.0, -1.0, 1.0, -0.5], 1e-5);
    // The entry of 0.5 is within the last thousandth of the norm.
    assert_eq!(solution.nnz, 2);
    assert!(solution.eta < 1e-7);
}

#[test]
fn another_loss_does_not_mind_the_columns_scales() {
    let rng = &mut Rng::with_seed(0);
    let scales = Array1::from_iter((0..20).map(|j| 10f64.powi(j % 10 - 3)));
    let operator = matrix(&(table::<f64>(rng, 200, 20) * &scales)).unwrap();
    let data = Array1::from(normals::<f64>(rng, 200));
    for loss in [Loss::Huber(0.5), Loss::Logistic] {
        let weights = Some((0..20).map(|j| if j < 10 { 0.0 } else { 1.0 }).collect());
        let case = Case { data: data.clone(), weights, ..Case::new(operator.clone(), rng) }.with_loss(loss);
        let solution =
            converged(case.problem().lambda(2.0).solve(&Settings::default().max_applications(2000)));
        assert_eq!(case.check_certificate(&solution), Ok(()), "{loss:?}");
    }
}

/// The loss falls for ever along the free column, until its slope underflows.
#[test]
fn labels_that_a_free_column_separates_do_not_blame_the_operator() {
    for seed in 0..20 {
        let values = table::<f64>(&mut Rng::with_seed(seed), 12, 8);
        let problem =
            Problem::new(matrix(&values).unwrap(), &values.column(0).signum()).loss(Logistic::new());
        let problem = problem.weights(&[0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0]).lambda(0.1);
        assert!(problem.solve(&Settings::default().max_applications(2000)).unwrap().objective < 1e-6);
    }
}
