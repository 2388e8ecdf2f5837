//! Deconvolution of traces, images and volumes, with every parameter chosen from the data unless given.

mod estimate;
mod frame;
mod imaging;
mod psf;
mod ridge;
#[cfg(test)]
mod tests;

use std::ops::ControlFlow;
use std::str::FromStr;
use std::time::Instant;

use ndarray::{ArrayBase, ArrayD, AsArray, Axis, Dimension, IxDyn, RawData};
use ssnal_operators::Boundary;

use self::imaging::Imaging;
pub use self::psf::Psf;
use crate::error::{Error, require};
use crate::{Settings, Solution, Status};

/// The wavelet that the name `wavelet` stands for.
const DEFAULT_WAVELET: &str = "sym4";

/// What the scene is sparse in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Basis {
    /// Pixels: for fluorescence, stars and spikes.
    #[default]
    Pixels,
    /// The [`wavelet`](crate::operators::wavelet) of this name: for photographs.
    Wavelet(String),
    /// Cosines: for sound and regular texture.
    Dct,
}

impl FromStr for Basis {
    type Err = Error;

    /// Reads `pixels`, `dct`, `wavelet` (which is `sym4`) or a wavelet's name.
    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "pixels" => Ok(Self::Pixels),
            "dct" => Ok(Self::Dct),
            "wavelet" => Ok(Self::Wavelet(DEFAULT_WAVELET.into())),
            _ if ssnal_operators::wavelet(&[2], name, 1).is_ok() => Ok(Self::Wavelet(name.into())),
            _ => Err(Error::Invalid(format!(
                "unknown basis {name:?}; use pixels, dct, wavelet, or one of haar, db1 to db10 and sym2 to sym10"
            ))),
        }
    }
}

/// How `λ` is set.
#[derive(Clone, Copy, Debug)]
enum Strength {
    Lambda(f64),
    LambdaRatio(f64),
    /// From this deviation of the noise, or from an estimate.
    Noise(Option<f64>),
}

/// Recovers the scene `x` from `b = k ∗ x + background + noise`.
///
/// It solves `min ½ ‖k ∗ x + background − b‖² + λ ‖x‖₁ + (l2 / 2) ‖x‖²` with a certificate.
/// `docs/deconvolution.md` says how each default is chosen.
///
/// ```
/// use ssnal::{Deconvolution, Psf, Settings};
///
/// let trace: Vec<f64> = (0..64).map(|i| 10.0 + 100.0 * (-f64::from(i - 30).powi(2) / 8.0).exp()).collect();
/// let result = Deconvolution::new(Psf::gaussian(&[2.0])?).solve(&trace, &Settings::default())?;
/// assert!((result.frames[0].background - 10.0).abs() < 0.1);
/// assert!(result.image[30] > 450.0);
/// # Ok::<(), ssnal::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Deconvolution {
    psf: Psf,
    basis: Basis,
    boundary: Option<Boundary>,
    strength: Strength,
    l2: Option<f64>,
    nonnegative: Option<bool>,
    background: Option<f64>,
    poisson: bool,
    debias: bool,
    separate_axes: Vec<usize>,
}

/// The result of a [`Deconvolution`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Deconvolved {
    /// The scene without its background, in the data's shape and units.
    pub image: ArrayD<f64>,
    /// The data less the background and the blurred scene.
    pub residual: ArrayD<f64>,
    /// [`Status::Converged`] if every frame is, and else the status of the first that is not.
    pub status: Status,
    /// Each channel or time point, in row-major order of the separate axes.
    pub frames: Vec<Frame>,
}

/// What was chosen for one channel or time point, and how its solve went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// Its place along each separate axis.
    pub index: Vec<usize>,
    /// The deviation of the noise, as given or estimated.
    pub noise: f64,
    /// The constant taken off the data, as given or estimated.
    pub background: f64,
    /// The weight of the quadratic penalty, as given or chosen.
    pub l2: f64,
    /// Whether the scene was held non-negative.
    pub nonnegative: bool,
    /// `λ`, the certificate and the work. Its `x` holds the solver's own unknowns, not the scene.
    pub solution: Solution,
}

impl Deconvolution {
    /// A deconvolution by `psf`, with everything else chosen from the data.
    pub fn new(psf: Psf) -> Self {
        Self {
            psf,
            basis: Basis::Pixels,
            boundary: None,
            strength: Strength::Noise(None),
            l2: None,
            nonnegative: None,
            background: None,
            poisson: false,
            debias: false,
            separate_axes: Vec::new(),
        }
    }

    /// What the scene is sparse in. Default [`Basis::Pixels`].
    pub fn basis(self, basis: Basis) -> Self {
        Self { basis, ..self }
    }

    /// How the scene continues past the border. By default nothing is assumed: a margin is solved for
    /// too, and cut off.
    pub fn boundary(self, boundary: Boundary) -> Self {
        Self { boundary: Some(boundary), ..self }
    }

    /// Sets `λ`, in place of choosing it from the noise.
    pub fn lambda(self, lambda: f64) -> Self {
        Self { strength: Strength::Lambda(lambda), ..self }
    }

    /// Sets `λ` to this share of the least `λ` at which the scene is empty.
    pub fn lambda_ratio(self, ratio: f64) -> Self {
        Self { strength: Strength::LambdaRatio(ratio), ..self }
    }

    /// Chooses `λ` from this standard deviation of the noise, in place of an estimated one.
    pub fn noise(self, noise: f64) -> Self {
        Self { strength: Strength::Noise(Some(noise)), ..self }
    }

    /// The weight of the quadratic penalty, which keeps extended objects from breaking into dots. By
    /// default it is 0 for a scene of points and grows with the share of extended structure.
    pub fn l2(self, l2: f64) -> Self {
        Self { l2: Some(l2), ..self }
    }

    /// Whether `x ≥ 0`, which needs the pixel basis. By default it holds there unless the data are signed.
    pub fn nonnegative(self, nonnegative: bool) -> Self {
        Self { nonnegative: Some(nonnegative), ..self }
    }

    /// The constant level under the scene. By default it is estimated in the pixel basis and 0 in others.
    pub fn background(self, background: f64) -> Self {
        Self { background: Some(background), ..self }
    }

    /// Fits photon counts by the Poisson loss in place of the squared one. It needs the pixel basis.
    pub fn poisson(self, poisson: bool) -> Self {
        Self { poisson, ..self }
    }

    /// Refits the entries found by least squares, which undoes the penalty's loss of flux. The refit
    /// ignores `nonnegative`, and cannot be combined with [`poisson`](Self::poisson).
    pub fn debias(self, debias: bool) -> Self {
        Self { debias, ..self }
    }

    /// The data's axes of channels or time points. Each index along them is solved on its own, and the PSF
    /// has the other axes only.
    pub fn separate_axes(self, axes: &[usize]) -> Self {
        let mut separate_axes = axes.to_vec();
        separate_axes.sort_unstable();
        separate_axes.dedup();
        Self { separate_axes, ..self }
    }

    /// Deconvolves `data`. The frames share the time limit; the other limits hold for each.
    pub fn solve<'a, D: Dimension>(
        &self,
        data: impl AsArray<'a, f64, D>,
        settings: &Settings,
    ) -> Result<Deconvolved, Error> {
        let start = Instant::now();
        let data = data.into().into_dyn();
        self.check(data.shape())?;
        if let Some((index, value)) = data.indexed_iter().find(|(_, value)| !value.is_finite()) {
            return Err(Error::Invalid(format!(
                "the data hold {value} at {:?}; every value must be finite",
                index.slice()
            )));
        }
        let outer: Vec<usize> = self.separate_axes.iter().map(|&axis| data.shape()[axis]).collect();
        let count: usize = outer.iter().product();
        let shape = self.frame_of(data.view(), &vec![0; outer.len()]).shape().to_vec();
        let imaging = Imaging::new(&shape, &self.psf, &self.basis, self.boundary)?;

        let (mut image, mut residual) = (ArrayD::zeros(data.shape()), ArrayD::zeros(data.shape()));
        let mut frames: Vec<Frame> = Vec::new();
        for index in ndarray::indices(outer) {
            let mut settings = settings.clone();
            let left = u32::try_from(count - frames.len()).unwrap_or(u32::MAX);
            settings.time_limit =
                settings.time_limit.map(|limit| limit.saturating_sub(start.elapsed()) / left);
            if frames.last().is_some_and(|frame| frame.solution.status == Status::Interrupted) {
                settings = settings.callback(|_| ControlFlow::Break(()));
            }
            let index = index.slice();
            let solved =
                self.solve_frame(&imaging, &self.frame_of(data.view(), index).to_owned(), index, &settings)?;
            self.frame_of(image.view_mut(), index).assign(&solved.image);
            self.frame_of(residual.view_mut(), index).assign(&solved.residual);
            frames.push(solved.frame);
        }
        let mut statuses = frames.iter().map(|frame| frame.solution.status);
        let status = statuses.find(|&status| status != Status::Converged).unwrap_or(Status::Converged);
        Ok(Deconvolved { image, residual, status, frames })
    }

    fn frame_of<S: RawData>(&self, array: ArrayBase<S, IxDyn>, index: &[usize]) -> ArrayBase<S, IxDyn> {
        let places = self.separate_axes.iter().zip(index).rev();
        places.fold(array, |array, (&axis, &place)| array.index_axis_move(Axis(axis), place))
    }

    fn check(&self, shape: &[usize]) -> Result<(), Error> {
        require!(!shape.contains(&0), "the data are empty: their shape is {shape:?}");
        require!(
            self.separate_axes.iter().all(|&axis| axis < shape.len()),
            "separate_axes is {:?} but the data have shape {shape:?}; count axes from 0",
            self.separate_axes
        );
        require!(
            self.psf.values().ndim() + self.separate_axes.len() == shape.len(),
            "the PSF has shape {:?} and the data {shape:?}; the PSF needs one axis for each of the data's that is \
             not among separate_axes",
            self.psf.values().shape()
        );
        if let Strength::Noise(Some(noise)) = self.strength {
            require!(
                noise > 0.0 && noise.is_finite(),
                "noise is {noise}; give a positive standard deviation"
            );
        }
        require!(self.background.is_none_or(f64::is_finite), "the background must be finite");
        for (asked, name) in [(self.nonnegative == Some(true), "nonnegative"), (self.poisson, "poisson")] {
            require!(
                !asked || self.basis == Basis::Pixels,
                "{name} needs the pixel basis; drop one of the two"
            );
        }
        require!(
            !self.poisson || self.nonnegative != Some(false),
            "poisson needs a nonnegative scene; drop one of the two"
        );
        Ok(())
    }
}
