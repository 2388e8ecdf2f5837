//! Vector loops for `Σ |xᵢ|` over complex entries, stored as pairs.

use crate::math::vector::{BLOCK, for_chunks, larger, merge_chunks, vectorized};

/// `v ← damping · v · max(0, 1 − threshold / |v|)`.
pub(super) fn shrink(v: &mut [f64], threshold: f64, damping: f64) {
    let floor = larger(threshold, f64::MIN_POSITIVE);
    for_chunks(v, &|_, chunk| {
        vectorized(
            #[inline(always)]
            move || {
                for [re, im] in chunk.as_chunks_mut::<2>().0 {
                    let factor = damping * (1.0 - threshold / larger((*re * *re + *im * *im).sqrt(), floor));
                    (*re, *im) = (*re * factor, *im * factor);
                }
            },
        )
    });
}

/// `Σ |xᵢ|` and `max |gradientᵢ|`.
pub(super) fn measure(x: &[f64], gradient: &[f64]) -> (f64, f64) {
    let lanes = fold(x, |sum, square| sum + square.sqrt(), |a, b| a + b);
    (lanes.iter().sum(), fold(gradient, larger, larger).into_iter().fold(0.0, larger).sqrt())
}

/// Folds the squared moduli into `BLOCK` lanes.
fn fold(v: &[f64], step: impl Fn(f64, f64) -> f64 + Sync, merge: impl Fn(f64, f64) -> f64) -> [f64; BLOCK] {
    let kernel = |start: usize, end: usize| {
        vectorized(
            #[inline(always)]
            || {
                let mut lanes = [0.0; BLOCK];
                for block in v[start..end].as_chunks::<2>().0.chunks(BLOCK) {
                    for (lane, [re, im]) in lanes.iter_mut().zip(block) {
                        *lane = step(*lane, re * re + im * im);
                    }
                }
                lanes
            },
        )
    };
    merge_chunks(v.len(), &kernel, &|a, b| std::array::from_fn(|lane| merge(a[lane], b[lane])))
}
