//! The Fourier transform at points off the grid.

mod gridding;
mod kernel;
mod toeplitz;

use std::sync::OnceLock;

use ndarray::{AsArray, Dimension};

use self::gridding::Gridding;
use self::kernel::Kernel;
use self::toeplitz::Toeplitz;
use crate::error::{Result, require};
use crate::fourier::padded::{Extent, PaddedFft};
use crate::fourier::plan::{check_lengths, fast_len};
use crate::operator::Profile;
use crate::support::limits::{check_values, checked_len};
use crate::support::scratch::{Scratch, filled};
use crate::support::shape::{self, shapes};
use crate::support::simd;
use crate::{Complex64, Cost, LinearOperator, Operator};

/// The most that undoing the kernel may magnify rounding errors, in a corner of the array. The adjoint then
/// stays exact to about 1e-13.
const MAX_MAGNIFICATION: f64 = 3e4;
/// The Toeplitz form is offered if it takes at most this share of the time of the two halves.
const WORTHWHILE: f64 = 0.9;

/// The non-uniform Fourier transform: `y[j] = n^(−1/2) Σₖ x[k] exp(−2πi points[j] · (k − shape / 2))`, with
/// the division rounded down.
///
/// The last axis of `points` holds the 1 to 3 coordinates of each point, in cycles per sample; a flat array
/// is a list of single frequencies. They refer to the last axes of `shape`, which have `n` entries. Any axes
/// before those, such as coils, are transformed one by one. The output has those axes, and then the other
/// axes of `points`.
///
/// `accuracy`, from 1e-3 to 1e-12, bounds the error of `y` relative to its norm for an `x` of white noise.
/// The adjoint is exact at any accuracy.
pub fn nufft<'a, D: Dimension>(
    shape: &[usize],
    points: impl AsArray<'a, f64, D>,
    accuracy: f64,
) -> Result<Operator<Complex64>> {
    checked_len("nufft: the shape", shape)?;
    let points = points.into();
    check_values("nufft: `points`", &points)?;
    require!((1e-12..=1e-3).contains(&accuracy), "nufft: `accuracy` is {accuracy:e}; give 1e-3 to 1e-12");
    let (layout, axes) = match points.shape() {
        [layout @ .., axes] if !layout.is_empty() => (layout, *axes),
        flat => (flat, 1),
    };
    require!(
        axes <= shape.len().min(3),
        "nufft: `points` has shape {:?} and the array {shape:?}; give a row for each point, with a coordinate \
         for each of the last 1 to 3 axes",
        points.shape()
    );
    let (leading, samples) = shape.split_at(shape.len() - axes);
    check_lengths("nufft", samples)?;
    let (kernel, periods) = quickest_grid(samples, shape::len(layout), accuracy);
    checked_len("nufft: the finer grid", &periods.iter().map(|len| len + kernel.width).collect::<Vec<_>>())?;
    let rows = points.to_shape((shape::len(layout), axes)).expect("the sizes agree");
    let gridding = Gridding::new(rows.view(), &periods, kernel)?;
    let spectrum = kernel.spectrum();
    let extent = |((&len, &period), &bins): ((&usize, &usize), &usize)| {
        let factor = |k: usize| (spectrum(k as f64 / period as f64) * (len as f64).sqrt()).recip();
        let half: Vec<_> = (0..=len / 2).map(factor).collect();
        Extent { factors: (0..len).map(|k| half[k.abs_diff(len / 2)]).collect(), period, bins }
    };
    let nufft = Nufft {
        input: shape.to_vec(),
        output: [leading, layout].concat(),
        samples: samples.to_vec(),
        points: rows.nrows(),
        duration: PaddedFft::duration(samples, &periods) + gridding.duration(),
        fft: PaddedFft::new(samples.iter().zip(&periods).zip(&gridding.shape).map(extent).collect()),
        gridding,
        toeplitz: OnceLock::new(),
        scratch: Scratch::default(),
    };
    Operator::build(
        "nufft",
        nufft,
        Profile { density: (shape::len(leading) as f64).recip(), ..Profile::DENSE },
    )
}

/// The kernel and the grid's periods that reach the accuracy soonest.
fn quickest_grid(samples: &[usize], points: usize, accuracy: f64) -> (Kernel, Vec<usize>) {
    let grids = Kernel::all(accuracy).filter_map(|(kernel, oversampling)| {
        let period = |&len: &usize| fast_len(((oversampling * len as f64).ceil() as usize).max(kernel.width));
        let magnification = kernel.spectrum()(0.0) / kernel.spectrum()(0.5 / oversampling);
        let sound = magnification.powi(samples.len() as i32) <= MAX_MAGNIFICATION;
        sound.then(|| (kernel, samples.iter().map(period).collect::<Vec<_>>()))
    });
    let duration = |(kernel, periods): &(Kernel, Vec<usize>)| {
        PaddedFft::duration(samples, periods)
            + points as f64 * Gridding::point_duration(samples.len(), kernel.width)
    };
    grids.min_by(|a, b| duration(a).total_cmp(&duration(b))).expect("the finest grid reaches every accuracy")
}

struct Nufft {
    input: Vec<usize>,
    output: Vec<usize>,
    /// The shape of one transform's input, and the length of its output.
    samples: Vec<usize>,
    points: usize,
    /// Nanoseconds for one transform.
    duration: f64,
    fft: PaddedFft,
    gridding: Gridding,
    /// Made by the first call that needs it.
    toeplitz: OnceLock<Toeplitz>,
    scratch: Scratch,
}

impl Nufft {
    fn toeplitz(&self) -> Result<&Toeplitz> {
        if let Some(toeplitz) = self.toeplitz.get() {
            return Ok(toeplitz);
        }
        // Made outside the lock: a thread that waits for its helpers may take up another call to this operator.
        let mut phases = filled(self.points, Complex64::ZERO)?;
        let toeplitz = Toeplitz::new(&self.samples, |shifts, lags| {
            self.gridding.phases(shifts, &mut phases);
            simd::scale(&mut phases, (lags.len() as f64).sqrt().recip());
            self.apply_adjoint(&phases, lags)
        })?;
        Ok(self.toeplitz.get_or_init(|| toeplitz))
    }
}

impl LinearOperator for Nufft {
    type Input = Complex64;
    type Output = Complex64;
    shapes!(input, output);

    fn apply(&self, x: &[Complex64], y: &mut [Complex64]) -> Result {
        let mut grid = self.scratch.take(shape::len(&self.gridding.shape))?;
        x.chunks(shape::len(&self.samples)).zip(y.chunks_mut(self.points)).try_for_each(|(x, y)| {
            self.fft.forward(x, &mut grid)?;
            self.gridding.interpolate(&grid, y)
        })
    }

    fn apply_adjoint(&self, y: &[Complex64], x: &mut [Complex64]) -> Result {
        let mut grid = self.scratch.take(shape::len(&self.gridding.shape))?;
        y.chunks(self.points).zip(x.chunks_mut(shape::len(&self.samples))).try_for_each(|(y, x)| {
            self.gridding.spread(y, &mut grid)?;
            self.fft.backward(&mut grid, x)
        })
    }

    fn apply_normal(&self, x: &[Complex64], out: &mut [Complex64]) -> Result {
        let (toeplitz, len) = (self.toeplitz()?, shape::len(&self.samples));
        x.chunks(len).zip(out.chunks_mut(len)).try_for_each(|(x, out)| toeplitz.apply(x, out))
    }

    fn cost(&self) -> Option<Cost> {
        let count = (shape::len(&self.input) / shape::len(&self.samples)) as f64;
        let normal = 2.0 * PaddedFft::duration(&self.samples, &Toeplitz::periods(&self.samples));
        let normal = (normal <= WORTHWHILE * 2.0 * self.duration).then_some(count * normal);
        Some(Cost { normal, ..Cost::new(count * self.duration) })
    }
}
