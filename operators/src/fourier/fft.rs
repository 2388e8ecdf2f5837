//! The unitary discrete Fourier transform.

use bytemuck::cast_slice_mut;
use pulp::Simd;

use super::butterfly::{Pair, Pairs};
use super::grid::{Axis, Pass, Sweep, on_axes};
use super::plan::{self, ComplexPlan};
use super::strip::{Placement, STRIP, tile_count};
use super::tile::TilePlan;
use crate::error::{Result, require};
use crate::support::parallel::{Rows, share_with};
use crate::support::scratch::Scratch;
use crate::support::simd::{self, lanes, vectorized};
use crate::support::timing;
use crate::{Complex64, Operator};

/// `y[k] = n^(−1/2) Σⱼ x[j] exp(−2πi jk/n)` along every axis, with frequency zero first.
pub fn fft(shape: &[usize]) -> Result<Operator<Complex64>> {
    on_axes("fft", shape, |_| true, |axis| fourier_pass(axis, 0))
}

/// As [`fft`], along the given axes only.
///
/// If `centred`, the origin and frequency zero both lie at index `len / 2`, as is usual in MRI: the
/// transform is NumPy's `fftshift(fftn(ifftshift(x)))` over those axes.
pub fn fft_along(shape: &[usize], axes: &[usize], centred: bool) -> Result<Operator<Complex64>> {
    for (place, axis) in axes.iter().enumerate() {
        require!(
            *axis < shape.len() && !axes[..place].contains(axis),
            "fft: the axes are {axes:?}; name each axis of the shape {shape:?} at most once, counting from 0"
        );
    }
    let pass = |axis: Axis| fourier_pass(axis, if centred { axis.len / 2 } else { 0 });
    on_axes("fft", shape, |axis| axes.contains(&axis), pass)
}

/// The transform along an axis whose samples and bins both count from the index `origin`.
pub(super) fn fourier_pass(axis: Axis, origin: usize) -> Box<dyn Pass> {
    let tiles = || {
        let mut plan = TilePlan::new(axis.len);
        plan.sample_slots.rotate_right(origin);
        plan.bin_slots.rotate_right(origin);
        plan
    };
    match (axis.suits_tiles(), axis.stride) {
        (false, _) => Box::new(ByLine { axis, origin, plan: ComplexPlan::new(axis.len) }),
        (true, 1) => Box::new(RowTiles::new(axis, tiles())),
        (true, _) => Box::new(ColumnTiles::new(axis, tiles())),
    }
}

fn unit_factor(len: usize) -> f64 {
    (len as f64).sqrt().recip()
}

struct ByLine {
    axis: Axis,
    origin: usize,
    plan: ComplexPlan,
}

impl Pass for ByLine {
    fn duration(&self) -> f64 {
        self.axis.lines() as f64 * plan::duration(self.axis.len)
            + timing::pass::<Complex64>(self.axis.entries)
    }

    fn run(&self, inverse: bool, from: Option<&[f64]>, to: &mut [f64], scratch: &Scratch) -> Result {
        let memory = (scratch, self.plan.work_len());
        share_with(Rows(to, 2 * self.axis.len), self.duration(), memory, |first, Rows(to, len), work| {
            for (index, line) in (first..).zip(to.chunks_mut(len)) {
                from.inspect(|from| line.copy_from_slice(&from[index * len..][..len]));
                simd::scale(line, unit_factor(self.axis.len));
                line.rotate_left(2 * self.origin);
                self.plan.run(inverse, cast_slice_mut(line), work);
                line.rotate_right(2 * self.origin);
            }
        })
    }
}

/// The last axis, where the two parts of a value are successive positions of a real line.
struct RowTiles {
    plan: TilePlan,
    sweep: Sweep,
    /// For samples and for bins.
    slots: [Vec<u32>; 2],
}

impl RowTiles {
    fn new(axis: Axis, plan: TilePlan) -> Self {
        let slots = plan.slots(false).map(|slots| slots.iter().flat_map(|&slot| [slot, slot + 1]).collect());
        let duration = axis.entries as f64 * TilePlan::value_duration(axis.len);
        let sweep = Sweep {
            len: 2 * axis.len,
            stride: 1,
            width: lanes(),
            memory: plan.pitch + plan.work_len(),
            duration,
        };
        Self { plan, sweep, slots }
    }
}

impl Pass for RowTiles {
    fn duration(&self) -> f64 {
        self.sweep.duration
    }

    fn run(&self, inverse: bool, from: Option<&[f64]>, to: &mut [f64], scratch: &Scratch) -> Result {
        let placements = [inverse, !inverse].map(|bins| Placement::single(&self.slots[usize::from(bins)]));
        self.sweep.run((from, to), placements, scratch, |_, memory| {
            let (tile, work) = memory.split_at_mut(self.plan.pitch);
            simd::scale(&mut tile[..self.sweep.len * lanes()], unit_factor(self.plan.len));
            self.plan.run(inverse, tile, work);
        })
    }
}

/// Any other axis, where the two parts of a value are neighbouring real lines.
struct ColumnTiles {
    plan: TilePlan,
    sweep: Sweep,
}

impl ColumnTiles {
    fn new(axis: Axis, plan: TilePlan) -> Self {
        let stride = 2 * axis.stride;
        let memory = tile_count(STRIP.min(stride)) * plan.pitch + plan.work_len();
        let duration = axis.entries as f64 * TilePlan::value_duration(axis.len);
        Self { plan, sweep: Sweep { len: axis.len, stride, width: STRIP, memory, duration } }
    }

    /// The shuffles permute the lanes, and undo that permutation.
    #[inline(always)]
    fn transform<S: Simd>(&self, simd: S, inverse: bool, tile: &mut [f64], work: &mut [f64]) {
        let factor = unit_factor(self.plan.len);
        for pair in &mut cast_slice_mut::<f64, Pair<S>>(tile)[..self.plan.len] {
            *pair = simd.scaled(simd.deinterleave_shfl_f64s(*pair), factor);
        }
        self.plan.run(inverse, tile, work);
        for pair in &mut cast_slice_mut::<f64, Pair<S>>(tile)[..self.plan.len] {
            *pair = simd.interleave_shfl_f64s(*pair);
        }
    }
}

impl Pass for ColumnTiles {
    fn duration(&self) -> f64 {
        self.sweep.duration
    }

    fn run(&self, inverse: bool, from: Option<&[f64]>, to: &mut [f64], scratch: &Scratch) -> Result {
        let placements = self.plan.slots(inverse).map(|slots| Placement::paired(slots, self.plan.pitch));
        self.sweep.run((from, to), placements, scratch, |lines, memory| {
            let (tiles, work) = memory.split_at_mut(tile_count(lines) * self.plan.pitch);
            for tile in tiles.chunks_mut(self.plan.pitch) {
                vectorized!(|simd| self.transform(simd, inverse, tile, work));
            }
        })
    }
}
