//! The certificate never lies under terms either.

use fastrand::Rng;
use ssnal::ndarray::ArrayD;
use ssnal::operators::{self, AnyOperator, Scalar, adjoint_test};
use ssnal::{LinearOperator, Method, Settings, Solution, Status, Term};

use super::generate::{complex_operator, pick, real_case, with_model};
use super::{MOST_APPLICATIONS, TOL, Verdict, check_seeds, settings};
use crate::case::{Case, Loss, reals};
use crate::dense_terms::{DenseTerm, TermCase};
use crate::random::gaussian;

#[test]
fn the_certificate_under_terms_never_lies() {
    check_seeds(1, |seed| {
        let rng = &mut Rng::with_seed(seed);
        match rng.usize(..10) {
            0 => check(with_model(Case::new(complex_operator(rng), rng), rng), rng),
            1 => check(with_model(Case::new(complex_operator(rng).real_input(), rng), rng), rng),
            _ => check(real_case(rng), rng),
        }
    });
}

/// A grid of `len` entries with up to three axes.
fn grid(rng: &mut Rng, mut len: usize) -> Vec<usize> {
    let mut shape = Vec::new();
    for side in [2, 3] {
        if len.is_multiple_of(side) && rng.bool() {
            shape.push(side);
            len /= side;
        }
    }
    shape.push(len);
    rng.shuffle(&mut shape);
    shape
}

fn dense<X: Scalar>(
    term: Term,
    operator: AnyOperator,
    grouped: &[usize],
    radius: impl Fn(&[usize]) -> f64,
) -> DenseTerm {
    match (operator, X::PARTS) {
        (AnyOperator::Real(operator), 1) => DenseTerm::new(term, operator, grouped, radius),
        (operator, 1) => DenseTerm::new(term, operator.to_complex().real_input(), grouped, radius),
        (operator, _) => DenseTerm::new(term, operator.to_complex(), grouped, radius),
    }
}

fn total_variation<X: Scalar>(rng: &mut Rng, shape: &[usize], lambda: f64) -> DenseTerm {
    let mut spacing: Vec<f64> = shape.iter().map(|_| pick(rng, &[1.0, 1.0, 0.3, 4.0])).collect();
    let anisotropic = rng.usize(..4) == 0;
    let mut term = Term::total_variation(lambda).spacing(&spacing).anisotropic(anisotropic);
    let mut grouped: Vec<usize> = if anisotropic { vec![] } else { vec![0] };
    if shape.len() > 1 && rng.bool() {
        let axis = rng.usize(..shape.len());
        spacing[axis] = f64::INFINITY;
        term = if rng.bool() {
            grouped.push(axis + 1);
            term.channel_axis(axis)
        } else {
            term.axes(&(0..shape.len()).filter(|&other| other != axis).collect::<Vec<_>>())
        };
    }
    dense::<X>(term, operators::gradient(shape, &spacing).unwrap().into(), &grouped, |_| lambda)
}

fn random_term<X: Scalar>(rng: &mut Rng, shape: &[usize], lambda: f64) -> DenseTerm {
    let len: usize = shape.iter().product();
    let operator: AnyOperator = match rng.usize(..10) {
        0..=2 => return total_variation::<X>(rng, shape, lambda),
        3 => operators::gradient(shape, &[]).unwrap().into(),
        4 => operators::hessian(shape, &[]).unwrap().into(),
        5 => operators::stationary_wavelet(shape, pick(rng, &["haar", "db2"]), 1).unwrap().into(),
        6 => operators::identity::<f64>(shape).unwrap().into(),
        7 => operators::fft(shape).unwrap().into(),
        _ => {
            let rows = pick(rng, &[1, len.div_ceil(2), len + 1]);
            gaussian::<f64>(rng, 2 * rows, len).reshape(&[len], &[rows, 2]).unwrap().into()
        }
    };
    let output = operator.output_shape().to_vec();
    let grouped: Vec<usize> = rng.bool().then(|| rng.usize(..output.len())).into_iter().collect();
    let mut term = Term::new(if rng.bool() { operator.black_box() } else { operator.clone() }, lambda);
    term = grouped.iter().copied().fold(term, Term::group_axis);
    // Weights for each entry, for each group, for each index of the first axis, or none.
    let axes: Vec<usize> = match rng.usize(..8) {
        0 => (0..output.len()).collect(),
        1 => (0..output.len()).filter(|axis| !grouped.contains(axis)).collect(),
        2 if !grouped.contains(&0) || output[0] * output[0] != output.iter().product() => vec![0],
        _ => return dense::<X>(term, operator, &grouped, |_| lambda),
    };
    let along = |values: &[usize]| axes.iter().map(|&axis| values[axis]).collect::<Vec<_>>();
    let weights = ArrayD::from_shape_simple_fn(along(&output), || pick(rng, &[0.0, 0.3, 1.0, 1.0, 5.0]));
    dense::<X>(term.weights(&weights), operator, &grouped, |index| lambda * weights[&along(index)[..]])
}

/// The case on a grid, under random terms or the absolute loss.
fn with_terms<X: Scalar, Y: Scalar>(mut case: Case<X, Y>, rng: &mut Rng) -> TermCase<X, Y> {
    let shape = grid(rng, case.operator.input_len());
    case.operator = case.operator.reshape(&shape, case.operator.output_shape()).unwrap();
    let scale = case.largest_gradient().max(1e-3);
    let strength = |rng: &mut Rng| scale * pick(rng, &[30.0, 1.0, 0.3, 0.1, 0.1, 0.01, 1e-3]);
    let is_robust =
        case.loss == Loss::Squared && (case.linear.is_none() || case.l2 > 0.0) && rng.usize(..4) == 0;
    let absolute = is_robust && rng.bool();
    if is_robust && !absolute {
        case.loss = Loss::Huber(pick(rng, &[0.05, 1.0]));
    }
    let count = if is_robust && rng.bool() { 0 } else { pick(rng, &[1, 1, 1, 2, 3]) };
    // Under these losses, an x that no penalty holds can run off to infinity.
    let needs_lambda = count == 0 || matches!(case.loss, Loss::Logistic | Loss::PoissonLog);
    let lambda = if needs_lambda || rng.usize(..3) == 0 { strength(rng) } else { 0.0 };
    case.normalize = false;
    if lambda == 0.0 {
        (case.weights, case.groups, case.l1_share) = (None, None, 0.0);
    }
    let term = |_| {
        let lambda = strength(rng);
        random_term::<X>(rng, &shape, lambda)
    };
    TermCase { terms: (0..count).map(term).collect(), case, lambda, absolute }
}

fn solve<X: Scalar, Y: Scalar>(case: &TermCase<X, Y>, settings: &Settings) -> Result<Solution<X, Y>, String> {
    let checked = case.problem().solve(settings).map_err(|error| error.to_string()).and_then(|solution| {
        case.check_certificate(&solution)?;
        let is_honest = (solution.status == Status::Converged) == (solution.gap <= TOL)
            && solution.status != Status::TimeLimit
            && solution.applications <= MOST_APPLICATIONS;
        let fault =
            format!("{} at a gap of {:e} after {}", solution.status, solution.gap, solution.applications);
        if is_honest { Ok(solution) } else { Err(fault) }
    });
    checked.map_err(|fault| format!("{settings:?}: {fault}"))
}

fn check<X: Scalar, Y: Scalar>(case: Case<X, Y>, rng: &mut Rng) -> Verdict {
    // An operator that is mostly its own rounding has no matrix that is as exact as the dense checks.
    let is_rounding = case.matrix.pow2().t().dot(&case.row_weights()).sum() < 1e-18;
    if is_rounding || adjoint_test(&case.operator).map_err(|error| error.to_string())? > 1e-13 {
        return Ok(None);
    }
    let case = with_terms(case, rng);
    if std::env::var("SSNAL_PROPERTY_CASES").is_ok_and(|count| count == "1") {
        println!("{case:?}");
    }
    let first = solve(&case, &settings())?;
    let x = reals(&first.x);
    let (size, rounding) = (case.objective(&x, 1.0).1, case.rounding(&x, 1.0));
    let other = match rng.usize(..4) {
        0 => settings().method(Method::Ssnal),
        1 => settings().method(Method::Fista).max_applications(2000),
        2 => settings().max_applications(rng.usize(6..300)),
        _ => settings().max_iterations(rng.usize(..12)).memory_budget(0),
    };
    let second = solve(&case, &other)?;
    for (proven, rival) in [(&first, &second), (&second, &first)] {
        let size = case.objective(&reals(&proven.x), 1.0).1;
        if proven.gap > 1e-15 && rival.objective < proven.objective - (proven.gap + 1e-10) * size - rounding {
            return Err(format!(
                "{:e} undercuts {:e} at a gap of {:e}",
                rival.objective, proven.objective, proven.gap
            ));
        }
    }
    // Terms with a null space can fit the data so well that the objective is nothing but rounding.
    let is_unsolved = first.status != Status::Converged && TOL * size > rounding;
    Ok(is_unsolved.then(|| format!("{} under {:?}, gap {:e}", first.status, case.case.loss, first.gap)))
}
