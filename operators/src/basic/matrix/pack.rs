//! Checking, narrowing and reordering a matrix in one pass over it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ndarray::{ArrayView1, ArrayView2, Axis, s};

use super::entry::Entry;
use crate::Scalar;
use crate::error::Result;
use crate::scalar::parts;
use crate::support::parallel::{Rows, share};
use crate::support::scratch::{WIDEST, zeroed};
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::support::transpose::transpose;

/// Words of each column in a tile: four cache lines or more.
const TILE_HEIGHT: usize = 32;
/// Columns of a tile. Its rows are long enough to stream from memory, and it stays in cache.
const TILE_WIDTH: usize = 2048;
/// Values read from each of a word's rows in turn, so that the rows stream side by side.
const RUN: usize = 128;

/// The columns of `values`, each filled up to whole words of `K` entries, or `None` if a value is not finite
/// or no `E` equals it. A transposition moves whole words.
pub(super) fn pack<T: Scalar, E: Entry<T>, const K: usize>(values: ArrayView2<T>) -> Result<Option<Vec<E>>> {
    // Most matrices that do not fit show it at once, and then need no memory.
    if !values.iter().take(RUN).all(|&value| store(value, &mut E::zeroed())) {
        return Ok(None);
    }
    let pitch = values.nrows().next_multiple_of(K);
    let mut entries = zeroed(pitch * values.ncols())?;
    let [down, across] = [0, 1].map(|axis| values.stride_of(Axis(axis)).unsigned_abs());
    let by_rows = values.ncols() > 1 && (across < down || values.nrows() == 1);
    let failed = AtomicBool::new(false);
    let go_on = |exact: bool| {
        if !exact {
            failed.store(true, Relaxed);
        }
        !failed.load(Relaxed)
    };
    share(Rows(&mut entries, pitch), timing::pass::<T>(values.len()), |first, Rows(entries, _)| {
        let values = values.slice(s![.., first..first + entries.len() / pitch]);
        if by_rows {
            pack_rows::<T, E, K>(values, entries.as_chunks_mut().0, go_on);
        } else {
            let mut columns = values.axis_iter(Axis(1)).zip(entries.chunks_mut(pitch));
            columns.all(|(from, to)| go_on(store_line(from, to)));
        }
    });
    Ok((!failed.into_inner()).then_some(entries))
}

/// Packs tile by tile, for as long as `go_on(the last tile was exact)`.
fn pack_rows<T: Scalar, E: Entry<T>, const K: usize>(
    values: ArrayView2<T>,
    words: &mut [[E; K]],
    go_on: impl Fn(bool) -> bool,
) {
    let pitch = words.len() / values.ncols();
    // No multiple of a page, so that the rows use different cache sets.
    let tile_pitch = TILE_WIDTH.min(values.ncols()) + WIDEST;
    let mut tile = vec![[E::zeroed(); K]; TILE_HEIGHT.min(pitch) * tile_pitch];
    for (band, words) in
        values.axis_chunks_iter(Axis(1), TILE_WIDTH).zip(words.chunks_mut(TILE_WIDTH * pitch))
    {
        for (index, block) in band.axis_chunks_iter(Axis(0), TILE_HEIGHT * K).enumerate() {
            let mut lines = block.axis_chunks_iter(Axis(0), K).zip(tile.chunks_mut(tile_pitch));
            if !go_on(lines.all(|(rows, words)| store_words(rows, words))) {
                return;
            }
            let size = [block.nrows().div_ceil(K), block.ncols()];
            transpose(&tile, tile_pitch, &mut words[index * TILE_HEIGHT..], pitch, size);
        }
    }
}

/// Makes a word of each column of up to `K` rows, and tells whether every value was stored exactly.
fn store_words<T: Scalar, E: Entry<T>, const K: usize>(rows: ArrayView2<T>, words: &mut [[E; K]]) -> bool {
    if K == 1 {
        return store_line(rows.row(0), words.as_flattened_mut());
    }
    let (mut lines, mut exact) = ([[E::zeroed(); RUN]; K], true);
    for (runs, words) in rows.axis_chunks_iter(Axis(1), RUN).zip(words.chunks_mut(RUN)) {
        for (run, line) in runs.outer_iter().zip(&mut lines) {
            exact &= store_line(run, line);
        }
        vectorized!(for column in 0..words.len().min(RUN) {
            words[column] = std::array::from_fn(|row| lines[row][column]);
        });
    }
    exact
}

/// Whether every value was stored exactly.
fn store_line<T: Scalar, E: Entry<T>>(from: ArrayView1<T>, to: &mut [E]) -> bool {
    match from.as_slice() {
        Some(from) => vectorized!(store_all(from, to)),
        None => store_all(from, to),
    }
}

#[inline(always)]
fn store_all<'a, T: Scalar, E: Entry<T>>(from: impl IntoIterator<Item = &'a T>, to: &mut [E]) -> bool {
    let mut exact = true;
    for (&value, entry) in from.into_iter().zip(to) {
        exact &= store(value, entry);
    }
    exact
}

/// Whether `value` is finite and `entry` now equals it. A difference from infinity or NaN is never zero.
#[inline(always)]
fn store<T: Scalar, E: Entry<T>>(value: T, entry: &mut E) -> bool {
    let narrow = E::narrow(value);
    *entry = narrow;
    parts(&[narrow.widen()]).iter().zip(parts(&[value])).fold(true, |exact, (a, b)| exact & (a - b == 0.0))
}
