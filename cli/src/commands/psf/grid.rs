//! The pixels that a PSF is made for.

use crate::files::{Array, Calibration};

pub const SPACE: &str = "ZYX";
const NANOMETRES_PER_MICROMETRE: f64 = 1e3;

/// The blurred axes of an image.
#[derive(Clone)]
pub struct Grid {
    pub letters: String,
    /// In nanometres, where it is known.
    pub pixel_size: Vec<Option<f64>>,
}

impl Grid {
    pub fn of(image: &Array, axes: &[usize]) -> Self {
        let letters: String = axes.iter().filter_map(|&axis| image.axes.chars().nth(axis)).collect();
        let Calibration { unit, x, y, z, .. } = &image.calibration;
        let size = |letter| match letter {
            'Z' => *z,
            'Y' => y.or(*x),
            'X' => *x,
            _ => None,
        };
        let scale = unit.as_deref().and_then(nanometres);
        let pixel_size = letters.chars().map(|letter| Some(size(letter)? * scale?)).collect();
        Self { letters, pixel_size }
    }

    pub fn unknown(rank: usize) -> Self {
        let letters = SPACE[SPACE.len().saturating_sub(rank)..].to_string();
        Self { pixel_size: vec![None; letters.len()], letters }
    }

    pub fn size_along(&self, letter: char) -> Option<f64> {
        self.pixel_size[self.letters.find(letter)?]
    }

    pub fn calibration(&self) -> Calibration {
        let [z, y, x] =
            ['Z', 'Y', 'X'].map(|letter| Some(self.size_along(letter)? / NANOMETRES_PER_MICROMETRE));
        Calibration { unit: x.map(|_| "µm".into()), x, y, z, ..Calibration::default() }
    }
}

/// The nanometres in a unit. Inches and centimetres are left out: they are mostly a printer's resolution.
fn nanometres(unit: &str) -> Option<f64> {
    match unit.to_lowercase().trim_end_matches('s') {
        "nm" | "nanometer" | "nanometre" => Some(1.0),
        "um" | "µm" | "μm" | "micron" | "micrometer" | "micrometre" => Some(NANOMETRES_PER_MICROMETRE),
        "mm" | "millimeter" | "millimetre" => Some(NANOMETRES_PER_MICROMETRE.powi(2)),
        _ => None,
    }
}
