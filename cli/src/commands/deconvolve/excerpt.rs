//! The part of a result that its preview shows.

use std::ops::Range;

use anyhow::Result;
use ndarray::ArrayD;
use ssnal::Piece;

use crate::files::{Array, at, shape_of};
use crate::preview::MAX_SHOWN;

/// Of a frame that is too large to load, the middle is shown: about this many pixels.
const MOST_PIXELS: usize = 1 << 19;

pub struct Excerpt {
    window: Vec<Range<usize>>,
    /// The input, the result and the residual.
    pub arrays: [ArrayD<f64>; 3],
    pub is_cropped: bool,
}

impl Excerpt {
    pub fn new(image: &Array, separate_axes: &[usize]) -> Result<Self> {
        let (mut sides, mut frames) = (image.shape.clone(), MAX_SHOWN);
        for &axis in separate_axes.iter().rev() {
            sides[axis] = sides[axis].min(frames);
            frames = frames.div_ceil(sides[axis]);
        }
        let blurred: Vec<usize> = (0..sides.len()).filter(|axis| !separate_axes.contains(axis)).collect();
        while image.on_disk.is_some()
            && blurred.iter().map(|&axis| sides[axis]).product::<usize>() > MOST_PIXELS
        {
            let longest = blurred.iter().copied().max_by_key(|&axis| sides[axis]).unwrap_or(0);
            sides[longest] /= 2;
        }
        let range = |axis: usize| {
            let start = if blurred.contains(&axis) { (image.shape[axis] - sides[axis]) / 2 } else { 0 };
            start..start + sides[axis]
        };
        let window: Vec<_> = (0..sides.len()).map(range).collect();
        let data = image.window(&window)?;
        let darkest = data.iter().copied().filter(|value| value.is_finite()).fold(f64::INFINITY, f64::min);
        let data = data.mapv_into(|value| if value.is_finite() { value } else { darkest });
        let is_cropped = blurred.iter().any(|&axis| sides[axis] < image.shape[axis]);
        // Copies take their memory now, so that the solve reckons with it.
        Ok(Self { window, arrays: [data.clone(), data.clone(), data], is_cropped })
    }

    pub fn take(&mut self, piece: &Piece) {
        let common =
            self.window.iter().zip(&piece.window).map(|(a, b)| a.start.max(b.start)..a.end.min(b.end));
        let common: Vec<_> = common.collect();
        if shape_of(&common).contains(&0) {
            return;
        }
        let within = |outer: &[Range<usize>]| -> Vec<_> {
            common
                .iter()
                .zip(outer)
                .map(|(range, outer)| range.start - outer.start..range.end - outer.start)
                .collect()
        };
        let (here, there) = (within(&self.window), within(&piece.window));
        for (array, part) in self.arrays[1..].iter_mut().zip([&piece.image, &piece.residual]) {
            array.slice_each_axis_mut(at(&here)).assign(&part.slice_each_axis(at(&there)));
        }
    }
}
