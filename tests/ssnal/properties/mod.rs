//! The certificate never lies: seeded random problems against the dense checks.
//!
//! `SSNAL_PROPERTY_CASES` sets how many run, and `SSNAL_PROPERTY_SEED` the seed of the first. A run of
//! one case prints it.

mod generate;
mod terms;

use std::panic::{RefUnwindSafe, catch_unwind};
use std::time::Duration;

use fastrand::Rng;
use rayon::prelude::*;
use ssnal::ndarray::Array1;
use ssnal::operators::{Scalar, adjoint_test, selection};
use ssnal::{LinearOperator, Method, Settings, Solution, Status};

use crate::case::{Case, Loss, METHODS, norm, reals};
use generate::{complex_operator, crowded_case, pick, real_case, with_model};

const QUICK_CASES: u64 = 1000;
/// Crowded blurs are larger, and this many times fewer.
const CROWDED_RARITY: u64 = 20;
const TOL: f64 = 1e-6;
/// Ends the hopeless solves, such as first-order steps at a ratio of 1e-10.
const MOST_APPLICATIONS: usize = 20_000;
/// Solves take milliseconds, so one that reaches this has hung.
const HANG: Duration = Duration::from_secs(60);
/// From this ratio up, `auto` is expected to converge,
const MODERATE_RATIO: f64 = 1e-4;
/// in all but this share of the cases. The others must still be honest.
const UNSOLVED_SHARE: f64 = 0.005;

/// `Err` is a fault. `Ok` holds a note if a solve that was expected to converge did not.
type Verdict = Result<Option<String>, String>;

macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)+));
        }
    }};
}

#[test]
fn the_certificate_never_lies() {
    check_seeds(1, check_seed);
}

/// Tiny problems are over before windows or splitting begin.
#[test]
fn the_certificate_of_a_crowded_blur_never_lies() {
    check_seeds(CROWDED_RARITY, |seed| {
        let rng = &mut Rng::with_seed(seed);
        check(&crowded_case(rng), rng)
    });
}

/// Checks one case for every `rarity` that are asked for.
fn check_seeds(rarity: u64, check_seed: impl Fn(u64) -> Verdict + Sync + RefUnwindSafe) {
    let variable = |name, default| std::env::var(name).map_or(default, |value| value.parse().expect(name));
    let (first, count) = (variable("SSNAL_PROPERTY_SEED", 0), variable("SSNAL_PROPERTY_CASES", QUICK_CASES));
    let count = count.div_ceil(rarity);
    let verdict = |seed| (seed, catch_unwind(|| check_seed(seed)).unwrap_or(Err("panicked".into())));
    let verdicts: Vec<(u64, Verdict)> = (first..first + count).into_par_iter().map(verdict).collect();
    let (mut faults, mut unsolved) = (0, 0);
    for (seed, verdict) in verdicts {
        match verdict {
            Ok(None) => continue,
            Ok(Some(_)) => unsolved += 1,
            Err(_) => faults += 1,
        }
        println!("seed {seed}: {verdict:?}");
    }
    println!("{count} cases: {faults} faults, {unsolved} honestly unsolved");
    assert!(faults == 0 && f64::from(unsolved) <= UNSOLVED_SHARE * count as f64);
}

/// Each of these cases once showed a fault. A change to the generator makes them arbitrary.
#[test]
fn hard_seeds() {
    for seed in [
        208, 453, 474, 13847, 14900, 17154, 18595, 18970, 49036, 30495, 37384, 42758, 92906, 94651, 96607,
        514310, 533683, 556522, 564058, 580225, 584263, 672646,
    ] {
        assert_eq!(check_seed(seed), Ok(None), "seed {seed}");
    }
    // Nearly dependent unpenalised columns put a proof out of reach, which must be reported as such.
    assert!(check_seed(91008480).is_ok() && check_seed(91015315).is_ok());
    // The least norm is zero here, to which no gap can be relative.
    assert!(check_seed(533564).is_ok());
}

fn check_seed(seed: u64) -> Verdict {
    let rng = &mut Rng::with_seed(seed);
    match rng.usize(..10) {
        0 => check(&with_model(Case::new(complex_operator(rng), rng), rng), rng),
        1 => check(&with_model(Case::new(complex_operator(rng).real_input(), rng), rng), rng),
        _ => check(&real_case(rng), rng),
    }
}

fn settings() -> Settings {
    Settings::default().tol(TOL).max_applications(MOST_APPLICATIONS).time_limit(HANG)
}

/// Solves at `lambda`, and checks whatever comes back.
fn solve<X: Scalar, Y: Scalar>(
    case: &Case<X, Y>,
    lambda: f64,
    settings: &Settings,
) -> Result<Solution<X, Y>, String> {
    let solution =
        case.problem().lambda(lambda).solve(settings).map_err(|error| format!("{settings:?}: {error}"))?;
    case.check_certificate(&solution).map_err(|fault| format!("{settings:?}: {fault}"))?;
    ensure!(
        (solution.status == Status::Converged) == (solution.gap <= TOL),
        "{} at a gap of {:e}",
        solution.status,
        solution.gap
    );
    ensure!(solution.status != Status::TimeLimit, "{settings:?} hung");
    ensure!(solution.applications <= MOST_APPLICATIONS, "{} applications", solution.applications);
    Ok(solution)
}

/// Whether neither objective is below the bound that the other's gap proves.
fn agree<X: Scalar, Y: Scalar>(
    case: &Case<X, Y>,
    a: &Solution<X, Y>,
    b: &Solution<X, Y>,
    b_unit: f64,
) -> bool {
    let undercuts = |other: f64, own: &Solution<X, Y>, objective: f64, x: Array1<f64>| {
        let size = case.size(&x, a.lambda).abs();
        other < objective - (own.gap + 1e-10) * size - case.rounding(&x)
    };
    let x_unit = b_unit * a.lambda / b.lambda;
    let (a_objective, b_objective) = (a.objective, b.objective / b_unit);
    !undercuts(b_objective, a, a_objective, reals(&a.x))
        && !undercuts(a_objective, b, b_objective, reals(&b.x) / x_unit)
}

fn check<X: Scalar, Y: Scalar>(case: &Case<X, Y>, rng: &mut Rng) -> Verdict {
    if std::env::var("SSNAL_PROPERTY_CASES").is_ok_and(|count| count == "1") {
        println!("{case:?}");
    }
    if case.matrix.iter().all(|value| value.abs() < 1e-9) {
        // Such an operator is nothing but its own rounding, so it has no adjoint.
        return Ok(None);
    }
    let mismatch = adjoint_test(&case.operator).map_err(|error| error.to_string())?;
    ensure!(mismatch < 1e-6, "the adjoint is off by {mismatch:e}");
    if mismatch > 1e-10 {
        // Its parts cancel, so it has no matrix that is as exact as the dense checks.
        return Ok(None);
    }
    if case.matrix.pow2().t().dot(&case.row_weights()).sum() < 1e-24 {
        // The weights keep only rounding, which is solved or refused for that reason.
        let error = case.problem().lambda(1.0).solve(&settings()).err();
        ensure!(error.as_ref().is_none_or(|e| e.to_string().contains("sample_weight")), "{error:?}");
        return Ok(None);
    }
    let least_ratio = if case.loss == Loss::Squared { 1e-10 } else { MODERATE_RATIO };
    let ratio =
        pick(rng, &[3.0, 1.0, 0.9, 0.5, 0.1, 0.1, 0.01, 0.01, 1e-3, 1e-4, 1e-7, 1e-10_f64]).max(least_ratio);
    let lambda = ratio * case.largest_gradient().max(1e-3);
    let first = solve(case, lambda, &settings())?;
    // Unpenalised entries can fit the data so well that the objective is nothing but rounding.
    let x = reals(&first.x);
    let expected = ratio >= MODERATE_RATIO && TOL * case.size(&x, lambda) > case.rounding(&x);
    let mut unsolved = (expected && first.status != Status::Converged)
        .then(|| format!("{} at ratio {ratio}, {:?}, gap {:e}", first.status, case.loss, first.gap));

    let assert_agrees = |other: &Solution<X, Y>, unit: f64, what: &str| {
        ensure!(
            agree(case, &first, other, unit),
            "{what}: objective {:e} against {:e}",
            other.objective / unit,
            first.objective
        );
        Ok(())
    };
    match rng.usize(..6) {
        0 => {
            for method in &METHODS[1..] {
                assert_agrees(&solve(case, lambda, &settings().method(*method))?, 1.0, "another method")?;
            }
        }
        1 => {
            let method = pick(rng, &[Method::Auto, Method::Ssnal]);
            let settings = settings().method(method).memory_budget(pick(rng, &[0, 2000]));
            assert_agrees(&solve(case, lambda, &settings)?, 1.0, "without memory")?;
        }
        2 => {
            let again = solve(case, lambda, &settings())?;
            let bits =
                |solution: &Solution<X, Y>| (reals(&solution.x).mapv(f64::to_bits), solution.applications);
            ensure!(bits(&again) == bits(&first), "a rerun differs");
            let (permuted, order) = permuted(case, rng);
            let mut other = solve(&permuted, lambda, &settings())?;
            let x: Vec<X> = other.x.iter().copied().collect();
            order.iter().zip(x).for_each(|(&j, value)| other.x[j] = value);
            assert_agrees(&other, 1.0, "permuted")?;
        }
        3 if matches!(case.loss, Loss::Squared | Loss::Huber(_)) && !case.normalize => {
            let [of_operator, of_data] = [(); 2].map(|()| 10f64.powi(rng.i32(-12..=12)));
            let other =
                solve(&scaled(case, of_operator, of_data), lambda * of_operator * of_data, &settings())?;
            assert_agrees(&other, of_data * of_data, "scaled")?;
            if expected && other.status != Status::Converged {
                unsolved = Some(format!("{} when scaled by {of_operator:e} and {of_data:e}", other.status));
            }
        }
        4 if case.loss == Loss::Squared
            && case.l2 == 0.0
            && case.bounds.is_none()
            && case.linear.is_none() =>
        {
            unsolved = unsolved.or(check_constrained(case, &first, rng)?.filter(|_| expected));
        }
        _ => {
            let x0: Vec<X> = crate::random::normals(rng, case.operator.input_len());
            let problem = case.problem().lambda_ratio(ratio);
            let problem = if case.loss == Loss::Squared { problem.x0(&x0) } else { problem };
            let other = problem.solve(&settings().max_applications(rng.usize(6..200)));
            // A limit may cut short the measuring of columns, and bounds may leave no λ to scale.
            let is_expected = |cause: &str| {
                (case.normalize && cause.contains("while measuring the columns"))
                    || (case.bounds.is_some() && cause.contains("no lambda makes x = 0 optimal"))
            };
            match other {
                Ok(other) if other.lambda > 0.0 => case.check_certificate(&other)?,
                Ok(_) => {}
                Err(error) => ensure!(is_expected(&error.to_string()), "under a limit: {error}"),
            }
        }
    }
    Ok(unsolved)
}

/// The constrained forms near the Lasso solution `lasso`, which is feasible for them.
fn check_constrained<X: Scalar, Y: Scalar>(
    case: &Case<X, Y>,
    lasso: &Solution<X, Y>,
    rng: &mut Rng,
) -> Verdict {
    let (x, slack) = (reals(&lasso.x), pick(rng, &[1.001, 1.1, 3.0]));
    let (form, solution, checked) = match rng.usize(..3) {
        0 => {
            let most = slack * case.penalty(&x);
            let solution =
                case.problem().l1_norm(most).solve(&settings()).map_err(|error| error.to_string())?;
            let checked = case.check_norm_form(&solution, most, TOL);
            ("l1_norm", solution, checked)
        }
        kind => {
            let exact = Case { data: case.matrix.dot(&x), ..case.clone() };
            let (case, most) = if kind == 1 { (&exact, 0.0) } else { (case, slack * case.residual(&x)) };
            let most = if most > 1e-9 * norm(&case.data) { most } else { 0.0 };
            let solution =
                case.problem().residual_norm(most).solve(&settings()).map_err(|error| error.to_string())?;
            let checked = case.check_residual_form(&solution, most, TOL);
            (if most == 0.0 { "basis pursuit" } else { "residual_norm" }, solution, checked)
        }
    };
    match solution.status {
        Status::Converged => checked.map(|()| None).map_err(|fault| format!("{form}: {fault}")),
        Status::Infeasible => Err(format!("{form} is feasible")),
        status => Ok(Some(format!("{form}: {status}, gap {:e}", solution.gap))),
    }
}

/// The case whose entry `k` is entry `order[k]` of this one, on flat vectors.
fn permuted<X: Scalar, Y: Scalar>(case: &Case<X, Y>, rng: &mut Rng) -> (Case<X, Y>, Vec<usize>) {
    fn reorder<T: Copy>(values: &[T], order: &[usize]) -> Vec<T> {
        order
            .iter()
            .flat_map(|&j| values.chunks(values.len() / order.len()).nth(j).unwrap())
            .copied()
            .collect()
    }
    let len = case.operator.input_len();
    let mut order: Vec<usize> = (0..len).collect();
    rng.shuffle(&mut order);
    let flat = case.operator.reshape(&[len], case.operator.output_shape()).unwrap();
    let operator = flat.product(&selection::<X>(&[len], &order).unwrap().adjoint()).unwrap();
    let permuted = Case {
        matrix: Case::new(operator.clone(), rng).matrix,
        operator,
        linear: case.linear.as_ref().map(|linear| reorder(linear, &order)),
        weights: case.weights.as_ref().map(|weights| reorder(weights, &order)),
        groups: case.groups.as_ref().map(|labels| reorder(labels, &order)),
        bounds: case.bounds.as_ref().map(|(lower, upper)| (reorder(lower, &order), reorder(upper, &order))),
        ..case.clone()
    };
    (permuted, order)
}

/// The case in other units, in which `x` is `of_data / of_operator` times as large.
fn scaled<X: Scalar, Y: Scalar>(case: &Case<X, Y>, of_operator: f64, of_data: f64) -> Case<X, Y> {
    let times = |values: &[f64], factor: f64| values.iter().map(|value| factor * value).collect::<Vec<_>>();
    let of_x = of_data / of_operator;
    Case {
        operator: case.operator.scale(of_operator).unwrap(),
        matrix: of_operator * &case.matrix,
        data: of_data * &case.data,
        loss: if let Loss::Huber(delta) = case.loss { Loss::Huber(of_data * delta) } else { case.loss },
        linear: case.linear.as_ref().map(|linear| times(linear, of_operator * of_data)),
        l2: case.l2 * of_operator * of_operator,
        bounds: case.bounds.as_ref().map(|(lower, upper)| (times(lower, of_x), times(upper, of_x))),
        ..case.clone()
    }
}
