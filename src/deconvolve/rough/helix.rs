//! Patches of a picture, wound end to end into one periodic line.
//!
//! On that line a blur is one FFT and a difference is a fixed offset, whatever the number of axes (Claerbout,
//! *Multidimensional recursive filters via a helix*). The margin of one row runs into that of the next, where no
//! data are. Every place holds two single-precision values, of two problems: they are the parts of a complex number.

use std::sync::Arc;

use bytemuck::cast_slice_mut;
use ndarray::{ArrayD, ArrayView, Dimension, Slice};
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::Error;
use crate::deconvolve::Psf;
use crate::deconvolve::prior::Transform;

/// Values that go through a stencil together.
pub const BLOCK: usize = 128;
/// No transform reaches further than this along an axis.
const REACH: usize = 3;

pub struct Helix {
    /// The shape of a patch with its margins.
    pub shape: Vec<usize>,
    pub strides: Vec<usize>,
    /// Values on the line, two for each place.
    pub len: usize,
    /// Values that a stencil needs past each end.
    pub halo: usize,
    /// The PSF's spectrum.
    pub response: Vec<Complex32>,
    plans: [Arc<dyn Fft<f32>>; 2],
}

impl Helix {
    pub fn new(shape: &[usize], patches: usize, psf: &Psf) -> Self {
        let strides: Vec<usize> = (0..shape.len()).map(|axis| shape[axis + 1..].iter().product()).collect();
        let halo = 2 * REACH * strides.iter().sum::<usize>();
        let places = (patches * shape.iter().product::<usize>()).max(halo);
        let lengths =
            [1, 3, 5, 9, 15, 27].map(|odd| odd * places.div_ceil(odd).next_power_of_two().max(BLOCK / 2));
        let places = lengths.into_iter().fold(usize::MAX, usize::min);
        let mut planner = FftPlanner::new();
        let plans = [planner.plan_fft_forward(places), planner.plan_fft_inverse(places)];
        let mut helix =
            Self { shape: shape.into(), strides, len: 2 * places, halo, response: Vec::new(), plans };
        let centre: Vec<usize> = psf.values().shape().iter().map(|len| len / 2).collect();
        let taps = psf
            .values()
            .indexed_iter()
            .map(|(index, &tap)| (helix.offset(index.slice(), &centre), tap as f32));
        helix.response = helix.spectrum(taps);
        helix
    }

    /// The places from `origin` to `index`.
    fn offset(&self, index: &[usize], origin: &[usize]) -> isize {
        (0..index.len()).map(|a| (index[a] as isize - origin[a] as isize) * self.strides[a] as isize).sum()
    }

    fn spectrum(&self, taps: impl Iterator<Item = (isize, f32)>) -> Vec<Complex32> {
        let mut line = vec![Complex32::ZERO; self.len / 2];
        taps.for_each(|(offset, tap)| line[offset.rem_euclid(self.len as isize / 2) as usize].re += tap);
        self.plans[0].process(&mut line);
        line
    }

    pub fn scratch(&self) -> Vec<Complex32> {
        vec![
            Complex32::ZERO;
            self.plans.iter().map(|plan| plan.get_inplace_scratch_len()).fold(0, usize::max)
        ]
    }

    /// The FFT, which is not normalised either way.
    pub fn transform<'a>(
        &self,
        values: &'a mut [f32],
        inverse: bool,
        scratch: &mut [Complex32],
    ) -> &'a mut [Complex32] {
        let values = cast_slice_mut(values);
        self.plans[usize::from(inverse)].process_with_scratch(values, scratch);
        values
    }

    /// `values` with each frequency multiplied by `gain` of the PSF's response there.
    pub fn filtered(&self, mut values: Vec<f32>, gain: impl Fn(Complex32) -> Complex32) -> Vec<f32> {
        let (mut scratch, scale) = (self.scratch(), 2.0 / self.len as f32);
        let bins = self.transform(&mut values, false, &mut scratch);
        bins.iter_mut().zip(&self.response).for_each(|(bin, &response)| *bin *= gain(response) * scale);
        self.transform(&mut values, true, &mut scratch);
        values
    }

    /// The line of the patches of two problems. Past their end it holds `rest`, or else their last value.
    pub fn wind(&self, problems: [Vec<&ArrayD<f64>>; 2], rest: Option<f32>) -> Vec<f32> {
        let mut line = vec![0.0; self.len];
        for (lane, patches) in problems.into_iter().enumerate() {
            let (mut values, mut last) = (patches.into_iter().flat_map(|patch| patch.iter()), 0.0);
            for place in line.chunks_exact_mut(2) {
                last = values.next().map_or(rest.unwrap_or(last), |&value| value as f32);
                place[lane] = last;
            }
        }
        line
    }

    /// One problem's first patch.
    pub fn unwind<'a>(&self, line: &'a [f32], lane: usize) -> ArrayView<'a, f32, ndarray::IxDyn> {
        let shape = [&self.shape[..], &[2]].concat();
        let pairs = ArrayView::from_shape(shape, line).expect("the line holds a patch");
        pairs.index_axis_move(ndarray::Axis(self.shape.len()), lane)
    }

    /// A transform's taps, read off its response to a spike.
    pub fn stencil(&self, transform: Transform, spacing: &[f64]) -> Result<Stencil, Error> {
        let shape: Vec<usize> =
            self.shape.iter().map(|&len| if len > 1 { 2 * REACH + 3 } else { 1 }).collect();
        let centre: Vec<usize> = shape.iter().map(|len| len / 2).collect();
        let mut spike = ArrayD::zeros(shape.clone());
        spike.slice_each_axis_mut(|axis| Slice::from(axis.len / 2..=axis.len / 2)).fill(1.0);
        let response = transform.operator(&shape, spacing)?.apply_array(&spike)?;
        let taps = |band: ndarray::ArrayViewD<f64>| -> Vec<(isize, f32)> {
            let taps = band.indexed_iter().filter(|tap| *tap.1 != 0.0);
            taps.map(|(index, &tap)| (self.offset(&centre, index.slice()), tap as f32)).collect()
        };
        let bands: Vec<_> = response.outer_iter().map(taps).collect();
        let pairs = bands
            .iter()
            .flat_map(|taps| taps.iter().flat_map(move |a| taps.iter().map(move |b| (a.0 - b.0, a.1 * b.1))));
        let gram = self.spectrum(pairs).iter().map(|bin| bin.re.max(0.0)).collect();
        let start = |&(offset, tap): &(isize, f32)| (self.halo.wrapping_add_signed(2 * offset), tap);
        Ok(Stencil { bands: bands.iter().map(|taps| taps.iter().map(start).collect()).collect(), gram })
    }

    /// Copies the ends of a line into the halos around it.
    pub fn wrap(&self, haloed: &mut [f32]) {
        haloed.copy_within(self.len..self.len + self.halo, 0);
        haloed.copy_within(self.halo..2 * self.halo, self.len + self.halo);
    }

    /// The adjoint: moves what fell into the halos to the other end, and returns the line.
    pub fn fold<'a>(&self, haloed: &'a mut [f32]) -> &'a mut [f32] {
        let (before, rest) = haloed.split_at_mut(self.halo);
        let (line, after) = rest.split_at_mut(self.len);
        line.iter_mut().zip(after).for_each(|(value, spill)| *value += std::mem::take(spill));
        line.iter_mut()
            .rev()
            .zip(before.iter_mut().rev())
            .for_each(|(value, spill)| *value += std::mem::take(spill));
        line
    }

    /// Smooths by `[1, 2, 1] / 4` along each axis.
    pub fn smooth(&self, values: &mut [f32]) {
        for (&stride, _) in self.strides.iter().zip(&self.shape).filter(|axis| *axis.1 > 1) {
            let wrapped = [&values[self.len - 2 * stride..], &*values, &values[..2 * stride]].concat();
            let sides = wrapped.iter().zip(&wrapped[4 * stride..]);
            values.iter_mut().zip(sides).for_each(|(value, (a, b))| *value = 0.5 * *value + 0.25 * (a + b));
        }
    }
}

/// A transform on the line.
pub struct Stencil {
    /// For each band, where each tap starts in a haloed line, and its factor.
    pub bands: Vec<Vec<(usize, f32)>>,
    /// The eigenvalues of `LᵀL`.
    pub gram: Vec<f32>,
}
