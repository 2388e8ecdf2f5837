//! What a deconvolution returns.

use std::ops::Range;

use ndarray::ArrayD;

use super::Prior;
use crate::{Solution, Status};

/// The result of a [`Deconvolution`](super::Deconvolution).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Deconvolved {
    /// The scene without its background, in the data's shape and units.
    pub image: ArrayD<f64>,
    /// The data less the background and the blurred scene. It is 0 at pixels that were left out of the fit.
    pub residual: ArrayD<f64>,
    /// The background of each pixel, if an [uneven](super::Deconvolution::uneven_background) one was estimated.
    pub background: Option<ArrayD<f64>>,
    /// [`Status::Converged`] if every frame is, and else the status of the first that is not.
    pub status: Status,
    /// Each channel or time point, in row-major order of the separate axes.
    pub frames: Vec<Frame>,
}

/// A part of the result of [`solve_in_pieces`](super::Deconvolution::solve_in_pieces). Its arrays are those of
/// [`Deconvolved`], on its window.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Piece {
    /// Its range along each axis of the data.
    pub window: Vec<Range<usize>>,
    /// The scene without its background.
    pub image: ArrayD<f64>,
    /// The data less the background and the blurred scene.
    pub residual: ArrayD<f64>,
    /// The background of each pixel, if an uneven one was estimated.
    pub background: Option<ArrayD<f64>>,
}

/// What was chosen for one channel or time point, and how its solve went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// Its place along each separate axis.
    pub index: Vec<usize>,
    /// The prior with its weights, which repeats the result if it is given. The plain Lasso has none.
    pub prior: Option<Prior>,
    /// The deviation of the noise in the darkest areas, as given or estimated.
    pub noise: f64,
    /// The variance that each unit of light above those areas adds, as given or estimated.
    pub gain: f64,
    /// The constant taken off the data, as given or estimated; or the mean of an uneven background.
    pub background: f64,
    /// The weight of the plain Lasso's quadratic penalty, as given or chosen.
    pub l2: f64,
    /// Whether the scene was held non-negative.
    pub nonnegative: bool,
    /// The root mean square of the residual over the noise. It is a little under 1 if the model fits.
    pub misfit: f64,
    /// How many pixels were left out of the fit.
    pub left_out: usize,
    /// What was done to the PSF, and what was found in the data.
    pub notes: Vec<String>,
    /// Signs that the result is not to be trusted.
    pub warnings: Vec<String>,
    /// The relative duality gap that was asked for. Unless the settings give one, it is `1e-3` under a prior of
    /// extended light and `1e-4` under one of points.
    pub tol: f64,
    /// How many tiles it was solved in.
    pub tiles: usize,
    /// `λ`, the certificate and the work. Its `x` holds the solver's own unknowns, not the scene. With several tiles
    /// it has the certificate of the worst one and the work of all. Its arrays are empty then, or if the
    /// [memory limit](super::Deconvolution::memory_limit) leaves no room for them.
    pub solution: Solution,
}
