//! Fused passes over long vectors, with vector instructions chosen at run time.
//!
//! Work is cut into chunks of a fixed length and summed in order, so the bits of a result do not
//! depend on the number of threads.

use std::array::from_fn;
use std::f64::consts::GOLDEN_RATIO;

use rayon::prelude::*;

/// Entries in an inner loop. A fixed length frees it of bounds checks, so that it vectorises.
pub(crate) const BLOCK: usize = 64;
/// Independent accumulators in a short sum: enough to hide the latency of an addition.
const LANES: usize = 8;
/// Entries in one task.
pub(crate) const CHUNK: usize = 1 << 15;
/// Shorter vectors stay on one thread: moving them to another core's cache costs more than the pass.
pub(crate) const PARALLEL_LEN: usize = 6 * CHUNK;

/// Runs `kernel` compiled for the best instruction set of this processor.
#[inline(always)]
pub(crate) fn vectorized<T>(kernel: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(kernel)
}

/// The larger of two numbers, as one instruction (`f64::max` also handles NaN).
#[inline(always)]
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// `value` clamped to `[lower, upper]`, as two instructions.
#[inline(always)]
pub(crate) fn clamped(value: f64, lower: f64, upper: f64) -> f64 {
    larger(if value < upper { value } else { upper }, lower)
}

/// Calls `kernel(offset, chunk)` on consecutive chunks of `out`, in parallel where that pays.
/// Kernels are trait objects so that rayon's machinery is compiled once, not for each of them.
pub(crate) fn for_chunks(out: &mut [f64], kernel: &(dyn Fn(usize, &mut [f64]) + Sync)) {
    if out.len() < PARALLEL_LEN {
        kernel(0, out);
    } else {
        out.par_chunks_mut(CHUNK).enumerate().for_each(|(k, chunk)| kernel(k * CHUNK, chunk));
    }
}

/// Merges `kernel(start, end)` over consecutive chunks of `0..len`, in parallel where that pays.
pub(crate) fn merge_chunks<T: Send>(
    len: usize,
    kernel: &(dyn Fn(usize, usize) -> T + Sync),
    merge: &dyn Fn(T, T) -> T,
) -> T {
    if len < PARALLEL_LEN {
        return kernel(0, len);
    }
    let parts: Vec<T> = (0..len.div_ceil(CHUNK))
        .into_par_iter()
        .map(|k| kernel(k * CHUNK, len.min((k + 1) * CHUNK)))
        .collect();
    parts.into_iter().reduce(merge).expect("there are at least two chunks")
}

/// Entry `i` of each input.
#[inline(always)]
fn across<const N: usize>(inputs: &[&[f64]; N], i: usize) -> [f64; N] {
    let mut values = [0.0; N];
    for j in 0..N {
        values[j] = inputs[j][i];
    }
    values
}

/// The `BLOCK` entries from `start` of each input.
#[inline(always)]
fn blocks<'a, const N: usize>(inputs: &[&'a [f64]; N], start: usize) -> [&'a [f64]; N] {
    let mut blocks = *inputs;
    for block in &mut blocks {
        *block = &block[start..][..BLOCK];
    }
    blocks
}

/// `out[i] = rule(out[i], [inputs[0][i], inputs[1][i], …])`.
pub(crate) fn update<const N: usize>(
    out: &mut [f64],
    inputs: [&[f64]; N],
    rule: impl Fn(f64, [f64; N]) -> f64 + Sync + Copy,
) {
    for_chunks(out, &|offset, out| {
        vectorized(
            #[inline(always)]
            move || {
                let (whole, rest) = out.as_chunks_mut::<BLOCK>();
                let (mut start, rule) = (offset, rule);
                for out in whole {
                    let block = blocks(&inputs, start);
                    for (i, out) in out.iter_mut().enumerate() {
                        *out = rule(*out, across(&block, i));
                    }
                    start += BLOCK;
                }
                for (i, out) in rest.iter_mut().enumerate() {
                    *out = rule(*out, across(&inputs, start + i));
                }
            },
        )
    });
}

/// Merges `term([inputs[0][i], …])` over all `i`, starting from zeros.
pub(crate) fn reduce<const N: usize, const K: usize>(
    inputs: [&[f64]; N],
    term: impl Fn([f64; N]) -> [f64; K] + Sync + Copy,
    merge: impl Fn([f64; K], [f64; K]) -> [f64; K] + Sync + Copy,
) -> [f64; K] {
    let kernel = |mut start: usize, end: usize| {
        vectorized(
            #[inline(always)]
            move || {
                let (mut total, term) = ([0.0; K], term);
                if start + BLOCK <= end {
                    let mut lanes = [[0.0; BLOCK]; K];
                    while start + BLOCK <= end {
                        let block = blocks(&inputs, start);
                        for i in 0..BLOCK {
                            let merged = merge(from_fn(|k| lanes[k][i]), term(across(&block, i)));
                            for (lane, value) in lanes.iter_mut().zip(merged) {
                                lane[i] = value;
                            }
                        }
                        start += BLOCK;
                    }
                    total = (0..BLOCK).map(|i| from_fn(|k| lanes[k][i])).fold(total, merge);
                }
                (start..end).map(|i| term(across(&inputs, i))).fold(total, merge)
            },
        )
    };
    merge_chunks(inputs[0].len(), &kernel, &merge)
}

/// `Σᵢ term([inputs[0][i], …])`, several sums in one pass.
pub(crate) fn sums<const N: usize, const K: usize>(
    inputs: [&[f64]; N],
    term: impl Fn([f64; N]) -> [f64; K] + Sync + Copy,
) -> [f64; K] {
    reduce(inputs, term, |a, b| from_fn(|k| a[k] + b[k]))
}

/// `⟨a, b⟩`.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    sums([a, b], |[a, b]| [a * b])[0]
}

/// `‖a‖²`.
pub(crate) fn norm_squared(a: &[f64]) -> f64 {
    sums([a], |[a]| [a * a])[0]
}

/// `‖a − b‖²`.
pub(crate) fn distance_squared(a: &[f64], b: &[f64]) -> f64 {
    sums([a, b], |[a, b]| [(a - b) * (a - b)])[0]
}

/// `out += factor · x`.
pub(crate) fn add_scaled(out: &mut [f64], factor: f64, x: &[f64]) {
    update(out, [x], move |out, [x]| out + factor * x);
}

/// Whether no entry is NaN or infinite.
pub(crate) fn all_finite(a: &[f64]) -> bool {
    sums([a], |[a]| [a * 0.0])[0] == 0.0
}

/// The number of non-zero entries.
pub(crate) fn count_nonzero(a: &[f64]) -> usize {
    sums([a], |[a]| [if a != 0.0 { 1.0 } else { 0.0 }])[0] as usize
}

/// The entries of `from` at `indices`.
pub(crate) fn gather(from: &[f64], indices: &[usize]) -> Vec<f64> {
    indices.iter().map(|&i| from[i]).collect()
}

/// Writes `values` to `out` at `indices`.
pub(crate) fn scatter(out: &mut [f64], indices: &[usize], values: &[f64]) {
    for (&i, &value) in indices.iter().zip(values) {
        out[i] = value;
    }
}

/// `len` repeatable random numbers of mean 0 and variance 1.
pub(crate) fn random(len: usize, seed: u64) -> Vec<f64> {
    let mut generator = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| (generator.f64() - 0.5) * 12f64.sqrt()).collect()
}

/// Term `k` of a sequence in `[0, 1)` that is spread evenly wherever it is cut: multiples of the golden ratio.
pub(crate) fn spread_share(k: usize) -> f64 {
    (k as f64 * GOLDEN_RATIO).fract()
}

/// At most `count` indices below `len`, spread evenly and in step with no grid.
pub(crate) fn spread(len: usize, count: usize) -> impl Iterator<Item = usize> {
    let place = move |k: usize| (spread_share(k) * len as f64) as usize;
    (0..len.min(count)).map(move |k| if len <= count { k } else { place(k) })
}

/// `⟨a, b⟩` for short vectors, to be inlined into a [`vectorized`] kernel.
#[inline(always)]
pub(crate) fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) =
        (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        lanes = from_fn(|lane| lanes[lane] + a[lane] * b[lane]);
    }
    // Seeing the sum below, the compiler would cut the loop above into vectors of two.
    let lanes = std::hint::black_box(lanes);
    let half: [f64; LANES / 2] = from_fn(|lane| lanes[lane] + lanes[lane + LANES / 2]);
    a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>() + half.iter().sum::<f64>()
}

/// `out += factor · x` for short vectors, to be inlined into a [`vectorized`] kernel.
#[inline(always)]
pub(crate) fn short_add_scaled(out: &mut [f64], factor: f64, x: &[f64]) {
    for (out, x) in out.iter_mut().zip(x) {
        *out += factor * x;
    }
}

/// The place of the largest entry of a short vector, if any is positive.
#[inline(always)]
pub(crate) fn short_argmax(values: &[f64]) -> Option<usize> {
    // Non-negative floats are ordered like their bits, and an integer maximum vectorises.
    let largest = values.iter().map(|value| value.to_bits() as i64).fold(0, i64::max);
    values.iter().position(|value| largest > 0 && value.to_bits() as i64 == largest)
}
