//! Random operators that a seed fixes, on every machine and in every release.
//!
//! Their bits are the outputs of SplitMix64 (Steele, Lea and Flood, 2014), any of which can be had at once.

mod entries;
mod matrix;

use self::entries::{Gaussian, Signs};
use self::matrix::Seeded;
use crate::error::Result;
use crate::support::limits::checked_len;
use crate::support::scratch::filled;
use crate::{Operator, Scalar};

/// An `m × n` matrix of independent entries `±1/√m`, which is never stored.
///
/// Each row takes the next `⌈n / 64⌉` outputs of SplitMix64 started at `seed`, and each entry one bit, the
/// lowest first. A set bit is a minus sign.
pub fn sign_matrix(shape: [usize; 2], seed: u64) -> Result<Operator> {
    Seeded::build("sign_matrix", shape, seed, Signs)
}

/// An `m × n` matrix of independent normal entries of variance `1/m`, which is never stored.
///
/// Each row takes the next `16 ⌈n / 64⌉` outputs of SplitMix64 started at `seed`, and each entry sixteen
/// bits `k`, the lowest first. The entry is the normal quantile of `(k + ½) / 2¹⁶`, rounded to single
/// precision and divided by `√m`.
pub fn gaussian_matrix(shape: [usize; 2], seed: u64) -> Result<Operator> {
    Seeded::build("gaussian_matrix", shape, seed, Gaussian::new())
}

/// A uniformly random [`permutation`](crate::permutation).
///
/// From the identity, for `k = 1, 2, …`, index `k` changes places with index `⌊(k + 1) z / 2⁶⁴⌋`, where `z`
/// is the `k`-th output of SplitMix64 started at `seed`.
pub fn random_permutation<T: Scalar>(shape: &[usize], seed: u64) -> Result<Operator<T>> {
    let mut indices = filled(checked_len("random_permutation: the shape", shape)?, 0)?;
    for k in 1..indices.len() {
        indices[k] = k;
        indices.swap(k, (((k as u128 + 1) * u128::from(output(seed, k as u64 - 1))) >> 64) as usize);
    }
    crate::permutation(shape, &indices)
}

/// The output of SplitMix64 with this index, counted from 0.
#[inline(always)]
fn output(seed: u64, index: u64) -> u64 {
    let z = seed.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15));
    let z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}
