//! The operators between the unknowns, the scene and the recorded image.

use ndarray::{ArrayD, Slice};
use ssnal_operators::{Boundary, Operator, convolution, crop, dct, diagonal, identity, wavelet};

use super::{Basis, Deconvolution, Psf};
use crate::Error;

/// The share of the PSF on each side that may reach past the margin.
const MARGIN_TAIL: f64 = 0.005;
/// A margin is at most this share of its axis, or this many pixels if that is more. Only the haze of a
/// wide-field PSF reaches further, and the margin's last pixels stand in for it.
const WIDEST_MARGIN: (f64, usize) = (0.125, 8);
/// Lengths with this factor transform quickly.
const FFT_MULTIPLE: usize = 8;
/// A pixel is treated as at least this visible, which bounds its rescaling.
const LEAST_COVERAGE: f64 = 0.01;
/// The most wavelet levels, and the shortest approximation that they may leave.
const WAVELET_LEVELS: (usize, usize) = (5, 8);

pub struct Imaging {
    /// Pixels of the scene before and after the field of view, along each axis.
    pub margins: Vec<(usize, usize)>,
    /// From the scene with its margins to the recorded image, without its background.
    pub blur: Operator,
    /// From the unknowns of a Lasso to that image, and to the scene within the field of view.
    pub forward: Operator,
    pub scene: Operator,
    /// The penalty's weight for each of those unknowns, unless all are 1.
    pub weights: Option<ArrayD<f64>>,
}

impl Imaging {
    /// Without a boundary, the scene gets a margin of unknowns whose light reaches the image.
    pub fn new(model: &Deconvolution, shape: &[usize], psf: &Psf) -> Result<Self, Error> {
        let basis = model.basis.as_ref().unwrap_or(&Basis::Pixels);
        let Some(boundary) = model.boundary else {
            return Self::open(shape, psf, basis);
        };
        let scene = synthesis(shape, basis)?;
        let blur = convolution(shape, psf.values(), boundary)?;
        let forward = if *basis == Basis::Pixels { blur.clone() } else { blur.product(&scene)? };
        Ok(Self { margins: vec![(0, 0); shape.len()], blur, forward, scene, weights: None })
    }

    /// The field of view of values whose last axes have the margins.
    pub fn inside(&self, values: &ArrayD<f64>) -> ArrayD<f64> {
        let leading = values.ndim() - self.margins.len();
        let field = values.slice_each_axis(|axis| {
            let (before, after) =
                axis.axis.index().checked_sub(leading).map_or((0, 0), |axis| self.margins[axis]);
            Slice::from(before..axis.len - after)
        });
        field.to_owned()
    }

    fn open(shape: &[usize], psf: &Psf, basis: &Basis) -> Result<Self, Error> {
        let (mut starts, mut padded, mut hazy) = (Vec::new(), Vec::new(), false);
        for (axis, &len) in shape.iter().enumerate() {
            let widest = ((WIDEST_MARGIN.0 * len as f64) as usize).max(WIDEST_MARGIN.1);
            let (before, after) = psf.reach(axis, MARGIN_TAIL);
            hazy |= before.max(after) > widest;
            starts.push(before.min(widest));
            padded.push(before.min(widest) + len + after.min(widest));
        }
        // Haze from past the margin is unknown under any boundary. In a volume, letting it wrap around
        // makes the transforms a third of the size.
        let beyond = if hazy && shape.len() > 2 { Boundary::Periodic } else { Boundary::Zero };
        if beyond == Boundary::Periodic {
            padded.iter_mut().for_each(|len| *len = len.next_multiple_of(FFT_MULTIPLE));
        }
        let ends: Vec<usize> =
            (0..shape.len()).map(|axis| padded[axis] - shape[axis] - starts[axis]).collect();
        let crop = crop(&padded, &starts, &ends)?;
        let record = |kernel: &ArrayD<f64>| crop.product(&convolution(&padded, kernel, beyond)?);

        let (synthesis, weights) = if *basis == Basis::Pixels {
            // Both penalties count a pixel by the share c of its light that is recorded; otherwise light
            // from outside would pile up on the border. With x = u/√c they become λ√c|u| + (μ/2)u².
            let coverage = record(&psf.values().abs())?.apply_adjoint_array(&ArrayD::ones(shape))?;
            let weights = coverage.mapv(|share| share.clamp(LEAST_COVERAGE, 1.0).sqrt());
            (diagonal(&weights.recip())?, Some(weights))
        } else {
            (synthesis(&padded, basis)?, None)
        };
        let blur = record(psf.values())?;
        let (forward, scene) = (blur.product(&synthesis)?, crop.product(&synthesis)?);
        Ok(Self { margins: starts.into_iter().zip(ends).collect(), blur, forward, scene, weights })
    }
}

fn synthesis(shape: &[usize], basis: &Basis) -> Result<Operator, Error> {
    Ok(match basis {
        Basis::Pixels => identity(shape)?,
        Basis::Dct => dct(shape)?.adjoint(),
        Basis::Wavelet(name) => {
            let longest = shape.iter().max().map_or(0, |len| len / WAVELET_LEVELS.1);
            let levels =
                longest.checked_ilog2().map_or(1, |levels| (levels as usize).clamp(1, WAVELET_LEVELS.0));
            wavelet(shape, name, levels)?.adjoint()
        }
    })
}
