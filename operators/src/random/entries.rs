//! From random bits to the entries of a matrix.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use crate::support::timing;

/// A distribution of mean zero and variance one, drawn from a fixed number of bits.
pub(super) trait Entries: Send + Sync + 'static {
    /// How many entries 64 bits give.
    const PER_WORD: usize;
    /// Nanoseconds to draw an entry and use it.
    const DURATION: f64;

    /// Entry `k` of those that `word` gives.
    fn entry(&self, word: u64, k: usize) -> f64;
}

pub(super) struct Signs;

impl Entries for Signs {
    const PER_WORD: usize = 64;
    const DURATION: f64 = timing::STREAM;

    #[inline(always)]
    fn entry(&self, word: u64, k: usize) -> f64 {
        f64::from_bits(1_f64.to_bits() | ((word << (63 - k)) & (1 << 63)))
    }
}

const LEVELS: usize = 1 << 16;

/// A table look-up is several times as quick as a logarithm and a cosine.
pub(super) struct Gaussian(&'static [f32; LEVELS]);

impl Gaussian {
    pub(super) fn new() -> Self {
        static QUANTILES: LazyLock<Vec<f32>> = LazyLock::new(quantiles);
        Self(&QUANTILES.as_chunks().0[0])
    }
}

impl Entries for Gaussian {
    const PER_WORD: usize = 4;
    const DURATION: f64 = timing::INDEXED;

    #[inline(always)]
    fn entry(&self, word: u64, k: usize) -> f64 {
        f64::from(self.0[usize::from((word >> (16 * k)) as u16)])
    }
}

/// The normal quantile of each `(k + ½) / LEVELS`, by Newton's method from the one before.
fn quantiles() -> Vec<f32> {
    /// Enough in the tail, where neighbouring quantiles are furthest apart.
    const STEPS: usize = 6;
    let (mut table, mut x) = (vec![0.0; LEVELS], 0.0_f64);
    for k in 0..LEVELS / 2 {
        for _ in 0..STEPS {
            // Φ(x) − ½ = φ(x) · (x + x³/3 + x⁵/(3·5) + …).
            let (mut series, mut term, mut order) = (0.0, x, 1.0);
            while term > f64::EPSILON * series {
                series += term;
                order += 2.0;
                term *= x * x / order;
            }
            x += (k as f64 + 0.5) / LEVELS as f64 * TAU.sqrt() * (x * x / 2.0).exp() - series;
        }
        (table[LEVELS / 2 + k], table[LEVELS / 2 - 1 - k]) = (x as f32, -x as f32);
    }
    table
}
