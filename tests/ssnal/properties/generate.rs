//! Tiny random problems that are hard in many ways.

use fastrand::Rng;
use ssnal::ndarray::{Array1, Array2, ArrayD, Dimension};
use ssnal::operators::{self, Boundary, Scalar};
use ssnal::{Complex64, LinearOperator, Operator, OperatorError};

use crate::case::{Case, Loss};
use crate::random::{gaussian, normal, normals, table};

pub fn pick<T: Copy>(rng: &mut Rng, options: &[T]) -> T {
    options[rng.usize(..options.len())]
}

fn sometimes(rng: &mut Rng, share: f64) -> bool {
    rng.f64() < share
}

/// A matrix that may have duplicate, zero, nearly equal or badly scaled columns, or low rank.
fn awkward_table(rng: &mut Rng, rows: usize, columns: usize) -> Array2<f64> {
    let mut values = table::<f64>(rng, rows, columns);
    if sometimes(rng, 0.15) {
        let rank = rng.usize(1..=2);
        values = table::<f64>(rng, rows, rank).dot(&table::<f64>(rng, rank, columns));
    }
    for _ in 0..rng.usize(..3) {
        let (source, target) = (values.column(rng.usize(..columns)).to_owned(), rng.usize(..columns));
        let (factor, jitter) =
            pick(rng, &[(1.0, 0.0), (-1.0, 0.0), (0.0, 0.0), (1.0, 1e-8), (1.0, 1e-3), (0.0, 30.0)]);
        values.column_mut(target).assign(&source.mapv(|value| factor * value + jitter * normal(rng)));
    }
    values
}

fn convolution(rng: &mut Rng, shape: &[usize], positive: bool) -> Result<Operator, OperatorError> {
    let sides: Vec<usize> = shape.iter().map(|_| rng.usize(1..=5)).collect();
    let kernel = ArrayD::from_shape_simple_fn(sides, || if positive { 0.1 + rng.f64() } else { normal(rng) });
    operators::convolution(
        shape,
        &kernel,
        pick(rng, &[Boundary::Periodic, Boundary::Zero, Boundary::Symmetric]),
    )
}

/// A random composition on flat vectors of `len` entries.
fn composition(rng: &mut Rng, len: usize, depth: usize) -> Result<Operator, OperatorError> {
    let rows = pick(rng, &[1, 2, len.div_ceil(2), len, len + 1, 30]);
    let operator = match rng.usize(..if depth == 0 { 8 } else { 13 }) {
        0..=2 => operators::matrix(&awkward_table(rng, rows, len))?,
        3 => {
            let positive = rng.bool();
            convolution(rng, &[len], positive)?
        }
        4 => operators::cumsum(&[len])?,
        5 => operators::diagonal(&normals::<f64>(rng, len))?,
        6 => operators::selection(&[len], &(0..rows).map(|_| rng.usize(..len)).collect::<Vec<_>>())?,
        7 if len > 1 && rng.bool() => {
            operators::wavelet(&[len], "haar", 1).or_else(|_| operators::dct(&[len]))?
        }
        7 => operators::dct(&[len])?,
        8 | 9 => {
            let inner = composition(rng, len, depth - 1)?;
            composition(rng, inner.output_len(), depth - 1)?.product(&inner)?
        }
        10 => operators::vstack(&[composition(rng, len, depth - 1)?, composition(rng, len, 0)?])?,
        11 if len > 1 => {
            let left = composition(rng, len / 2, depth - 1)?;
            operators::hstack(&[gaussian(rng, left.output_len(), len - len / 2), left])?
        }
        _ => {
            let first = composition(rng, len, depth - 1)?;
            first.sum(&gaussian(rng, first.output_len(), len).scale(0.1)?)?
        }
    };
    operator.reshape(&[operator.input_len()], &[operator.output_len()])
}

fn real_operator(rng: &mut Rng) -> Operator {
    let len = pick(rng, &[1, 2, 3, 5, 8, 12, 16]);
    let operator = match rng.usize(..40) {
        0 => convolution(rng, &[64], true),
        1 => convolution(rng, &[6, 7], true),
        _ => composition(rng, len, 2),
    };
    if rng.bool() { operator.unwrap().black_box() } else { operator.unwrap() }
}

pub fn complex_operator(rng: &mut Rng) -> Operator<Complex64> {
    let (rows, len) = (rng.usize(1..8), rng.usize(1..8));
    let inner = if rng.bool() { operators::fft(&[len]).unwrap() } else { gaussian(rng, rows, len) };
    composition(rng, inner.output_shape()[0], 1).unwrap().to_complex().product(&inner).unwrap()
}

/// A real problem under any loss.
pub fn real_case(rng: &mut Rng) -> Case {
    let loss = match rng.usize(..12) {
        0 => Loss::Huber(pick(rng, &[0.05, 1.0])),
        1 => Loss::Logistic,
        2 => Loss::PoissonLog,
        3 => Loss::Poisson(pick(rng, &[0.01, 1.0])),
        _ => Loss::Squared,
    };
    let (rows, len) = (rng.usize(1..20), rng.usize(1..16));
    let operator = match loss {
        Loss::Poisson(_) if rng.bool() => convolution(rng, &[len], true).unwrap(),
        Loss::Poisson(_) => operators::matrix(&awkward_table(rng, rows, len).abs()).unwrap(),
        _ => real_operator(rng),
    };
    with_model(Case::new(operator, rng).with_loss(loss), rng)
}

/// A crowded scene under a blur that a transform diagonalises, or nearly does.
pub fn crowded_case(rng: &mut Rng) -> Case {
    let shape = pick::<&[usize]>(rng, &[&[128], &[151], &[12, 14], &[5, 6, 6]]);
    let (reach, spread) = (rng.usize(1..=3), pick(rng, &[0.8, 1.5, 100.0]));
    let kernel = ArrayD::from_shape_fn(vec![2 * reach + 1; shape.len()], |at| {
        let squares: usize = at.slice().iter().map(|at| at.abs_diff(reach).pow(2)).sum();
        (-0.5 * squares as f64 / (spread * spread)).exp()
    });
    let blur = operators::convolution(shape, &kernel, pick(rng, &[Boundary::Periodic, Boundary::Symmetric]));
    let flaw = pick(rng, &[0.0, 0.0, 1e-7, 3e-5]);
    let gains = ArrayD::from_shape_simple_fn(shape, || 1.0 + flaw * normal(rng));
    let operator = blur.unwrap().product(&operators::diagonal(&gains).unwrap()).unwrap();
    let case = Case::new(if rng.bool() { operator.black_box() } else { operator }, rng);
    let noise = pick(rng, &[0.0, 0.1, 1.0]);
    with_model(Case { data: case.data.mapv(|value| value + noise * normal(rng)), ..case }, rng)
}

/// The case with a random penalty and sample weights. Its objective always has a minimum.
pub fn with_model<X: Scalar, Y: Scalar>(mut case: Case<X, Y>, rng: &mut Rng) -> Case<X, Y> {
    let (rows, len, real) = (case.operator.output_len(), case.operator.input_len(), X::PARTS == 1);
    let mut labels: Vec<usize> = (0..len).collect();
    if sometimes(rng, 0.2) {
        labels.fill_with(|| rng.usize(..len.div_ceil(2)));
        case.groups = Some(labels.clone());
        case.l1_share = if real { pick(rng, &[0.0, 0.0, 0.5, 1.0]) } else { 0.0 };
    } else if real && sometimes(rng, 0.15) {
        let kinds =
            [(-0.5, 0.5), (f64::NEG_INFINITY, 1.0), (0.0, 0.0), (0.2, f64::INFINITY), (-1.0, f64::INFINITY)];
        case.bounds = Some((0..len).map(|_| pick(rng, &kinds)).unzip());
    }
    if sometimes(rng, 0.25) {
        // Under the other losses, an unpenalised entry can run off to infinity.
        let least = if matches!(case.loss, Loss::Logistic | Loss::PoissonLog) { 0.1 } else { 0.0 };
        let by_label: Vec<f64> = (0..len).map(|_| pick(rng, &[least, 0.3, 1.0, 1.0, 2.0, 10.0])).collect();
        case.weights = Some(labels.iter().map(|&label| by_label[label]).collect());
    }
    if sometimes(rng, 0.15) {
        case.sample_weight = Some((0..rows).map(|_| pick(rng, &[0.0, 0.5, 1.0, 3.0])).collect());
    }
    if sometimes(rng, 0.15) {
        case.l2 = pick(rng, &[1e-4, 0.1, 10.0]);
        case.linear = sometimes(rng, 0.4).then(|| normals(rng, len * X::PARTS));
    } else if case.loss == Loss::Squared && sometimes(rng, 0.05) {
        let within_range =
            case.matrix.t().dot(&(Array1::from(normals::<f64>(rng, case.data.len())) * case.row_weights()));
        case.linear = Some(within_range.to_vec());
    }
    // An unpenalised column that is zero but for rounding would fit the data with that rounding.
    let squares = case.matrix.pow2().t().dot(&case.row_weights());
    if squares.iter().any(|&square| square > 0.0 && square < 1e-20) {
        case.weights.iter_mut().flatten().for_each(|weight| *weight = weight.max(0.1));
    }
    case.nonnegative |= real && sometimes(rng, 0.2);
    // Columns that are zero but for rounding have no norm that two computations would agree on.
    case.normalize = sometimes(rng, 0.1)
        && case.sample_weight.is_none()
        && case.matrix.columns().into_iter().all(|a| a.dot(&a) > 1e-6);
    case
}
