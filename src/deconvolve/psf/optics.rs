//! The PSF of a microscope, by the scalar model of Gibson and Lanni, *Experimental test of an analytical model
//! of aberration in an oil-immersion objective lens used in three-dimensional light microscopy* (1992).
//!
//! At distance `r` from the axis and defocus `z`, the intensity is `|∫₀¹ J₀(k NA r ρ) exp(i k W) ρ dρ|²` with the
//! path difference `W = depth · √(nₛ² − NA² ρ²) + z · √(nᵢ² − NA² ρ²)`. Coverslip and immersion medium are taken
//! to be those that the objective was designed for.

use std::f64::consts::{PI, TAU};

use ndarray::{Array2, Array3, Axis};
use num_complex::Complex64;

use super::radial::{AIRY_HALF, AIRY_REACH, AIRY_ZERO, furthest, on_pixels};
use super::{MAX_LEN, Psf};
use crate::error::{Error, require};

/// Air, water, silicone oil and oil: the largest NA that each is assumed for, and its index.
const MEDIA: [(f64, f64); 4] = [(0.95, 1.0), (1.27, 1.333), (1.35, 1.405), (f64::INFINITY, 1.515)];
/// Wavelengths in nanometres. One outside was given in another unit.
const WAVELENGTHS: (f64, f64) = (100.0, 20_000.0);
/// A volume reaches this many axial zeros from the focus, where the axis is 10⁻³ as bright: wide field, confocal.
const AXIAL_REACH: (f64, f64) = (10.0, 4.0);
/// A confocal PSF reaches this many Airy radii sideways.
const CONFOCAL_REACH: f64 = 4.0;
/// The tangent of the steepest ray that a wide-field volume is made wide enough for.
const STEEPEST_RAY: f64 = 1.7;
/// Entries of a radial table within one Airy radius, which holds linear interpolation to 10⁻³ of the peak.
const STEPS_PER_RADIUS: f64 = 40.0;
/// Nodes of the pupil integral: at least, and for each radian that its integrand turns.
const NODES: (f64, f64) = (400.0, 3.0);
/// Products in the pupil integrals, which take about a nanosecond each.
const MOST_WORK: f64 = 3e10;
/// Planes tried in the search for the best focus.
const FOCUS_TRIALS: usize = 400;

/// A fluorescence microscope, from which a PSF is computed. All lengths are in nanometres.
///
/// ```
/// let optics = ssnal::Optics::widefield(1.4, 520.0).sample_index(1.33).depth(5000.0);
/// assert_eq!(optics.shape(&[21, 33, 33]).psf(&[200.0, 65.0, 65.0])?.values().shape(), [21, 33, 33]);
/// # Ok::<(), ssnal::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Optics {
    confocal: bool,
    na: f64,
    wavelength: f64,
    immersion_index: f64,
    sample_index: Option<f64>,
    depth: f64,
    excitation: Option<f64>,
    pinhole: Option<f64>,
    shape: Option<Vec<usize>>,
}

impl Optics {
    /// A wide-field microscope of this numerical aperture, at this wavelength of emission.
    pub fn widefield(na: f64, wavelength: f64) -> Self {
        Self {
            confocal: false,
            na,
            wavelength,
            immersion_index: MEDIA.iter().find(|medium| na <= medium.0).map_or(1.0, |medium| medium.1),
            sample_index: None,
            depth: 0.0,
            excitation: None,
            pinhole: None,
            shape: None,
        }
    }

    /// A confocal microscope: the PSF of the excitation, times that of the emission summed over the pinhole.
    pub fn confocal(na: f64, wavelength: f64) -> Self {
        Self { confocal: true, ..Self::widefield(na, wavelength) }
    }

    /// The refractive index of the immersion medium. By default it is that of air up to an NA of 0.95, of water
    /// up to 1.27, of silicone oil up to 1.35, and else 1.515.
    pub fn immersion_index(self, immersion_index: f64) -> Self {
        Self { immersion_index, ..self }
    }

    /// The refractive index of the sample. By default it is that of the immersion medium.
    pub fn sample_index(self, index: f64) -> Self {
        Self { sample_index: Some(index), ..self }
    }

    /// How far the point lies past the coverslip, which matters if the two indices differ. Default 0.
    pub fn depth(self, depth: f64) -> Self {
        Self { depth, ..self }
    }

    /// A confocal microscope's wavelength of excitation. By default it is that of the emission.
    pub fn excitation(self, wavelength: f64) -> Self {
        Self { excitation: Some(wavelength), ..self }
    }

    /// A confocal microscope's pinhole diameter in Airy units, `1.22 · wavelength / NA`. Default 1.
    pub fn pinhole(self, diameter: f64) -> Self {
        Self { pinhole: Some(diameter), ..self }
    }

    /// The PSF's shape. By default it reaches to where a thousandth of the peak is left.
    pub fn shape(self, shape: &[usize]) -> Self {
        Self { shape: Some(shape.into()), ..self }
    }

    /// The PSF on pixels of this size: `[y, x]` for the plane of best focus, or `[z, y, x]` for a volume centred on
    /// it. Along z the objective moves into the sample. The light is summed over each pixel.
    pub fn psf(&self, pixel_size: &[f64]) -> Result<Psf, Error> {
        self.check(pixel_size)?;
        let shape = self.shape.clone().unwrap_or_else(|| self.default_shape(pixel_size));
        let lateral = pixel_size.len() - 2;
        let (planes, step) = if lateral == 0 { (1, 0.0) } else { (shape[0], pixel_size[0]) };
        let (sides, pixel) = ([0, 1].map(|a| shape[lateral + a]), [0, 1].map(|a| pixel_size[lateral + a]));
        let shortest = self.wavelength.min(self.excitation.unwrap_or(f64::INFINITY));
        let pinhole = self.pinhole.unwrap_or(1.0) * self.airy_radius(self.wavelength);
        let spacing = self.airy_radius(shortest) / STEPS_PER_RADIUS;
        let reach = furthest(sides, pixel) + if self.confocal { pinhole } else { 0.0 };
        let nodes = self.nodes(shortest, reach, planes as f64 * step);
        require!(
            shape.iter().map(|&len| len as f64).product::<f64>() <= MAX_LEN
                && (planes as f64 + 30.0) * (nodes + pinhole / spacing) * reach / spacing <= MOST_WORK,
            "a PSF of shape {shape:?} on pixels of {pixel_size:?} nm is too large to compute; all lengths are in \
             nanometres"
        );

        let focus = self.best_focus();
        let defocus: Vec<f64> =
            (0..planes).map(|z| focus - (z as f64 - (planes / 2) as f64) * step).collect();
        let radii: Vec<f64> = (0..(reach / spacing) as usize + 2).map(|i| i as f64 * spacing).collect();
        let mut table = self.intensities(self.wavelength, &defocus, &radii, nodes as usize);
        if self.confocal {
            let excitation = self.excitation.unwrap_or(self.wavelength);
            table = through_pinhole(&table, pinhole / spacing)
                * self.intensities(excitation, &defocus, &radii, nodes as usize);
        }
        let width = 2.0 * AIRY_HALF / AIRY_ZERO * self.airy_radius(shortest);
        let mut values = Array3::zeros((planes, sides[0], sides[1]));
        for (mut plane, profile) in values.outer_iter_mut().zip(table.outer_iter()) {
            plane.assign(&on_pixels(sides, pixel, width, |radius| {
                let (index, part) = ((radius / spacing) as usize, (radius / spacing).fract());
                (1.0 - part) * profile[index] + part * profile[index + 1]
            }));
        }
        if lateral == 0 { Psf::new(values.index_axis(Axis(0), 0)) } else { Psf::new(&values) }
    }

    fn check(&self, pixel_size: &[f64]) -> Result<(), Error> {
        let (na, immersion) = (self.na, self.immersion_index);
        require!(
            na > 0.0 && na < immersion && immersion.is_finite(),
            "the NA is {na}; it must be positive and below the immersion medium's index, which is {immersion}"
        );
        for wavelength in [self.wavelength, self.excitation.unwrap_or(self.wavelength)] {
            require!(
                (WAVELENGTHS.0..=WAVELENGTHS.1).contains(&wavelength),
                "a wavelength is {wavelength}; give it in nanometres, such as 520"
            );
        }
        require!((1.0..f64::INFINITY).contains(&self.sample()), "the sample's index must be 1 or more");
        require!((0.0..f64::INFINITY).contains(&self.depth), "the depth must be 0 or more nanometres");
        require!(
            self.confocal || (self.excitation.is_none() && self.pinhole.is_none()),
            "only a confocal microscope has an excitation wavelength and a pinhole in its PSF"
        );
        require!(self.pinhole.is_none_or(|size| size >= 0.0), "the pinhole must be 0 or more Airy units");
        require!(
            matches!(pixel_size.len(), 2 | 3) && pixel_size.iter().all(|size| (1.0..1e9).contains(size)),
            "the pixel size is {pixel_size:?}; give it in nanometres, for Y and X or for Z, Y and X"
        );
        require!(
            self.shape.as_ref().is_none_or(|shape| shape.len() == pixel_size.len() && !shape.contains(&0)),
            "the PSF's shape needs a positive length for each of the {} pixel sizes",
            pixel_size.len()
        );
        Ok(())
    }

    fn sample(&self) -> f64 {
        self.sample_index.unwrap_or(self.immersion_index)
    }

    fn airy_radius(&self, wavelength: f64) -> f64 {
        AIRY_ZERO * wavelength / (TAU * self.na)
    }

    /// The cosine of the steepest ray in the immersion medium, times its index.
    fn steepest(&self) -> f64 {
        (self.immersion_index.powi(2) - self.na.powi(2)).sqrt()
    }

    /// How far the first axial zero lies from the focus.
    fn axial_zero(&self) -> f64 {
        self.wavelength / (self.immersion_index - self.steepest())
    }

    /// The defocus at which paraxial rays meet, and how far from it the mismatch spreads the focus of the others.
    fn paraxial_focus(&self) -> (f64, f64) {
        let focus = -self.depth * self.immersion_index / self.sample();
        (focus, (focus + self.depth).abs() * 2.0)
    }

    fn default_shape(&self, pixel_size: &[f64]) -> Vec<usize> {
        let (radius, spread) = (self.airy_radius(self.wavelength), self.paraxial_focus().1);
        let axial = spread + self.axial_zero() * if self.confocal { AXIAL_REACH.1 } else { AXIAL_REACH.0 };
        let cone = if pixel_size.len() == 3 { axial } else { spread };
        let lateral = if self.confocal {
            (CONFOCAL_REACH + self.pinhole.unwrap_or(1.0)) * radius
        } else {
            (AIRY_REACH * radius).max(cone * (self.na / self.steepest()).min(STEEPEST_RAY))
        };
        let reaches = &[axial, lateral, lateral][3 - pixel_size.len()..];
        let len = |(reach, size): (&f64, &f64)| 2 * (reach / size).min(MAX_LEN).ceil() as usize + 1;
        reaches.iter().zip(pixel_size).map(len).collect()
    }

    /// Enough nodes for the pupil integral out to this radius and this far from the focus.
    fn nodes(&self, wavelength: f64, radius: f64, defocus: f64) -> f64 {
        let path = self.na * radius + self.immersion_index * (defocus + 2.0 * self.paraxial_focus().1);
        NODES.0 + NODES.1 * TAU * path / wavelength
    }

    /// The defocus at which the axis is brightest.
    fn best_focus(&self) -> f64 {
        let (paraxial, spread) = self.paraxial_focus();
        let place = |trial: usize| paraxial + spread * (2.0 * trial as f64 / FOCUS_TRIALS as f64 - 1.0);
        let trials: Vec<f64> = (0..=FOCUS_TRIALS).map(place).collect();
        let nodes = self.nodes(self.wavelength, 0.0, spread) as usize;
        let on_axis = self.intensities(self.wavelength, &trials, &[0.0], nodes);
        trials.iter().zip(&on_axis).max_by(|a, b| a.1.total_cmp(b.1)).map_or(paraxial, |best| *best.0)
    }

    /// The intensity at each defocus (rows) and radius (columns), by the midpoint rule.
    fn intensities(&self, wavelength: f64, defocus: &[f64], radii: &[f64], nodes: usize) -> Array2<f64> {
        let wavenumber = TAU / wavelength;
        let apertures: Vec<f64> = (0..nodes).map(|j| self.na * (j as f64 + 0.5) / nodes as f64).collect();
        // Past the critical angle the root is imaginary, and the wave dies away with depth.
        let cosine = |index: f64, aperture: f64| Complex64::from(index * index - aperture * aperture).sqrt();
        let pupil = Array2::from_shape_fn((defocus.len(), nodes), |(plane, j)| {
            let path = self.depth * cosine(self.sample(), apertures[j])
                + defocus[plane] * cosine(self.immersion_index, apertures[j]);
            (Complex64::I * wavenumber * path).exp() * apertures[j] / nodes as f64
        });
        let mut table = Array2::zeros((defocus.len(), radii.len()));
        for (mut column, radius) in table.columns_mut().into_iter().zip(radii) {
            let bessel: Vec<f64> = apertures.iter().map(|a| libm::j0(wavenumber * a * radius)).collect();
            for (intensity, waves) in column.iter_mut().zip(pupil.rows()) {
                *intensity =
                    waves.iter().zip(&bessel).map(|(wave, j0)| wave * j0).sum::<Complex64>().norm_sqr();
            }
        }
        table
    }
}

/// Sums each row's radial profile over a disc of this radius, in table steps, about each of its distances.
fn through_pinhole(table: &Array2<f64>, pinhole: f64) -> Array2<f64> {
    if pinhole < 1.0 {
        return table.clone();
    }
    let mut summed = Array2::zeros(table.dim());
    for (centre, mut column) in summed.columns_mut().into_iter().enumerate() {
        let distance = (centre as f64).max(f64::EPSILON);
        // The area that the pinhole shares with a disc about the axis.
        let shared = |radius: f64| {
            let segment = |own: f64, other: f64| {
                let cosine = (distance * distance + own * own - other * other) / (2.0 * distance * own);
                let angle = cosine.clamp(-1.0, 1.0).acos();
                own * own * (angle - 0.5 * (2.0 * angle).sin())
            };
            if distance <= (radius - pinhole).abs() || radius <= 0.0 {
                PI * radius.clamp(0.0, pinhole).powi(2)
            } else {
                segment(radius, pinhole) + segment(pinhole, radius)
            }
        };
        let reach = pinhole as usize + 2;
        for ring in centre.saturating_sub(reach)..table.ncols().min(centre + reach) {
            column.scaled_add(shared(ring as f64 + 0.5) - shared(ring as f64 - 0.5), &table.column(ring));
        }
    }
    summed
}
