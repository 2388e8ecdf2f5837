//! Deconvolution of traces, images and volumes, with every parameter chosen from the data unless given.

mod basis;
mod check;
mod choice;
mod frame;
mod imaging;
mod picture;
mod pieces;
mod pilot;
mod prior;
mod psf;
mod restore;
mod result;
mod ridge;
mod rough;
mod sparse;
mod statistics;
mod survey;
#[cfg(test)]
mod tests;
mod watch;
mod window;

use ndarray::{ArcArray, AsArray, Dimension, IxDyn};
use ssnal_operators::Boundary;

pub use self::basis::Basis;
pub use self::prior::Prior;
pub use self::psf::{Optics, Preparation, Psf};
pub use self::result::{Deconvolved, Frame, Piece};

/// The steps of a tiled deconvolution, for the Python package to schedule on Dask. They may change in any release.
pub mod steps {
    pub use super::choice::Choice;
    pub use super::pieces::{Recorded, Series};
    pub use super::survey::Surface;
}

/// A `λ` that was given.
#[derive(Clone, Copy, Debug)]
enum Strength {
    Lambda(f64),
    LambdaRatio(f64),
}

#[derive(Clone, Copy, Debug)]
enum Background {
    Estimated,
    Level(f64),
    /// With the distance in pixels over which it may change.
    Uneven(Option<f64>),
}

/// Recovers the scene `x` from `b = k ∗ x + background + noise`.
///
/// The [`Prior`], its weights, the noise and the background are chosen from the data, and the result is the certified
/// optimum of that model. NaN marks a missing pixel. `docs/deconvolution.md` says how each choice is made.
///
/// Any of [`lambda`](Self::lambda), [`lambda_ratio`](Self::lambda_ratio), [`l2`](Self::l2), [`basis`](Self::basis) and
/// [`debias`](Self::debias) names the plain Lasso instead: `min ½ ‖k ∗ x + background − b‖² + λ ‖x‖₁ + (l2 / 2) ‖x‖²`.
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
    /// One for all frames, or one for each index along `channel_axis`.
    psfs: Vec<Psf>,
    channel_axis: Option<usize>,
    separate_axes: Vec<usize>,
    shared_axes: Vec<usize>,
    prior: Option<Prior>,
    smoothing: Option<f64>,
    spacing: Option<Vec<f64>>,
    boundary: Option<Boundary>,
    nonnegative: Option<bool>,
    background: Background,
    noise: Option<f64>,
    gain: Option<f64>,
    variance: Option<ArcArray<f64, IxDyn>>,
    poisson: bool,
    mask: Option<ArcArray<bool, IxDyn>>,
    saturation: Option<f64>,
    basis: Option<Basis>,
    strength: Option<Strength>,
    l2: Option<f64>,
    debias: bool,
    memory_limit: Option<usize>,
}

impl Deconvolution {
    /// A deconvolution by `psf`, with everything else chosen from the data.
    pub fn new(psf: Psf) -> Self {
        Self {
            psfs: vec![psf],
            channel_axis: None,
            separate_axes: Vec::new(),
            shared_axes: Vec::new(),
            prior: None,
            smoothing: None,
            spacing: None,
            boundary: None,
            nonnegative: None,
            background: Background::Estimated,
            noise: None,
            gain: None,
            variance: None,
            poisson: false,
            mask: None,
            saturation: None,
            basis: None,
            strength: None,
            l2: None,
            debias: false,
            memory_limit: None,
        }
    }

    /// A deconvolution with one PSF for each index along `channel_axis`, which is then a separate axis.
    pub fn per_channel(psfs: impl IntoIterator<Item = Psf>, channel_axis: usize) -> Self {
        Self { psfs: psfs.into_iter().collect(), channel_axis: Some(channel_axis), ..Self::new(Psf::point()) }
    }

    /// The data's axes of channels or time points. Each index along them is solved on its own, and the PSF
    /// has the other axes only.
    pub fn separate_axes(self, axes: &[usize]) -> Self {
        Self { separate_axes: axes.into(), ..self }
    }

    /// Separate axes along which the frames share everything that is chosen, so that a film does not flicker.
    pub fn shared_axes(self, axes: &[usize]) -> Self {
        Self { shared_axes: axes.into(), ..self }
    }

    /// The parts of the prior, or the whole of it with its weights. By default all is chosen from the data.
    pub fn prior(self, prior: Prior) -> Self {
        Self { prior: Some(prior), ..self }
    }

    /// Multiplies the prior's weights: 2 gives a smoother result, and 0.5 a sharper one.
    pub fn smoothing(self, factor: f64) -> Self {
        Self { smoothing: Some(factor), ..self }
    }

    /// The distance between pixels along each axis of the PSF, in any unit. By default they are equal.
    pub fn spacing(self, spacing: &[f64]) -> Self {
        Self { spacing: Some(spacing.into()), ..self }
    }

    /// How the scene continues past the border. By default nothing is assumed: a margin is solved for
    /// too, and cut off.
    pub fn boundary(self, boundary: Boundary) -> Self {
        Self { boundary: Some(boundary), ..self }
    }

    /// Whether `x ≥ 0`, which needs the pixel basis. By default it holds there unless the data are signed.
    pub fn nonnegative(self, nonnegative: bool) -> Self {
        Self { nonnegative: Some(nonnegative), ..self }
    }

    /// The constant level under the scene. By default it is estimated in the pixel basis and 0 in others.
    pub fn background(self, background: f64) -> Self {
        Self { background: Background::Level(background), ..self }
    }

    /// Estimates a smooth background and takes it off. It may change over `width` pixels, which should exceed the
    /// size of the objects: by default a third of the longest axis, or an eighth of a trace.
    pub fn uneven_background(self, width: Option<f64>) -> Self {
        Self { background: Background::Uneven(width), ..self }
    }

    /// The standard deviation of the noise in the darkest areas, or everywhere unless a [`gain`](Self::gain) is
    /// given too. It replaces an earlier `λ`.
    pub fn noise(self, noise: f64) -> Self {
        Self { noise: Some(noise), strength: None, ..self }
    }

    /// The variance that each unit of light adds: the camera's counts for one photon.
    pub fn gain(self, gain: f64) -> Self {
        Self { gain: Some(gain), ..self }
    }

    /// The variance of each pixel, in the shape of the data or of one frame. It replaces the noise and the gain.
    /// A pixel is left out where it is infinite or NaN.
    pub fn variance<'a, D: Dimension>(self, variance: impl AsArray<'a, f64, D>) -> Self {
        Self { variance: Some(variance.into().to_shared().into_dyn()), ..self }
    }

    /// Fits photon counts by the Poisson loss in place of the squared one. It needs the pixel basis.
    pub fn poisson(self, poisson: bool) -> Self {
        Self { poisson, ..self }
    }

    /// Leaves out of the fit the pixels that are true, in the shape of the data or of one frame.
    pub fn mask<'a, D: Dimension>(self, mask: impl AsArray<'a, bool, D>) -> Self {
        Self { mask: Some(mask.into().to_shared().into_dyn()), ..self }
    }

    /// Leaves out of the fit the pixels at or above this level. By default it is the highest value, if pixels pile
    /// up there.
    pub fn saturation(self, level: f64) -> Self {
        Self { saturation: Some(level), ..self }
    }

    /// What the plain Lasso's scene is sparse in. Default [`Basis::Pixels`].
    pub fn basis(self, basis: Basis) -> Self {
        Self { basis: Some(basis), ..self }
    }

    /// Sets the plain Lasso's `λ`, in place of choosing it from the noise.
    pub fn lambda(self, lambda: f64) -> Self {
        Self { strength: Some(Strength::Lambda(lambda)), noise: None, ..self }
    }

    /// Sets `λ` to this share of the least `λ` at which the scene is empty.
    pub fn lambda_ratio(self, ratio: f64) -> Self {
        Self { strength: Some(Strength::LambdaRatio(ratio)), noise: None, ..self }
    }

    /// The weight of the quadratic penalty, which keeps extended objects from breaking into dots. By
    /// default it is 0 for a scene of points and grows with the share of extended structure.
    pub fn l2(self, l2: f64) -> Self {
        Self { l2: Some(l2), ..self }
    }

    /// Refits the entries found by least squares, which undoes the penalty's loss of flux. The refit
    /// ignores `nonnegative`, and cannot be combined with [`poisson`](Self::poisson).
    pub fn debias(self, debias: bool) -> Self {
        Self { debias, ..self }
    }

    /// The most bytes that the whole process may hold. By default it may take most of the memory that is free. A frame
    /// that needs more is solved in overlapping tiles, which share all that is chosen.
    pub fn memory_limit(self, bytes: usize) -> Self {
        Self { memory_limit: Some(bytes), ..self }
    }

    fn names_the_lasso(&self) -> bool {
        self.basis.is_some() || self.strength.is_some() || self.l2.is_some() || self.debias
    }

    fn in_pixels(&self) -> bool {
        self.basis.as_ref().is_none_or(|basis| *basis == Basis::Pixels)
    }
}
