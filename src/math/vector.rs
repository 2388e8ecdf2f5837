//! Fused passes over long vectors, with vector instructions chosen at run time.
//!
//! Work is cut into chunks of a fixed length and summed in order, so the bits of a result do not
//! depend on the number of threads.

use std::array::from_fn;

use rayon::prelude::*;

/// Independent accumulators in a reduction: enough to hide the latency of an addition.
const LANES: usize = 8;
/// Entries in one task. Shorter vectors stay on one thread, since waking another costs more.
const CHUNK: usize = 1 << 15;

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
pub(crate) fn for_chunks(out: &mut [f64], kernel: impl Fn(usize, &mut [f64]) + Sync) {
    if out.len() < 2 * CHUNK {
        kernel(0, out);
    } else {
        out.par_chunks_mut(CHUNK).enumerate().for_each(|(k, chunk)| kernel(k * CHUNK, chunk));
    }
}

/// Merges `kernel(start, end)` over consecutive chunks of `0..len`, in parallel where that pays.
pub(crate) fn merge_chunks<T: Send>(
    len: usize,
    kernel: impl Fn(usize, usize) -> T + Sync,
    merge: impl Fn(T, T) -> T,
) -> T {
    if len < 2 * CHUNK {
        return kernel(0, len);
    }
    let parts: Vec<T> = (0..len.div_ceil(CHUNK))
        .into_par_iter()
        .map(|k| kernel(k * CHUNK, len.min((k + 1) * CHUNK)))
        .collect();
    parts.into_iter().reduce(merge).expect("there are at least two chunks")
}

/// `out[i] = rule(out[i], [inputs[0][i], inputs[1][i], …])`.
pub(crate) fn update<const N: usize>(
    out: &mut [f64],
    inputs: [&[f64]; N],
    rule: impl Fn(f64, [f64; N]) -> f64 + Sync + Copy,
) {
    for_chunks(out, |offset, out| {
        vectorized(
            #[inline(always)]
            move || {
                let inputs: [&[f64]; N] = from_fn(|j| &inputs[j][offset..][..out.len()]);
                for i in 0..out.len() {
                    out[i] = rule(out[i], from_fn(|j| inputs[j][i]));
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
    let kernel = |start: usize, end: usize| {
        vectorized(
            #[inline(always)]
            move || {
                let blocks = (end - start) / LANES;
                let whole: [&[[f64; LANES]]; N] = from_fn(|j| &inputs[j][start..end].as_chunks().0[..blocks]);
                let mut lanes = [[0.0; LANES]; K];
                #[allow(clippy::needless_range_loop, reason = "the index runs over several arrays")]
                for block in 0..blocks {
                    for lane in 0..LANES {
                        let merged =
                            merge(from_fn(|k| lanes[k][lane]), term(from_fn(|j| whole[j][block][lane])));
                        for k in 0..K {
                            lanes[k][lane] = merged[k];
                        }
                    }
                }
                let rest = (start + blocks * LANES..end).map(|i| term(from_fn(|j| inputs[j][i])));
                (0..LANES).map(|lane| from_fn(|k| lanes[k][lane])).chain(rest).fold([0.0; K], merge)
            },
        )
    };
    merge_chunks(inputs[0].len(), kernel, merge)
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

/// `⟨a, b⟩` for short vectors, to be inlined into a [`vectorized`] kernel.
#[inline(always)]
pub(crate) fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) =
        (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        lanes = from_fn(|lane| lanes[lane] + a[lane] * b[lane]);
    }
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
