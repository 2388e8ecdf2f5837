//! Moving a *strip* of neighbouring lines between an array and tiles.
//!
//! Lines are the columns of a two-axis view of real numbers. Each vector's worth of them is a *panel*.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{ArrayBase, ArrayView2, ArrayViewMut2, ArrayViewMut3, Axis, Ix1, Ix3, RawData};
use pulp::Simd;

use crate::error::Result;
use crate::support::parallel::{Slabs, share_with};
use crate::support::scratch::{Scratch, WIDEST};
use crate::support::shuffle::Shuffle;
use crate::support::simd::{lanes, load, prefetch, store, vectorized};

/// Lines in a strip. Reading four cache lines in a row repays the jump to the next position.
pub(crate) const STRIP: usize = 32;
/// How many strips ahead a pass asks for memory. The processor does not foresee the jumps between positions.
pub(crate) const LOOK_AHEAD: usize = 2;
/// Work is divided by block if there are this many, and otherwise by strip.
const MANY_BLOCKS: usize = 8;

/// A row-major array as `[block, position, line]` for its axis of `len` values, `stride` apart.
pub(crate) fn lines_of<S: RawData>(flat: ArrayBase<S, Ix1>, len: usize, stride: usize) -> ArrayBase<S, Ix3> {
    let blocks = flat.len() / (len * stride);
    let lines = flat.into_shape_with_order((blocks, len, stride)).expect("the sizes agree");
    if stride == 1 { lines.reversed_axes() } else { lines }
}

/// Calls `work(block, first line, strip, memory)` on all strips of `width` lines, in parallel.
pub(crate) fn for_each_strip(
    lines: ArrayViewMut3<f64>,
    width: usize,
    cost: f64,
    memory: (&Scratch, usize),
    work: impl Fn(usize, usize, ArrayViewMut2<f64>, &mut [f64]) + Sync,
) -> Result {
    let by_block = lines.dim().0 >= lines.dim().2.div_ceil(width).min(MANY_BLOCKS);
    let slabs = if by_block { Slabs(lines, Axis(0), 1) } else { Slabs(lines, Axis(2), width) };
    share_with(slabs, cost, memory, |first, Slabs(mut lines, ..), memory| {
        let (first_block, first_strip) = if by_block { (first, 0) } else { (0, first) };
        for (block, mut lines) in (first_block..).zip(lines.outer_iter_mut()) {
            for (index, strip) in (first_strip..).zip(lines.axis_chunks_iter_mut(Axis(1), width)) {
                work(block, index * width, strip, memory);
            }
        }
    })
}

/// Where the values of a strip lie in its tiles.
#[derive(Clone, Copy)]
pub(crate) struct Placement<'a> {
    /// The vector that each position goes to.
    slots: &'a [u32],
    /// The distance between tiles, if panels become real and imaginary parts in turn.
    pitch: Option<usize>,
}

impl<'a> Placement<'a> {
    /// Each two panels are the real and the imaginary parts of one tile.
    pub(crate) fn paired(slots: &'a [u32], pitch: usize) -> Self {
        Self { slots, pitch: Some(pitch) }
    }

    /// There is one panel, whose lines hold both parts.
    pub(crate) fn single(slots: &'a [u32]) -> Self {
        Self { slots, pitch: None }
    }

    /// Copies `lines` into `tiles`. Lanes without a line become zero.
    pub(crate) fn gather(self, lines: ArrayView2<f64>, tiles: &mut [f64]) {
        vectorized!(|simd| self.gather_with(simd, lines, tiles));
    }

    pub(crate) fn scatter(self, tiles: &[f64], mut lines: ArrayViewMut2<f64>) {
        vectorized!(|simd| self.scatter_with(simd, tiles, lines.view_mut()));
    }

    #[inline(always)]
    fn panel_start<S: Simd>(self, panel: usize) -> usize {
        panel / 2 * (self.pitch.unwrap_or(0) / S::F64_LANES) + panel % 2
    }

    #[inline(always)]
    fn gather_with<S: Shuffle>(self, simd: S, lines: ArrayView2<f64>, tiles: &mut [f64]) {
        let (lanes, tiles) = (S::F64_LANES, cast_slice_mut::<f64, S::f64s>(tiles));
        let panels = if self.pitch.is_some() { 2 * lines.ncols().div_ceil(2 * lanes) } else { 1 };
        let slots = &self.slots[..lines.nrows()];
        if lines.stride_of(Axis(1)) == 1 || lines.ncols() == 1 {
            for (row, &slot) in lines.outer_iter().zip(slots) {
                let row = row.to_slice().expect("the lines are neighbours");
                for panel in 0..panels {
                    prefetch(row, LOOK_AHEAD * row.len() + panel * lanes);
                    tiles[self.panel_start::<S>(panel) + slot as usize] = load_at(simd, row, panel * lanes);
                }
            }
            return;
        }
        let mut remaining =
            lines.axis_iter(Axis(1)).map(|line| line.to_slice().expect("a line is contiguous"));
        for panel in 0..panels {
            let (mut lines, tile) = ([&[][..]; WIDEST], &mut tiles[self.panel_start::<S>(panel)..]);
            lines[..lanes].fill_with(|| remaining.next().unwrap_or_default());
            for (index, slots) in slots.chunks(lanes).enumerate() {
                let mut square = [simd.splat_f64s(0.0); WIDEST];
                for lane in 0..lanes {
                    square[lane] = load_at(simd, lines[lane], index * lanes);
                }
                let square = simd.transposed(square);
                for (k, &vector) in square[..lanes].iter().enumerate() {
                    if let Some(&slot) = slots.get(k) {
                        tile[slot as usize] = vector;
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn scatter_with<S: Shuffle>(self, simd: S, tiles: &[f64], mut lines: ArrayViewMut2<f64>) {
        let (lanes, tiles) = (S::F64_LANES, cast_slice::<f64, S::f64s>(tiles));
        let (panels, slots) = (lines.ncols().div_ceil(lanes), &self.slots[..lines.nrows()]);
        if lines.stride_of(Axis(1)) == 1 || lines.ncols() == 1 {
            for (row, &slot) in lines.outer_iter_mut().zip(slots) {
                let row = row.into_slice().expect("the lines are neighbours");
                for panel in 0..panels {
                    prefetch(row, LOOK_AHEAD * row.len() + panel * lanes);
                    store_at(simd, row, panel * lanes, tiles[self.panel_start::<S>(panel) + slot as usize]);
                }
            }
            return;
        }
        let mut remaining =
            lines.axis_iter_mut(Axis(1)).map(|line| line.into_slice().expect("a line is contiguous"));
        for panel in 0..panels {
            let (mut lines, tile) =
                (<[&mut [f64]; WIDEST]>::default(), &tiles[self.panel_start::<S>(panel)..]);
            lines[..lanes].fill_with(|| remaining.next().unwrap_or_default());
            for (index, slots) in slots.chunks(lanes).enumerate() {
                let mut square = [simd.splat_f64s(0.0); WIDEST];
                for (k, vector) in square[..lanes].iter_mut().enumerate() {
                    *vector = tile[slots[k.min(slots.len() - 1)] as usize];
                }
                let square = simd.transposed(square);
                for lane in 0..lanes {
                    store_at(simd, lines[lane], index * lanes, square[lane]);
                }
            }
        }
    }
}

/// How many tiles a strip of this many real lines fills.
pub(crate) fn tile_count(lines: usize) -> usize {
    lines.div_ceil(2 * lanes())
}

/// The vector from `start` on, with zeros past the end of `values`.
#[inline(always)]
fn load_at<S: Simd>(simd: S, values: &[f64], start: usize) -> S::f64s {
    match values.get(start..start + S::F64_LANES) {
        Some(values) => load::<S>(values),
        None if start < values.len() => simd.partial_load_f64s(&values[start..]),
        None => simd.splat_f64s(0.0),
    }
}

/// Writes as much of a vector as fits from `start` on.
#[inline(always)]
fn store_at<S: Simd>(simd: S, values: &mut [f64], start: usize, vector: S::f64s) {
    if let Some(values) = values.get_mut(start..start + S::F64_LANES) {
        store::<S>(values, vector);
    } else if start < values.len() {
        simd.partial_store_f64s(&mut values[start..], vector);
    }
}
