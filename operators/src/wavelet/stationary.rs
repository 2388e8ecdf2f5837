//! The undecimated wavelet transform.

use super::dilated::{self, Dilated};
use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::checked_len;
use crate::support::parallel::{Bands, Rows, share_with};
use crate::support::scratch::{Scratch, aligned};
use crate::support::shape::{self, shapes};
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator};

/// Entries that go through all axes together: few enough to stay in the nearest cache meanwhile.
const TILE: usize = 1024;

/// The periodic undecimated wavelet analysis over all `d` axes, from `shape` to
/// `[1 + levels · (2ᵈ − 1), ...shape]`. It is a tight frame at any length: its adjoint undoes it.
///
/// The bands are those of PyWavelets' `swtn(x, name, levels, trim_approx=True, norm=True)`: the
/// approximation, then each level from the coarsest, with its keys in alphabetical order. The names are
/// those of [`wavelet`](super::wavelet).
pub fn stationary_wavelet(shape: &[usize], name: &str, levels: usize) -> Result<Operator> {
    let len = checked_len("stationary_wavelet: the shape", shape)?;
    let low_pass = super::checked_filter("stationary_wavelet", name, levels)?;
    require!(levels > 0, "stationary_wavelet: there are no levels; give at least one");
    let details = 2_usize.saturating_pow(shape.len() as u32) - 1;
    let strides = shape::strides(shape);
    let filters = |sign: i64| -> Vec<Vec<_>> {
        let axes = || shape.iter().zip(&strides);
        let level = |level| axes().map(move |(&len, &stride)| (sign << level, len, stride));
        let dilate = |(gap, len, stride)| Dilated::new(low_pass.len(), gap, len, stride);
        (0..levels).map(|index| level(index).map(dilate).collect()).collect()
    };
    let frame = Stationary {
        input: shape.to_vec(),
        output: [&[details.saturating_mul(levels).saturating_add(1)], shape].concat(),
        details,
        tile: TILE.next_multiple_of(strides[0]).min(len),
        weights: dilated::weights(low_pass),
        analysis: filters(1),
        synthesis: filters(-1),
        approximations: Scratch::default(),
        tiles: Scratch::default(),
    };
    let reach = (low_pass.len() as f64 * 2_f64.powi(levels as i32 - 1)).powi(shape.len() as i32);
    let profile = Profile { density: (reach / len as f64).min(1.0), ..Profile::DENSE };
    Operator::build("stationary_wavelet", frame, profile)
}

struct Stationary {
    input: Vec<usize>,
    output: Vec<usize>,
    /// Bands in a level, beside its approximation.
    details: usize,
    /// Entries in a tile, which is a range of the first axis. No other axis reads outside it.
    tile: usize,
    weights: [Vec<f64>; 2],
    /// For each level, the finest first, the taps along each axis.
    analysis: Vec<Vec<Dilated>>,
    synthesis: Vec<Vec<Dilated>>,
    approximations: Scratch,
    tiles: Scratch,
}

/// One tile of a level's bands. A band's number has a bit for each axis, set where it is high-pass.
struct Tile<'a, 'b> {
    approximation: &'a mut [f64],
    details: &'a mut Bands<'b>,
    range: std::ops::Range<usize>,
}

impl Stationary {
    fn level_duration(&self) -> f64 {
        let filter = timing::STREAM + timing::FILTER_TAP * self.weights[0].len() as f64;
        filter * 2.0 * self.details as f64 * shape::len(&self.input) as f64
    }

    /// Where the details of a level lie among all bands of `len` entries.
    fn details_of(&self, level: usize, len: usize) -> std::ops::Range<usize> {
        let first = 1 + (self.analysis.len() - 1 - level) * self.details;
        first * len..(first + self.details) * len
    }

    /// Splits `source` along each of `axes`. `band` has the bits of the axes before them.
    fn split(
        &self,
        axes: &[Dilated],
        source: (&[f64], usize),
        band: usize,
        to: &mut Tile,
        memory: &mut [f64],
    ) {
        let (source, start) = source;
        for (band, weights) in (2 * band..).zip(&self.weights) {
            let channel = [(source, &weights[..])];
            if axes.len() > 1 {
                let (half, memory) = memory.split_at_mut(aligned::<f64>(self.tile));
                let half = &mut half[..to.range.len()];
                axes[0].filter(channel, start, half);
                self.split(&axes[1..], (half, 0), band, to, memory);
            } else {
                let out = if band == 0 { &mut *to.approximation } else { to.details.band(band - 1) };
                axes[0].filter(channel, start, &mut out[to.range.clone()]);
            }
        }
    }

    /// Merges the `bands` along each of `axes`, into the entries from `start` on. `band` has the bits of
    /// the axes after them.
    fn merge<'a>(
        &self,
        axes: &[Dilated],
        bands: &impl Fn(usize) -> &'a [f64],
        band: usize,
        (start, out): (usize, &mut [f64]),
        memory: &mut [f64],
    ) {
        let [low, high] = &self.weights;
        let (last, axes) = axes.split_last().expect("there is an axis");
        let high_band = band | 1 << (self.input.len() - 1 - axes.len());
        if axes.is_empty() {
            return last.filter([(bands(band), low), (bands(high_band), high)], start, out);
        }
        let (smooth, memory) = memory.split_at_mut(aligned::<f64>(self.tile));
        let (rough, memory) = memory.split_at_mut(aligned::<f64>(self.tile));
        self.merge(axes, bands, band, (start, &mut smooth[..out.len()]), memory);
        self.merge(axes, bands, high_band, (start, &mut rough[..out.len()]), memory);
        last.filter([(smooth, low), (rough, high)], 0, out);
    }

    fn memory(&self) -> (&Scratch, usize) {
        (&self.tiles, 2 * (self.input.len() - 1) * aligned::<f64>(self.tile))
    }
}

impl LinearOperator for Stationary {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        let (len, tile) = (x.len(), self.tile);
        let mut spare = self.approximations.take(len)?;
        let (coarsest, y) = y.split_at_mut(len);
        // The approximations alternate between two arrays, so that the last lands in its band.
        let (mut next, mut previous) = (coarsest, &mut *spare);
        if self.analysis.len().is_multiple_of(2) {
            std::mem::swap(&mut next, &mut previous);
        }
        for (level, axes) in self.analysis.iter().enumerate() {
            let source = if level == 0 { x } else { &*previous };
            let bands = self.details_of(level, len);
            let out = (Rows(next, tile), Bands::new(&mut y[bands.start - len..bands.end - len], len, tile));
            share_with(out, self.level_duration(), self.memory(), |first, (rows, mut details), memory| {
                for (unit, range) in (first..).zip(details.ranges()) {
                    let mut to = Tile { approximation: rows.0, details: &mut details, range };
                    self.split(axes, (source, unit * tile), 0, &mut to, memory);
                }
            })?;
            std::mem::swap(&mut next, &mut previous);
        }
        Ok(())
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        let (len, tile) = (x.len(), self.tile);
        let mut spare = self.approximations.take(len)?;
        let (mut next, mut previous) = (x, &mut *spare);
        if self.synthesis.len().is_multiple_of(2) {
            std::mem::swap(&mut next, &mut previous);
        }
        for (level, axes) in self.synthesis.iter().enumerate().rev() {
            let approximation = if level + 1 == self.synthesis.len() { &y[..len] } else { &*previous };
            let details = &y[self.details_of(level, len)];
            let bands = |band| if band == 0 { approximation } else { &details[(band - 1) * len..][..len] };
            share_with(Rows(next, tile), self.level_duration(), self.memory(), |first, rows, memory| {
                for (unit, out) in (first..).zip(rows.0.chunks_mut(tile)) {
                    self.merge(axes, &bands, 0, (unit * tile, out), memory);
                }
            })?;
            std::mem::swap(&mut next, &mut previous);
        }
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.level_duration() * self.analysis.len() as f64))
    }
}
