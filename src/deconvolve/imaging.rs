//! The operators between the unknowns, the scene and the recorded image.

use ndarray::{ArrayD, Slice};
use ssnal_operators::{Boundary, LinearOperator, Operator, crop, dct, diagonal, identity, wavelet};

use super::rough::Margins;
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
    pub margins: Margins,
    /// From the scene with its margins to the recorded image, without its background.
    pub blur: Operator,
    /// What `blur` assumes past the margins.
    beyond: Boundary,
    /// From that scene to the field of view, if there are margins.
    crop: Option<Operator>,
}

/// The unknowns of a Lasso.
pub struct Unknowns {
    /// From them to the recorded image, and to the scene within the field of view.
    pub forward: Operator,
    pub scene: Operator,
    /// The penalty's weight for each of them, unless all are 1.
    pub weights: Option<ArrayD<f64>>,
}

/// Without a boundary, the scene gets a margin of unknowns whose light reaches the image.
pub fn margins(model: &Deconvolution, shape: &[usize], psf: &Psf) -> Margins {
    surroundings(model, shape, psf).0
}

/// The margins, and the boundary past them.
fn surroundings(model: &Deconvolution, shape: &[usize], psf: &Psf) -> (Margins, Boundary) {
    if let Some(boundary) = model.boundary {
        return (vec![(0, 0); shape.len()], boundary);
    }
    let (mut margins, mut hazy) = (Vec::new(), false);
    for (axis, &len) in shape.iter().enumerate() {
        let widest = ((WIDEST_MARGIN.0 * len as f64) as usize).max(WIDEST_MARGIN.1);
        let (before, after) = psf.reach(axis, MARGIN_TAIL);
        hazy |= before.max(after) > widest;
        margins.push((before.min(widest), after.min(widest)));
    }
    if !hazy || shape.len() <= 2 {
        return (margins, Boundary::Zero);
    }
    // Haze from past the margin is unknown under any boundary. In a volume, letting it wrap around
    // makes the transforms a third of the size.
    for ((before, after), len) in margins.iter_mut().zip(shape) {
        *after = (*before + len + *after).next_multiple_of(FFT_MULTIPLE) - *before - len;
    }
    (margins, Boundary::Periodic)
}

impl Imaging {
    pub fn new(model: &Deconvolution, shape: &[usize], psf: &Psf) -> Result<Self, Error> {
        let (margins, beyond) = surroundings(model, shape, psf);
        let (starts, ends): (Vec<usize>, Vec<usize>) = margins.iter().copied().unzip();
        let padded: Vec<usize> =
            (0..shape.len()).map(|axis| starts[axis] + shape[axis] + ends[axis]).collect();
        let crop = model.boundary.is_none().then(|| crop(&padded, &starts, &ends)).transpose()?;
        let blur = psf.blur(&padded, Some(&margins), beyond)?;
        let blur = crop.as_ref().map_or(Ok(blur.clone()), |crop| crop.product(&blur))?;
        Ok(Self { margins, blur, beyond, crop })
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

    pub fn unknowns(&self, model: &Deconvolution, psf: &Psf) -> Result<Unknowns, Error> {
        let (padded, basis) = (self.blur.input_shape(), model.basis.as_ref().unwrap_or(&Basis::Pixels));
        let Some(crop) = &self.crop else {
            let scene = synthesis(padded, basis)?;
            let forward = if model.in_pixels() { self.blur.clone() } else { self.blur.product(&scene)? };
            return Ok(Unknowns { forward, scene, weights: None });
        };
        let (synthesis, weights) = if model.in_pixels() {
            // Both penalties count a pixel by the share c of its light that is recorded; otherwise light
            // from outside would pile up on the border. With x = u/√c they become λ√c|u| + (μ/2)u².
            let record = crop.product(&psf.magnitudes().blur(padded, Some(&self.margins), self.beyond)?)?;
            let coverage = record.apply_adjoint_array(&ArrayD::ones(crop.output_shape()))?;
            let weights = coverage.mapv_into(|share| share.clamp(LEAST_COVERAGE, 1.0).sqrt());
            (diagonal(&weights.recip())?, Some(weights))
        } else {
            (synthesis(padded, basis)?, None)
        };
        Ok(Unknowns { forward: self.blur.product(&synthesis)?, scene: crop.product(&synthesis)?, weights })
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
