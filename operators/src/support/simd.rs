//! Vector kernels, compiled for each instruction set and chosen at run time.

use pulp::Simd;

use super::scratch::WIDEST;
use crate::Scalar;
use crate::scalar::{parts, parts_mut};

/// Evaluates an expression with the widest instruction set, optionally naming its `Simd` token.
///
/// Only code inlined into the expression gains, hence `#[inline(always)]` on every kernel.
macro_rules! vectorized {
    (|$simd:ident| $body:expr) => {
        match pulp::Arch::new() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => $crate::support::simd::vectorized!(@with $simd, $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => $crate::support::simd::vectorized!(@with $simd, $body),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => $crate::support::simd::vectorized!(@with $simd, $body),
            _ => {
                let $simd = pulp::Scalar;
                $body
            }
        }
    };
    (@with $simd:ident, $body:expr) => {
        pulp::Simd::vectorize($simd, $crate::support::simd::once(#[inline(always)] || $body))
    };
    ($body:expr) => {
        pulp::Arch::new().dispatch($crate::support::simd::once(#[inline(always)] || $body))
    };
}
pub(crate) use vectorized;

/// Makes a closure `FnOnce` and nothing more. Any other is called through a shim that need not be inlined,
/// and its vector instructions would then each become a call.
#[inline(always)]
pub(crate) fn once<T, F: FnOnce() -> T>(kernel: F) -> F {
    kernel
}

/// The values in one vector on this processor.
pub(crate) fn lanes() -> usize {
    fn lanes_of<S: Simd>(_: S) -> usize {
        S::F64_LANES
    }
    vectorized!(|simd| lanes_of(simd))
}

/// An offset into a source array, and its weight.
pub(crate) type Term = (usize, f64);

/// The vector that starts at `values[0]`.
#[inline(always)]
pub(crate) fn load<S: Simd>(values: &[f64]) -> S::f64s {
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..S::F64_LANES]))
}

/// Starts to bring `values[index]` into cache, for a walk that the processor cannot foresee. Any index will do.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, and it faults at no address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(values.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, index);
}

/// Prefetches as many values as `values` holds, from `distance` past its start.
#[inline(always)]
pub(crate) fn prefetch_all(values: &[f64], distance: usize) {
    (0..values.len()).step_by(WIDEST).for_each(|index| prefetch(values, distance + index));
}

/// The `N` vectors that start at `values[0]`.
#[inline(always)]
pub(crate) fn load_block<S: Simd, const N: usize>(values: &[f64]) -> [S::f64s; N] {
    let values = &values[..N * S::F64_LANES];
    let mut block = [bytemuck::Zeroable::zeroed(); N];
    for (k, vector) in block.iter_mut().enumerate() {
        *vector = load::<S>(&values[k * S::F64_LANES..]);
    }
    block
}

/// Writes a vector from `values[0]` on.
#[inline(always)]
pub(crate) fn store<S: Simd>(values: &mut [f64], vector: S::f64s) {
    values[..S::F64_LANES].copy_from_slice(bytemuck::cast_slice(&[vector]));
}

/// `out[i] = Σ weight · source[offset + i]`: the one kernel behind filters, wavelets and mixing.
pub(crate) fn weighted_sum(out: &mut [f64], source: &[f64], terms: &[Term]) {
    vectorized!(|simd| weighted_sum_with(simd, out, source, terms));
}

#[inline(always)]
fn weighted_sum_with<S: Simd>(simd: S, out: &mut [f64], source: &[f64], terms: &[Term]) {
    // Eight independent sums hide the latency of a multiply-add.
    let done = sum_blocks::<S, 8>(simd, out, 0, source, terms);
    let done = sum_blocks::<S, 4>(simd, out, done, source, terms);
    let done = sum_blocks::<S, 2>(simd, out, done, source, terms);
    let done = sum_blocks::<S, 1>(simd, out, done, source, terms);
    if done < out.len() && done > 0 {
        sum_blocks::<S, 1>(simd, out, out.len() - S::F64_LANES, source, terms);
    } else {
        sum_blocks::<_, 1>(pulp::Scalar, out, done, source, terms);
    }
}

/// Fills `out` from `start` on in blocks of `N` vectors, and returns where it stopped.
#[inline(always)]
fn sum_blocks<S: Simd, const N: usize>(
    simd: S,
    out: &mut [f64],
    mut start: usize,
    source: &[f64],
    terms: &[Term],
) -> usize {
    let width = N * S::F64_LANES;
    for block in out[start..].chunks_exact_mut(width) {
        block.copy_from_slice(bytemuck::cast_slice(&sum_terms::<S, N>(simd, &source[start..], terms)));
        start += width;
    }
    start
}

/// The first `N` vectors of a [`weighted_sum`].
#[inline(always)]
pub(crate) fn sum_terms<S: Simd, const N: usize>(simd: S, source: &[f64], terms: &[Term]) -> [S::f64s; N] {
    let mut sums = [simd.splat_f64s(0.0); N];
    for &(offset, weight) in terms {
        let (values, weight) = (load_block::<S, N>(&source[offset..]), simd.splat_f64s(weight));
        for k in 0..N {
            sums[k] = simd.mul_add_e_f64s(weight, values[k], sums[k]);
        }
    }
    sums
}

/// `sum += values`, over the shorter of the two.
pub(crate) fn add<T: Scalar>(sum: &mut [T], values: &[T]) {
    let (sum, values) = (parts_mut(sum), parts(values));
    vectorized!(sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += value));
}

/// `values *= factor`.
pub(crate) fn scale<T: Scalar>(values: &mut [T], factor: f64) {
    vectorized!(parts_mut(values).iter_mut().for_each(|value| *value *= factor));
}

/// Separates the entries at even and at odd positions.
pub(crate) fn deinterleave(pairs: &[f64], even: &mut [f64], odd: &mut [f64]) {
    vectorized!(for ((pair, even), odd) in pairs.as_chunks::<2>().0.iter().zip(even).zip(odd) {
        [*even, *odd] = *pair;
    });
}

/// The inverse of [`deinterleave`].
pub(crate) fn interleave(even: &[f64], odd: &[f64], pairs: &mut [f64]) {
    vectorized!(for ((pair, even), odd) in pairs.as_chunks_mut::<2>().0.iter_mut().zip(even).zip(odd) {
        *pair = [*even, *odd];
    });
}
