//! Checks that need only `apply` and `apply_adjoint`.

use crate::error::{Result, require};
use crate::scalar::{parts, parts_mut};
use crate::support::limits::checked_len;
use crate::support::scratch::filled;
use crate::{LinearOperator, Scalar};

const SEED: u64 = 0x55A1;
/// Random pairs tried, since one pair can hide a fault by chance.
const ADJOINT_TRIALS: usize = 3;
/// The power iteration stops when a step gains less than this share, or after this many steps.
const NORM_TOLERANCE: f64 = 1e-6;
const NORM_STEPS: usize = 200;

/// How far `apply_adjoint` is from the adjoint of `apply`: the largest `|Re⟨A x, y⟩ − Re⟨x, Aᴴ y⟩|`
/// over a few seeded random pairs, relative to the typical size of those products.
///
/// A correct pair gives about `1e-13` or less, and a wrong one about the relative size of its error,
/// whatever the operator's size and scale. An output that is not finite is an error.
pub fn adjoint_test<A: LinearOperator + ?Sized>(operator: &A) -> Result<f64> {
    let mut random = fastrand::Rng::with_seed(SEED);
    let (mut x, mut y) = vectors(operator)?;
    let (mut adjoint_y, mut image) = vectors(operator)?;
    let mut mismatch = 0.0_f64;
    for _ in 0..ADJOINT_TRIALS {
        randomize(&mut x, &mut random);
        randomize(&mut y, &mut random);
        operator.apply(&x, &mut image)?;
        operator.apply_adjoint(&y, &mut adjoint_y)?;
        // Against independent entries of unit variance, a product is about the other factor's norm.
        let size = norm("apply", &image)?.max(norm("apply_adjoint", &adjoint_y)?);
        if size > 0.0 {
            mismatch = mismatch.max((dot(&image, &y) - dot(&x, &adjoint_y)).abs() / size);
        }
    }
    Ok(mismatch)
}

/// The spectral norm `‖A‖₂` by seeded power iteration.
///
/// The estimate never exceeds the norm, beyond rounding, and is typically within 1% of it.
pub fn norm_estimate<A: LinearOperator + ?Sized>(operator: &A) -> Result<f64> {
    let (mut x, mut y) = vectors(operator)?;
    randomize(&mut x, &mut fastrand::Rng::with_seed(SEED));
    let mut estimate = 0.0;
    for _ in 0..NORM_STEPS {
        operator.apply(&x, &mut y)?;
        normalize("apply", &mut y)?;
        operator.apply_adjoint(&y, &mut x)?;
        let previous = std::mem::replace(&mut estimate, normalize("apply_adjoint", &mut x)?);
        if estimate - previous <= NORM_TOLERANCE * estimate {
            break;
        }
    }
    Ok(estimate)
}

type Vectors<A> = (Vec<<A as LinearOperator>::Input>, Vec<<A as LinearOperator>::Output>);

fn vectors<A: LinearOperator + ?Sized>(operator: &A) -> Result<Vectors<A>> {
    let input_len = checked_len("the operator's input", operator.input_shape())?;
    let output_len = checked_len("the operator's output", operator.output_shape())?;
    Ok((filled(input_len, Default::default())?, filled(output_len, Default::default())?))
}

/// Uniform values of mean zero and variance one.
fn randomize<T: Scalar>(values: &mut [T], random: &mut fastrand::Rng) {
    parts_mut(values).fill_with(|| (random.f64() - 0.5) * 12.0_f64.sqrt());
}

fn dot<T: Scalar>(a: &[T], b: &[T]) -> f64 {
    parts(a).iter().zip(parts(b)).map(|(a, b)| a * b).sum()
}

/// The norm of what `call` returned, free of overflow and underflow.
fn norm<T: Scalar>(call: &str, values: &[T]) -> Result<f64> {
    let values = parts(values);
    require!(
        values.iter().all(|value| value.is_finite()),
        "{call} returned NaN or infinity for a finite input"
    );
    let largest = values.iter().fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
    Ok(largest * values.iter().map(|value| (value / largest).powi(2)).sum::<f64>().sqrt())
}

fn normalize<T: Scalar>(call: &str, values: &mut [T]) -> Result<f64> {
    let norm = norm(call, values)?;
    if norm > 0.0 {
        parts_mut(values).iter_mut().for_each(|value| *value /= norm);
    }
    Ok(norm)
}
