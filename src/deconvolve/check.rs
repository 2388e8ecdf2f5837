//! Refuses options that do not fit the data or each other.

use ndarray::ArrayD;

use super::{Background, Deconvolution};
use crate::error::{Error, require};

impl Deconvolution {
    /// `outer` holds the axes that are solved separately.
    pub(super) fn check(&self, shape: &[usize], outer: &[usize]) -> Result<(), Error> {
        self.check_shapes(shape, outer)?;
        self.check_noise()?;
        self.check_prior(shape.len() - outer.len())?;
        match self.background {
            Background::Level(level) => {
                require!(level.is_finite(), "the background must be finite");
            }
            Background::Uneven(width) => {
                require!(width.is_none_or(|width| width > 0.0), "the background's width must be positive");
                require!(!self.poisson, "poisson needs a constant background; give a gain of 1 in its place");
            }
            Background::Estimated => {}
        }
        require!(self.saturation.is_none_or(|level| !level.is_nan()), "the saturation must be a number");
        for (asked, name) in [(self.nonnegative == Some(true), "nonnegative"), (self.poisson, "poisson")] {
            require!(!asked || self.in_pixels(), "{name} needs the pixel basis; drop one of the two");
        }
        require!(
            !self.poisson || self.nonnegative != Some(false),
            "poisson needs a nonnegative scene; drop one of the two"
        );
        Ok(())
    }

    /// The same for a window of the data and of their variance.
    pub(super) fn check_values(
        &self,
        data: &ArrayD<f64>,
        variance: Option<&ArrayD<f64>>,
    ) -> Result<(), Error> {
        require!(
            !self.poisson || !data.iter().any(|&count| count < 0.0),
            "poisson needs counts of 0 or more; for data with read noise, give a gain in its place"
        );
        let Some(variance) = variance else { return Ok(()) };
        require!(
            !variance.iter().zip(data).any(|(&variance, value)| variance <= 0.0 && !value.is_nan()),
            "the variance must be positive; make it infinite to leave a pixel out"
        );
        require!(
            self.noise.is_none() && self.gain.is_none(),
            "a variance replaces the noise and the gain; drop one or the other"
        );
        require!(
            !self.poisson,
            "poisson takes the data for photon counts, so it has no gain or variance; drop one of the two"
        );
        Ok(())
    }

    fn check_shapes(&self, shape: &[usize], outer: &[usize]) -> Result<(), Error> {
        require!(!shape.contains(&0), "the data are empty: their shape is {shape:?}");
        for (name, axes) in [
            ("separate_axes", &self.separate_axes[..]),
            ("shared_axes", &self.shared_axes),
            ("channel_axis", self.channel_axis.as_slice()),
        ] {
            require!(
                axes.iter().all(|&axis| axis < shape.len()),
                "{name} is {axes:?} but the data have shape {shape:?}; count axes from 0"
            );
        }
        if let Some(axis) = self.channel_axis {
            require!(
                self.psfs.len() == shape[axis],
                "there are {} PSFs for {} channels; give one for each",
                self.psfs.len(),
                shape[axis]
            );
            require!(
                !self.shared_axes.contains(&axis),
                "channels with a PSF each cannot share a choice; take axis {axis} out of shared_axes"
            );
        }
        for psf in &self.psfs {
            require!(
                psf.values().ndim() + outer.len() == shape.len(),
                "the PSF has shape {:?} and the data {shape:?}; the PSF needs one axis for each of the data's that \
                 is not among separate_axes",
                psf.values().shape()
            );
        }
        let frame: Vec<usize> =
            (0..shape.len()).filter(|axis| !outer.contains(axis)).map(|a| shape[a]).collect();
        for grid in self.psfs.iter().filter_map(|psf| psf.grid_shape()) {
            require!(
                grid.iter().zip(&frame).all(|(cells, len)| cells <= len),
                "a grid of {grid:?} PSFs is finer than the image of {frame:?}; give fewer"
            );
        }
        let maps = [
            ("mask", self.mask.as_ref().map(|mask| mask.shape())),
            ("variance", self.variance.as_ref().map(|variance| variance.shape())),
        ];
        for (name, own) in maps {
            let own = own.unwrap_or(shape);
            require!(
                own == shape || own == frame,
                "the {name} has shape {own:?}; give it that of the data, {shape:?}, or of one frame, {frame:?}"
            );
        }
        Ok(())
    }

    fn check_prior(&self, axes: usize) -> Result<(), Error> {
        require!(
            !self.names_the_lasso() || (self.prior.is_none() && self.smoothing.is_none()),
            "lambda, lambda_ratio, l2, basis and debias name the plain Lasso, which has no prior or smoothing; drop \
             one or the other"
        );
        require!(
            self.smoothing.is_none_or(|factor| (1e-3..=1e3).contains(&factor)),
            "smoothing must lie between 0.001 and 1000; 2 is smoother and 0.5 sharper"
        );
        let is_spacing =
            |spacing: &Vec<f64>| spacing.len() == axes && spacing.iter().all(|d| *d > 0.0 && d.is_finite());
        require!(
            self.spacing.as_ref().is_none_or(is_spacing),
            "spacing needs a positive distance for each of the PSF's {axes} axes"
        );
        require!(
            !self.poisson || !self.prior.is_some_and(|prior| prior.is_extended() && prior.points > 0.0),
            "poisson cannot fit points beside extended light; give a gain of 1 in its place"
        );
        Ok(())
    }

    fn check_noise(&self) -> Result<(), Error> {
        if let Some(noise) = self.noise {
            require!(
                noise > 0.0 && noise.is_finite(),
                "noise is {noise}; give a positive standard deviation"
            );
        }
        if let Some(gain) = self.gain {
            require!(gain >= 0.0 && gain.is_finite(), "gain is {gain}; give 0 or more counts for a photon");
        }
        require!(
            !self.poisson || self.gain.is_none_or(|gain| gain == 1.0),
            "poisson takes the data for photon counts, so it has no gain; drop one of the two"
        );
        Ok(())
    }
}
