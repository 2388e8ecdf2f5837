//! An uneven background: a cubic spline through the local means, refitted without those that stand above it.

use std::ops::Range;

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use ndarray::{ArrayD, Axis, Dimension, Zip};

use super::background;
use super::noise::Noise;
use crate::deconvolve::Psf;
use crate::deconvolve::statistics::{MAD_TO_DEVIATION, median};
use crate::error::{Error, require};
use crate::math::vector::spread;

/// Spans of the spline along the longest axis, by default: of a trace, and of anything else.
const SPANS: (f64, f64) = (8.0, 3.0);
const MOST_COEFFICIENTS: usize = 2000;
/// Local means that are fitted, times the coefficients that each touches.
const SAMPLE_WORK: usize = 1 << 18;
const ROUNDS: usize = 30;
/// A mean is part of an object from this many deviations above the spline.
const OBJECT: f64 = 2.0;
/// The weight of the second differences of the coefficients, relative to the samples of one span. It carries the
/// spline under large objects.
const STIFFNESS: f64 = 1e-4;

/// The background of a frame.
pub struct Surface {
    /// The spline's coefficients.
    pub coefficients: ArrayD<f64>,
}

impl Surface {
    /// On a window of a frame of this `shape`.
    pub(crate) fn values(&self, shape: &[usize], window: &[Range<usize>]) -> ArrayD<f64> {
        let spline = Spline { shape: shape.into(), counts: self.coefficients.shape().into() };
        window.iter().enumerate().fold(self.coefficients.clone(), |coarse, (axis, range)| {
            let mut shape = coarse.shape().to_vec();
            shape[axis] = range.len();
            let mut fine = ArrayD::zeros(shape);
            let bases: Vec<_> = range.clone().map(|place| spline.basis(axis, place)).collect();
            Zip::from(fine.lanes_mut(Axis(axis))).and(coarse.lanes(Axis(axis))).for_each(
                |mut fine, coarse| {
                    for (value, (first, basis)) in fine.iter_mut().zip(&bases) {
                        *value = (0..4).map(|j| basis[j] * coarse[first + j]).sum();
                    }
                },
            );
            fine
        })
    }
}

/// The local means that a [`Surface`] is fitted to, gathered from blocks of the frame.
pub struct SurfaceFit {
    spline: Spline,
    samples: Vec<(Row, f64)>,
    per_block: usize,
    /// The deviation of a mean in each block.
    deviations: Vec<f64>,
}

impl SurfaceFit {
    /// `width` is the distance between knots, in pixels.
    pub fn new(shape: &[usize], width: Option<f64>, blocks: usize) -> Result<Self, Error> {
        let longest = shape.iter().copied().max().unwrap_or(1) as f64;
        let width = width.unwrap_or(longest / if shape.len() == 1 { SPANS.0 } else { SPANS.1 }).max(1.0);
        let per_block = (SAMPLE_WORK >> (2 * shape.len())).max(MOST_COEFFICIENTS).div_ceil(blocks);
        Ok(Self {
            spline: Spline::new(shape, width)?,
            samples: Vec::new(),
            per_block,
            deviations: Vec::new(),
        })
    }

    /// Takes in the `data` on a window of the frame.
    pub fn add(&mut self, window: &[Range<usize>], data: &ArrayD<f64>, psf: &Psf) {
        let (means, count) = background::means(data);
        let flat = means.as_slice().expect("the means are in standard order");
        let (known, places) = (self.samples.len(), spread(flat.len(), self.per_block));
        let samples =
            places.filter(|&at| !flat[at].is_nan()).map(|at| (self.spline.row(window, at), flat[at]));
        self.samples.extend(samples);
        if self.samples.len() > known {
            let noise = Noise::estimate(data, psf, None, None);
            self.deviations.push(noise.deviation * noise.correlation.excess() / count.sqrt());
        }
    }

    pub fn finish(self) -> Surface {
        let (Self { spline, samples, .. }, least) = (&self, median(self.deviations.clone()));
        let (mut kept, mut coefficients) = (vec![true; samples.len()], vec![0.0; spline.len()]);
        for _ in 0..ROUNDS {
            let chosen = samples.iter().zip(&kept).filter(|pair| *pair.1).map(|pair| pair.0);
            let Some(fit) = spline.fit(chosen) else { break };
            coefficients = fit;
            let misfit =
                |(row, mean): &(Row, f64)| mean - row.iter().map(|&(k, b)| b * coefficients[k]).sum::<f64>();
            let misfits: Vec<f64> = samples.iter().map(misfit).collect();
            // Only noise and the spline's own error put a mean below it.
            let below = MAD_TO_DEVIATION * median(misfits.iter().filter(|&&r| r < 0.0).map(|r| -r).collect());
            let limit = (0.5 * below).max(OBJECT * least);
            let next: Vec<bool> = misfits.iter().map(|&misfit| misfit < limit).collect();
            if std::mem::replace(&mut kept, next) == kept {
                break;
            }
        }
        let coefficients =
            ArrayD::from_shape_vec(&spline.counts[..], coefficients).expect("the counts agree");
        Surface { coefficients }
    }
}

/// The coefficients that a pixel touches, and their weights.
type Row = Vec<(usize, f64)>;

struct Spline {
    shape: Vec<usize>,
    /// Coefficients along each axis.
    counts: Vec<usize>,
}

impl Spline {
    fn new(shape: &[usize], width: f64) -> Result<Self, Error> {
        let counts: Vec<usize> =
            shape.iter().map(|&len| (len as f64 / width).round().max(1.0) as usize + 3).collect();
        require!(
            counts.iter().map(|&count| count as f64).product::<f64>() <= MOST_COEFFICIENTS as f64,
            "a background that varies over {width} pixels has more than {MOST_COEFFICIENTS} unknowns; give a larger \
             width"
        );
        Ok(Self { shape: shape.into(), counts })
    }

    fn len(&self) -> usize {
        self.counts.iter().product()
    }

    /// The first of the four B-splines that cover a place along an axis, and their values.
    fn basis(&self, axis: usize, place: usize) -> (usize, [f64; 4]) {
        let knots = (place as f64 + 0.5) / self.shape[axis] as f64 * (self.counts[axis] - 3) as f64;
        let (t, u) = (knots.fract(), 1.0 - knots.fract());
        let inner = |t: f64| 4.0 - 6.0 * t * t + 3.0 * t.powi(3);
        (knots as usize, [u.powi(3), inner(t), inner(u), t.powi(3)].map(|value| value / 6.0))
    }

    /// For the pixel with the flat index `at` within `window`.
    fn row(&self, window: &[Range<usize>], mut at: usize) -> Row {
        let (mut row, mut stride) = (vec![(0, 1.0)], 1);
        for axis in (0..self.shape.len()).rev() {
            let (first, values) = self.basis(axis, window[axis].start + at % window[axis].len());
            let spread =
                |&(k, b): &(usize, f64)| [0, 1, 2, 3].map(|j| (k + (first + j) * stride, b * values[j]));
            row = row.iter().flat_map(spread).collect();
            (at, stride) = (at / window[axis].len(), stride * self.counts[axis]);
        }
        row
    }

    fn fit<'a>(&self, samples: impl Iterator<Item = &'a (Row, f64)>) -> Option<Vec<f64>> {
        let len = self.len();
        let (mut gram, mut sums, mut count) = (vec![0.0; len * len], Mat::<f64>::zeros(len, 1), 0.0);
        let mut add = |row: &[(usize, f64)], weight: f64| {
            row.iter().for_each(|&(i, a)| row.iter().for_each(|&(j, b)| gram[i * len + j] += weight * a * b));
        };
        for (row, mean) in samples {
            add(row, 1.0);
            row.iter().for_each(|&(k, b)| sums[(k, 0)] += b * mean);
            count += 1.0;
        }
        let stiffness = STIFFNESS * count / len as f64;
        for (k, index) in ndarray::indices(&self.counts[..]).into_iter().enumerate() {
            for (axis, &place) in index.slice().iter().enumerate().filter(|entry| *entry.1 >= 1) {
                let stride: usize = self.counts[axis + 1..].iter().product();
                // A little weight on the slope settles an axis that has one pixel.
                add(&[(k, 1.0), (k - stride, -1.0)], STIFFNESS * stiffness);
                if place >= 2 {
                    add(&[(k, 1.0), (k - stride, -2.0), (k - 2 * stride, 1.0)], stiffness);
                }
            }
        }
        let factor = faer::MatRef::from_row_major_slice(&gram, len, len).llt(Side::Lower).ok()?;
        Some(factor.solve(&sums).col_as_slice(0).to_vec())
    }
}
