//! The discrete cosine transform.
//!
//! It shares the FFT's tiles. In the kernel benchmark, rustdct line by line takes about 1.6 times as long.

use bytemuck::cast_slice_mut;
use pulp::Simd;

use super::butterfly::{Pair, Pairs};
use super::cosine::{CosinePlan, rotations};
use super::grid::{Axis, Pass, Sweep, on_axes};
use super::strip::{Placement, STRIP, tile_count};
use super::tile::TilePlan;
use crate::error::Result;
use crate::support::parallel::{Rows, share_with};
use crate::support::scratch::Scratch;
use crate::support::simd::{lanes, vectorized};
use crate::support::timing;
use crate::{Complex64, Operator};

/// The orthonormal DCT-II along every axis: `y[k] = cₖ Σⱼ x[j] cos(πk(2j + 1)/2n)`, with `c₀ = √(1/n)`
/// and `cₖ = √(2/n)` otherwise.
pub fn dct(shape: &[usize]) -> Result<Operator> {
    on_axes("dct", shape, |_| true, cosine_pass)
}

pub(super) fn cosine_pass(axis: Axis) -> Box<dyn Pass> {
    match axis.suits_tiles() {
        true => Box::new(ByTile::new(axis)),
        false => Box::new(ByLine { axis, plan: CosinePlan::new(axis.len) }),
    }
}

struct ByLine {
    axis: Axis,
    plan: CosinePlan,
}

impl Pass for ByLine {
    fn duration(&self) -> f64 {
        self.axis.lines() as f64 * self.plan.duration() + timing::pass::<f64>(self.axis.entries)
    }

    fn run(&self, inverse: bool, from: Option<&[f64]>, to: &mut [f64], scratch: &Scratch) -> Result {
        let memory = (scratch, self.plan.work_len());
        share_with(Rows(to, self.axis.len), self.duration(), memory, |first, Rows(to, len), work| {
            for (index, line) in (first..).zip(to.chunks_mut(len)) {
                from.inspect(|from| line.copy_from_slice(&from[index * len..][..len]));
                self.plan.run(inverse, line, work);
            }
        })
    }
}

/// The method of [`CosinePlan`] on two real lines in each lane, as the parts of one complex line.
struct ByTile {
    plan: TilePlan,
    sweep: Sweep,
    /// Even samples ascend from the start of the tile and odd ones descend from its end.
    sample_slots: Vec<u32>,
    rotations: Vec<Complex64>,
}

impl ByTile {
    fn new(Axis { len, stride, entries }: Axis) -> Self {
        let plan = TilePlan::new(len);
        let width = if stride == 1 { 2 * lanes() } else { STRIP.min(stride) };
        let memory = tile_count(width) * plan.pitch + plan.work_len();
        let duration = entries as f64 * (TilePlan::value_duration(len) / 2.0 + timing::STREAM);
        let position =
            |sample: usize| if sample.is_multiple_of(2) { sample / 2 } else { len - 1 - sample / 2 };
        Self {
            sample_slots: (0..len).map(|sample| plan.sample_slots[position(sample)]).collect(),
            rotations: rotations(len).iter().map(|rotation| rotation / 2.0).collect(),
            sweep: Sweep { len, stride, width, memory, duration },
            plan,
        }
    }

    /// Turns bins into coefficients, or back.
    #[inline(always)]
    fn rotate<S: Simd>(&self, simd: S, inverse: bool, tile: &mut [f64]) {
        let (n, tile) = (self.plan.len, cast_slice_mut::<f64, Pair<S>>(tile));
        for (k, &rotation) in self.rotations.iter().enumerate() {
            let [low, high] =
                [k, if k == 0 { 0 } else { n - k }].map(|bin| self.plan.bin_slots[bin] as usize / 2);
            let rotation = simd.splat_pair(rotation);
            if low == high {
                tile[low] = simd.scaled(tile[low], (n as f64).sqrt().recip());
            } else if inverse {
                let (a, b) = ([tile[low][0], tile[high][0]], [tile[low][1], tile[high][1]]);
                let (a, b) = (simd.times(a, rotation), simd.times(b, rotation));
                [tile[low], tile[high]] = simd.merge(simd.conjugate(a), simd.conjugate(b));
            } else {
                let [a, b] = simd.separate(tile[low], tile[high]);
                let (a, b) =
                    (simd.conjugate(simd.times(a, rotation)), simd.conjugate(simd.times(b, rotation)));
                (tile[low], tile[high]) = ([a[0], b[0]], [a[1], b[1]]);
            }
        }
    }
}

impl Pass for ByTile {
    fn duration(&self) -> f64 {
        self.sweep.duration
    }

    fn run(&self, inverse: bool, from: Option<&[f64]>, to: &mut [f64], scratch: &Scratch) -> Result {
        let slots = |bins| if bins { &self.plan.bin_slots } else { &self.sample_slots };
        let placements = [inverse, !inverse].map(|bins| Placement::paired(slots(bins), self.plan.pitch));
        self.sweep.run((from, to), placements, scratch, |lines, memory| {
            let (tiles, work) = memory.split_at_mut(tile_count(lines) * self.plan.pitch);
            for tile in tiles.chunks_mut(self.plan.pitch) {
                if inverse {
                    vectorized!(|simd| self.rotate(simd, true, tile));
                }
                self.plan.run(inverse, tile, work);
                if !inverse {
                    vectorized!(|simd| self.rotate(simd, false, tile));
                }
            }
        })
    }
}
