//! Convolution on two or more axes by real-input FFTs, in three passes over memory.
//!
//! The first pass transforms the first axis, two real lines as one complex line, and keeps half of the
//! bins. The second takes one *group* of the result at a time (a slab, or a tile's worth of rows) through
//! the other axes, the kernel's response and back. The third undoes the first.
//!
//! A row of the spectrum holds a vector of real parts, then one of imaginary parts, and so on.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{ArrayView2, ArrayView3, ArrayViewMut2, ArrayViewMut3, Axis, aview_mut1, s};
use pulp::Simd;

use super::stencil::Stencil;
use super::{Response, spectral_cost};
use crate::error::Result;
use crate::fourier::butterfly::{Pair, Pairs};
use crate::fourier::strip::{LOOK_AHEAD, Placement, STRIP, for_each_strip, lines_of, tile_count};
use crate::fourier::tile::TilePlan;
use crate::support::parallel::{Rows, share_with};
use crate::support::scratch::{AlignedVec, Scratch};
use crate::support::shape::{self, shapes};
use crate::support::simd::{lanes, prefetch_all, vectorized};
use crate::{Cost, LinearOperator};

const SIZES_AGREE: &str = "the buffer has the size of its shape";

/// Zeros fill the array up to a grid, on which the convolution is periodic.
pub(super) struct Spectral {
    shape: Vec<usize>,
    /// One for each axis of the grid.
    plans: Vec<TilePlan>,
    /// Bins of the first axis, entries of the grid's middle axes, and `f64` in a row.
    spectrum: [usize; 3],
    /// Where each entry of the array's middle axes lies among the grid's.
    blocks: Vec<usize>,
    row_slots: Vec<u32>,
    /// The kernel's spectrum, one tile of rows after another.
    response: AlignedVec,
    duration: f64,
    scratch: Scratch,
}

impl Spectral {
    pub(super) fn duration(grid: &[usize]) -> f64 {
        let (&width, leading) = grid.split_last().expect("there is an axis");
        let entries = shape::len(leading) as f64 * width.next_multiple_of(lanes()) as f64;
        let idle_lanes = (2.0 * lanes() as f64 / shape::len(leading) as f64).max(1.0);
        entries * idle_lanes * grid.iter().map(|&len| TilePlan::value_duration(len)).sum::<f64>()
    }

    pub(super) fn new(shape: &[usize], grid: &[usize], stencil: &Stencil) -> Result<Self> {
        // The first pass doubles both the kernel's spectrum and the array's.
        let impulse_response = stencil.impulse_response(grid, 0.25 / shape::len(grid) as f64)?;
        let response = Self::without_response(grid, grid)?.response_to(&impulse_response)?;
        Ok(Self { response, ..Self::without_response(shape, grid)? })
    }

    fn without_response(shape: &[usize], grid: &[usize]) -> Result<Self> {
        let (last, lanes) = (shape.len() - 1, lanes());
        let (middle, strides) = (&shape[1..last], shape::strides(&grid[1..last]));
        let row_len = 2 * shape[last].next_multiple_of(lanes);
        let slot = |index: usize| 2 * (index / (2 * lanes) * lanes + index % lanes) + index / lanes % 2;
        Ok(Self {
            shape: shape.to_vec(),
            plans: grid.iter().map(|&len| TilePlan::new(len)).collect(),
            spectrum: [grid[0] / 2 + 1, shape::len(&grid[1..last]), row_len],
            blocks: (0..shape::len(middle)).map(|block| shape::offset(block, middle, &strides)).collect(),
            row_slots: (0..row_len).map(|index| slot(index) as u32).collect(),
            response: AlignedVec::zeros(0)?,
            duration: Self::duration(grid),
            scratch: Scratch::default(),
        })
    }

    fn response_to(&self, impulse_response: &[f64]) -> Result<AlignedVec> {
        let mut spectrum = self.scratch.take(shape::len(&self.spectrum))?;
        self.enter(impulse_response, &mut spectrum)?;
        let groups = spectrum.len().div_ceil(self.group_len());
        let mut response = AlignedVec::zeros(groups * self.group_tiles() * self.tile_len())?;
        let (mut tiles, mut memory) =
            (response.chunks_mut(self.tile_len()), self.scratch.take(self.memory_len())?);
        for group in spectrum.chunks_mut(self.group_len()) {
            self.transform_middle(false, group, &mut memory);
            for (rows, tile) in group.chunks_mut(lanes() * self.spectrum[2]).zip(&mut tiles) {
                self.transform_rows(self.row_lines(rows).view(), &mut memory);
                tile.copy_from_slice(&memory[..tile.len()]);
            }
        }
        Ok(response)
    }

    /// Undoes one of the two normalisations in a product of two responses.
    fn normal_factor(&self) -> f64 {
        2.0 * self.plans.iter().map(|plan| plan.len as f64).product::<f64>()
    }

    fn last_plan(&self) -> &TilePlan {
        &self.plans[self.plans.len() - 1]
    }

    fn tile_len(&self) -> usize {
        2 * lanes() * self.last_plan().len
    }

    fn group_len(&self) -> usize {
        self.spectrum[2] * if self.plans.len() == 2 { lanes() } else { self.spectrum[1] }
    }

    fn group_tiles(&self) -> usize {
        self.group_len().div_ceil(lanes() * self.spectrum[2])
    }

    fn memory_len(&self) -> usize {
        let strip = |plan: &TilePlan| tile_count(STRIP) * plan.pitch + plan.work_len();
        self.plans.iter().map(strip).fold(0, usize::max)
    }

    /// The array as `[first axis, middle axes, last axis]`.
    fn three_axes(&self) -> [usize; 3] {
        [self.shape[0], self.blocks.len(), self.shape[self.shape.len() - 1]]
    }

    fn row_lines<'a>(&self, rows: &'a mut [f64]) -> ArrayViewMut2<'a, f64> {
        lines_of(aview_mut1(rows), self.spectrum[2], 1).index_axis_move(Axis(0), 0)
    }

    /// The first pass.
    fn enter(&self, from: &[f64], spectrum: &mut [f64]) -> Result {
        let (plan, from) =
            (&self.plans[0], ArrayView3::from_shape(self.three_axes(), from).expect(SIZES_AGREE));
        let bins =
            ArrayViewMut3::from_shape(self.spectrum, spectrum).expect(SIZES_AGREE).permuted_axes([1, 0, 2]);
        let memory = (&self.scratch, self.memory_len());
        for_each_strip(bins, 2 * STRIP, self.duration / 4.0, memory, |block, first, mut bins, memory| {
            let Ok(block) = self.blocks.binary_search(&block) else { return bins.fill(0.0) };
            let lines = from.slice(s![.., block, first / 2..from.dim().2.min(first / 2 + STRIP)]);
            let (tiles, work) = memory.split_at_mut(tile_count(lines.ncols()) * plan.pitch);
            Placement::paired(&plan.sample_slots, plan.pitch).gather(lines, tiles);
            for tile in tiles.chunks_mut(plan.pitch) {
                tile[2 * lanes() * lines.nrows()..].fill(0.0);
                plan.run(false, tile, work);
            }
            vectorized!(|simd| separate_bins(simd, plan, tiles, bins.view_mut()));
        })
    }

    /// The third pass.
    fn leave(&self, spectrum: &[f64], to: &mut [f64]) -> Result {
        let (plan, bins) =
            (&self.plans[0], ArrayView3::from_shape(self.spectrum, spectrum).expect(SIZES_AGREE));
        let to =
            ArrayViewMut3::from_shape(self.three_axes(), to).expect(SIZES_AGREE).permuted_axes([1, 0, 2]);
        let memory = (&self.scratch, self.memory_len());
        for_each_strip(to, STRIP, self.duration / 4.0, memory, |block, first, lines, memory| {
            let bins =
                bins.slice(s![.., self.blocks[block], 2 * first..bins.dim().2.min(2 * (first + STRIP))]);
            let (tiles, work) = memory.split_at_mut(tile_count(lines.ncols()) * plan.pitch);
            vectorized!(|simd| merge_bins(simd, plan, bins, tiles));
            tiles.chunks_mut(plan.pitch).for_each(|tile| plan.run(true, tile, work));
            Placement::paired(&plan.sample_slots, plan.pitch).scatter(tiles, lines);
        })
    }

    /// Transforms a group along the middle axes. Their bins stay in the order of the tiles.
    fn transform_middle(&self, inverse: bool, group: &mut [f64], memory: &mut [f64]) {
        let mut stride = group.len();
        for plan in &self.plans[1..self.plans.len() - 1] {
            stride /= plan.len;
            let placement = Placement::paired(&plan.sample_slots, plan.pitch);
            for mut block in lines_of(aview_mut1(group), plan.len, stride).outer_iter_mut() {
                for strip in block.axis_chunks_iter_mut(Axis(1), STRIP) {
                    let (tiles, work) = memory.split_at_mut(tile_count(strip.ncols()) * plan.pitch);
                    placement.gather(strip.view(), tiles);
                    tiles.chunks_mut(plan.pitch).for_each(|tile| plan.run(inverse, tile, work));
                    placement.scatter(tiles, strip);
                }
            }
        }
    }

    /// Leaves the transform of `rows` as a tile at the start of `memory`.
    fn transform_rows(&self, rows: ArrayView2<f64>, memory: &mut [f64]) {
        let (tile, work) = memory.split_at_mut(self.last_plan().pitch);
        Placement::single(&self.row_slots).gather(rows, tile);
        // Rounding left in a row's padding would miss the response, and outweigh a small kernel's result.
        tile[(lanes() * rows.nrows()).min(self.tile_len())..].fill(0.0);
        self.last_plan().run(false, tile, work);
    }

    fn filter(&self, kind: Response, from: &[f64], to: &mut [f64]) -> Result {
        let spectrum = &mut *self.scratch.take(shape::len(&self.spectrum))?;
        self.enter(from, spectrum)?;
        let memory = (&self.scratch, self.memory_len());
        share_with(
            Rows(spectrum, self.group_len()),
            self.duration / 2.0,
            memory,
            |first, Rows(groups, len), memory| {
                let mut responses = self.response.chunks(self.tile_len()).skip(first * self.group_tiles());
                for group in groups.chunks_mut(len) {
                    self.transform_middle(false, group, memory);
                    for (rows, response) in group.chunks_mut(lanes() * self.spectrum[2]).zip(&mut responses) {
                        // The next group and the next response arrive during this tile's transforms.
                        prefetch_all(rows, len);
                        prefetch_all(response, response.len());
                        let rows = self.row_lines(rows);
                        self.transform_rows(rows.view(), memory);
                        let (tile, work) = memory.split_at_mut(self.last_plan().pitch);
                        vectorized!(|simd| multiply(simd, tile, response, kind, self.normal_factor()));
                        self.last_plan().run(true, tile, work);
                        Placement::single(&self.row_slots).scatter(tile, rows);
                    }
                    self.transform_middle(true, group, memory);
                }
            },
        )?;
        self.leave(spectrum, to)
    }
}

/// The positions in a tile of bins `k` and `−k`.
#[inline(always)]
fn mirrored(plan: &TilePlan, k: usize) -> (usize, usize) {
    (plan.bin_slots[k] as usize / 2, plan.bin_slots[if k == 0 { 0 } else { plan.len - k }] as usize / 2)
}

#[inline(always)]
fn separate_bins<S: Simd>(simd: S, plan: &TilePlan, tiles: &[f64], mut bins: ArrayViewMut2<f64>) {
    let (tiles, pitch) = (cast_slice::<f64, Pair<S>>(tiles), plan.pitch / (2 * S::F64_LANES));
    for (k, row) in bins.outer_iter_mut().enumerate() {
        let (bin, mirror) = mirrored(plan, k);
        let row = row.into_slice().expect("a row is contiguous");
        prefetch_all(row, LOOK_AHEAD * row.len());
        let row = cast_slice_mut::<f64, Pair<S>>(row);
        for (index, pairs) in row.chunks_mut(2).enumerate() {
            let [a, b] = simd.separate(tiles[index * pitch + bin], tiles[index * pitch + mirror]);
            // In a last tile with one panel only `a` remains.
            pairs[pairs.len() - 1] = b;
            pairs[0] = a;
        }
    }
}

#[inline(always)]
fn merge_bins<S: Simd>(simd: S, plan: &TilePlan, bins: ArrayView2<f64>, tiles: &mut [f64]) {
    let (tiles, pitch) = (cast_slice_mut::<f64, Pair<S>>(tiles), plan.pitch / (2 * S::F64_LANES));
    for (k, row) in bins.outer_iter().enumerate() {
        let (bin, mirror) = mirrored(plan, k);
        let row = row.to_slice().expect("a row is contiguous");
        prefetch_all(row, LOOK_AHEAD * row.len());
        for (index, pairs) in cast_slice::<f64, Pair<S>>(row).chunks(2).enumerate() {
            [tiles[index * pitch + bin], tiles[index * pitch + mirror]] =
                simd.merge(pairs[0], pairs[pairs.len() - 1]);
        }
    }
}

#[inline(always)]
fn multiply<S: Simd>(simd: S, tile: &mut [f64], response: &[f64], kind: Response, normal_factor: f64) {
    for (value, &response) in cast_slice_mut::<f64, Pair<S>>(tile).iter_mut().zip(cast_slice(response)) {
        *value = match kind {
            Response::Forward => simd.times(*value, response),
            Response::Adjoint => simd.times(*value, simd.conjugate(response)),
            Response::Normal => {
                simd.times(simd.scaled(simd.times(*value, response), normal_factor), simd.conjugate(response))
            }
        };
    }
}

impl LinearOperator for Spectral {
    type Input = f64;
    type Output = f64;
    shapes!(shape);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        self.filter(Response::Forward, x, y)
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.filter(Response::Adjoint, y, x)
    }

    fn apply_normal(&self, x: &[f64], out: &mut [f64]) -> Result {
        self.filter(Response::Normal, x, out)
    }

    fn cost(&self) -> Option<Cost> {
        Some(spectral_cost(self.duration, self.plans.iter().map(|plan| &plan.len).ne(&self.shape)))
    }
}
