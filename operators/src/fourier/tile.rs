//! The FFT of a *tile*: as many lines as a vector has lanes, stored as one [`Pair`] for each position.
//!
//! With one line in each lane no step shuffles, and an axis other than the last needs no transposition.
//! In the kernel benchmark, rustfft line by line takes about 1.4 times as long on 1024² and 128³. The forward
//! transform leaves its bins in digit-reversed order and the inverse takes them so. Neither is normalised.

use std::f64::consts::TAU;

use bytemuck::cast_slice_mut;
use pulp::Simd;

use super::butterfly::{Pair, Pairs, butterfly};
use super::plan::{self, ComplexPlan};
use crate::Complex64;
use crate::support::scratch::aligned;
use crate::support::simd::{lanes, vectorized};
use crate::support::timing;

const RADICES: [usize; 6] = [7, 5, 3, 8, 4, 2];
/// A block of this many `f64` stays in the first-level cache through all its remaining stages.
const CACHED_BLOCK: usize = 2048;

pub(crate) struct TilePlan {
    pub(crate) len: usize,
    /// The distance between tiles, in `f64`. It is no multiple of a page, so tiles use different cache sets.
    pub(crate) pitch: usize,
    /// Which vector of a tile holds the real part of each sample, and of each bin.
    pub(crate) sample_slots: Vec<u32>,
    pub(crate) bin_slots: Vec<u32>,
    stages: Vec<Stage>,
    /// Takes the place of the stages at a length with a larger prime factor.
    by_line: Option<ComplexPlan>,
}

/// Splits blocks of `radix · count` positions into `radix` blocks.
struct Stage {
    radix: usize,
    count: usize,
    roots: Vec<Complex64>,
    /// `radix` for each butterfly of a block.
    twiddles: Vec<Complex64>,
}

impl TilePlan {
    /// Nanoseconds for each complex value, with its copy into a tile and out.
    pub(crate) fn value_duration(len: usize) -> f64 {
        let transform = match plan::is_smooth(len, &RADICES) {
            true => timing::LANE_BUTTERFLY * (len as f64).log2(),
            false => plan::duration(len) / len as f64 + 4.0 * timing::INDEXED,
        };
        transform + 2.0 * timing::pass::<Complex64>(1)
    }

    pub(crate) fn new(len: usize) -> Self {
        let by_line = (!plan::is_smooth(len, &RADICES)).then(|| ComplexPlan::new(len));
        let (mut stages, mut block) = (Vec::new(), if by_line.is_some() { 1 } else { len });
        while let Some(radix) =
            RADICES.into_iter().find(|&radix| block % radix == 0 && (block, radix) != (16, 8))
        {
            let turn = |k: usize, of: usize| Complex64::cis(TAU * k as f64 / of as f64);
            let roots = (0..radix).map(|k| turn(k, radix)).collect();
            let twiddles = (0..block).map(|k| turn(k / radix * (k % radix), block).conj()).collect();
            block /= radix;
            stages.push(Stage { radix, count: block, roots, twiddles });
        }
        let position = |bin: usize| {
            let digit = |(position, rest), stage: &Stage| {
                (position + rest % stage.radix * stage.count, rest / stage.radix)
            };
            let (position, rest) = stages.iter().fold((0, bin), digit);
            position + rest
        };
        Self {
            len,
            pitch: 2 * lanes() * (aligned::<f64>(len) + 4),
            sample_slots: (0..len).map(|sample| 2 * sample as u32).collect(),
            bin_slots: (0..len).map(|bin| 2 * position(bin) as u32).collect(),
            stages,
            by_line,
        }
    }

    /// `f64` of working memory.
    pub(crate) fn work_len(&self) -> usize {
        self.by_line.as_ref().map_or(0, |plan| 2 * (self.len + plan.work_len()))
    }

    /// Where a transform in this direction expects its input and leaves its output.
    pub(crate) fn slots(&self, inverse: bool) -> [&[u32]; 2] {
        if inverse { [&self.bin_slots, &self.sample_slots] } else { [&self.sample_slots, &self.bin_slots] }
    }

    pub(crate) fn run(&self, inverse: bool, tile: &mut [f64], work: &mut [f64]) {
        let lanes = lanes();
        let tile = &mut tile[..2 * lanes * self.len];
        let Some(plan) = &self.by_line else { return run_stages(&self.stages, inverse, tile) };
        let (line, work) = cast_slice_mut::<f64, Complex64>(work).split_at_mut(self.len);
        for lane in 0..lanes {
            for (value, pair) in line.iter_mut().zip(tile.chunks_exact(2 * lanes)) {
                *value = Complex64::new(pair[lane], pair[lanes + lane]);
            }
            plan.run(inverse, line, work);
            for (value, pair) in line.iter().zip(tile.chunks_exact_mut(2 * lanes)) {
                (pair[lane], pair[lanes + lane]) = (value.re, value.im);
            }
        }
    }
}

fn run_stages(stages: &[Stage], inverse: bool, block: &mut [f64]) {
    let Some((stage, later)) = stages.split_first() else { return };
    let part_len = if block.len() <= CACHED_BLOCK { block.len() } else { block.len() / stage.radix };
    if !inverse {
        stage.run::<false>(block);
    }
    if !later.is_empty() {
        block.chunks_exact_mut(part_len).for_each(|part| run_stages(later, inverse, part));
    }
    if inverse {
        stage.run::<true>(block);
    }
}

impl Stage {
    fn run<const INVERSE: bool>(&self, blocks: &mut [f64]) {
        match self.radix {
            2 => vectorized!(|simd| self.sweep::<_, 2, INVERSE>(simd, blocks)),
            3 => vectorized!(|simd| self.sweep::<_, 3, INVERSE>(simd, blocks)),
            4 => vectorized!(|simd| self.sweep::<_, 4, INVERSE>(simd, blocks)),
            5 => vectorized!(|simd| self.sweep::<_, 5, INVERSE>(simd, blocks)),
            7 => vectorized!(|simd| self.sweep::<_, 7, INVERSE>(simd, blocks)),
            _ => vectorized!(|simd| self.sweep::<_, 8, INVERSE>(simd, blocks)),
        }
    }

    /// The inverse is the forward transform with real and imaginary parts swapped and its steps reversed.
    #[inline(always)]
    fn sweep<S: Simd, const R: usize, const INVERSE: bool>(&self, simd: S, blocks: &mut [f64]) {
        let (roots, twiddles) = (&self.roots.as_chunks::<R>().0[0], self.twiddles.as_chunks::<R>().0);
        let swapped = |[re, im]: Pair<S>| if INVERSE { [im, re] } else { [re, im] };
        for block in cast_slice_mut::<f64, Pair<S>>(blocks).chunks_exact_mut(R * self.count) {
            for (j, twiddles) in twiddles.iter().enumerate() {
                let mut values = [block[j]; R];
                for r in 0..R {
                    values[r] = swapped(block[j + r * self.count]);
                }
                if !INVERSE {
                    butterfly(simd, &mut values, roots);
                }
                if j > 0 {
                    for r in 1..R {
                        values[r] = simd.times(values[r], simd.splat_pair(twiddles[r]));
                    }
                }
                if INVERSE {
                    butterfly(simd, &mut values, roots);
                }
                for r in 0..R {
                    block[j + r * self.count] = swapped(values[r]);
                }
            }
        }
    }
}
