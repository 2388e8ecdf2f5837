//! Transforming along an axis other than the last.
//!
//! A few neighbouring lines at a time are copied into a contiguous tile, transformed there and copied
//! back, so the array is read and written once, in whole cache lines.

use ndarray::{ArrayViewMut3, Axis};

use crate::error::Result;
use crate::support::parallel::{Slabs, share_with};
use crate::support::scratch::{Scratch, aligned};
use crate::support::timing;
use crate::{Complex64, Scalar};

/// Lines in a tile.
pub(crate) const TILE: usize = 8;

/// The lines of `len` values, `stride` apart, of a row-major array.
#[derive(Clone, Copy)]
pub(crate) struct Lines {
    pub(crate) len: usize,
    pub(crate) stride: usize,
    /// Nanoseconds to transform one line.
    pub(crate) line_duration: f64,
    /// Complex values of working memory that the transform needs.
    pub(crate) work_len: usize,
}

impl Lines {
    /// Nanoseconds for a pass over `entries` values.
    pub(crate) fn duration(self, entries: usize) -> f64 {
        (entries / self.len) as f64 * self.line_duration + timing::INDEXED * entries as f64
    }

    /// Calls `transform(first line, consecutive lines, work)` until all lines of `data` are done.
    pub(crate) fn transform<T: Scalar>(
        self,
        data: &mut [T],
        scratch: &Scratch,
        transform: impl Fn(usize, &mut [T], &mut [Complex64]) + Sync,
    ) -> Result {
        let (cost, blocks) = (self.duration(data.len()), data.len() / (self.len * self.stride));
        let data = ArrayViewMut3::from_shape((blocks, self.len, self.stride), data).expect("the sizes agree");
        let by_block = blocks >= self.stride.div_ceil(TILE).min(TILE);
        let slabs = if by_block { Slabs(data, Axis(0), 1) } else { Slabs(data, Axis(2), TILE) };
        let tile_len = aligned::<Complex64>((TILE.min(self.stride) * self.len * T::PARTS).div_ceil(2));
        share_with(slabs, cost, (scratch, tile_len + self.work_len), |first, Slabs(mut data, ..), memory| {
            let (tile, work) = memory.split_at_mut(tile_len);
            let tile: &mut [T] = bytemuck::cast_slice_mut(tile);
            let first_line = first * if by_block { self.stride } else { TILE };
            for (block, mut data) in data.outer_iter_mut().enumerate() {
                for (index, mut lines) in data.axis_chunks_iter_mut(Axis(1), TILE).enumerate() {
                    let tile = &mut tile[..lines.len()];
                    for (position, row) in lines.outer_iter().enumerate() {
                        row.iter()
                            .enumerate()
                            .for_each(|(line, &value)| tile[line * self.len + position] = value);
                    }
                    transform(first_line + block * self.stride + index * TILE, tile, work);
                    for (position, mut row) in lines.outer_iter_mut().enumerate() {
                        row.iter_mut()
                            .enumerate()
                            .for_each(|(line, value)| *value = tile[line * self.len + position]);
                    }
                }
            }
        })
    }
}
