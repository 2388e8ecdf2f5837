//! What a file says about its array, and an output passes on.

/// The pixel densities that programs write when they know no better, in dots per inch.
const NOMINAL_DPI: [f64; 14] = [1., 72., 75., 90., 96., 100., 120., 144., 150., 180., 200., 300., 350., 600.];
/// Per centimetre or metre those densities are rounded, as 72 is to 28.
const DPI_TOLERANCE: f64 = 0.015;

/// The physical size of a sample.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Calibration {
    /// The unit of `x`, `y` and `z`.
    pub unit: Option<String>,
    pub x: Option<f64>,
    pub y: Option<f64>,
    pub z: Option<f64>,
    /// Seconds between time points.
    pub interval: Option<f64>,
    /// Steps along `Y`, `Z` or `T` that are written in a unit of their own. If that unit cannot be
    /// converted, the axis has no size above.
    pub own_units: Vec<Step>,
}

/// The distance between samples along one axis.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub axis: char,
    pub size: f64,
    pub unit: String,
}

impl Calibration {
    /// Sets the step along `Y`, `Z` or `T`, converted to the common unit. Returns whether that was possible.
    pub fn convert(&mut self, step: &Step) -> bool {
        let (slot, factor) = match (step.axis, self.unit.as_deref()) {
            ('T', _) => (&mut self.interval, seconds(&step.unit)),
            (axis, common) => {
                let ratio = || Some(metres(&step.unit)? / metres(common?)?);
                let factor = if common == Some(&step.unit) { Some(1.0) } else { ratio() };
                (if axis == 'Y' { &mut self.y } else { &mut self.z }, factor)
            }
        };
        *slot = factor.map(|factor| step.size * factor);
        slot.is_some()
    }

    /// The step along `Y`, `Z` or `T` as an output gives it, with its unit if that is its own.
    pub fn written(&self, axis: char) -> Option<(f64, Option<&str>)> {
        let common = match axis {
            'Y' => self.y,
            'Z' => self.z,
            _ => self.interval,
        };
        let own = self.own_units.iter().find(|step| step.axis == axis);
        own.map(|step| (step.size, Some(step.unit.as_str()))).or(common.map(|size| (size, None)))
    }

    /// Whether the pixel size is only the resolution of a screen or a printer.
    pub fn is_nominal(&self) -> bool {
        let size = self.x.zip(self.unit.as_deref().and_then(metres));
        size.map(|(size, metres)| INCH / (size * metres))
            .is_some_and(|dpi| NOMINAL_DPI.iter().any(|nominal| (dpi / nominal - 1.0).abs() < DPI_TOLERANCE))
    }
}

const INCH: f64 = 0.0254;

/// The factor of an SI prefix, as a symbol or a word.
fn prefix(text: &str) -> Option<f64> {
    Some(match text {
        "" => 1.0,
        "k" | "kilo" => 1e3,
        "c" | "centi" => 1e-2,
        "m" | "milli" => 1e-3,
        "u" | "µ" | "μ" | "micro" => 1e-6,
        "n" | "nano" => 1e-9,
        "p" | "pico" => 1e-12,
        "f" | "femto" => 1e-15,
        _ => return None,
    })
}

/// The factor of `unit`, if it is one of `names` after a prefix.
fn prefixed(unit: &str, names: &[&str]) -> Option<f64> {
    names.iter().find_map(|name| prefix(unit.strip_suffix(name)?))
}

fn metres(unit: &str) -> Option<f64> {
    match unit {
        "micron" | "microns" => Some(1e-6),
        "\u{c5}" | "\u{212b}" | "angstrom" => Some(1e-10),
        "in" | "inch" | "inches" => Some(INCH),
        _ => prefixed(unit, &["m", "meter", "meters", "metre", "metres"]),
    }
}

fn seconds(unit: &str) -> Option<f64> {
    match unit {
        "min" | "minute" | "minutes" => Some(60.0),
        "h" | "hr" | "hour" | "hours" => Some(3600.0),
        "d" | "day" | "days" => Some(86400.0),
        _ => prefixed(unit, &["s", "sec", "second", "seconds"]),
    }
}

/// The text that goes with a trace from a table of two columns.
#[derive(Clone, Debug, Default)]
pub struct Labels {
    /// The names of the axis and the signal, if the table has a header.
    pub names: Vec<String>,
    /// The time or wavelength of each sample, once that column is told from the signal.
    pub axis: Vec<String>,
}

/// One line of a FITS header.
pub type Card = [u8; 80];

/// What a FITS output takes over from a FITS input.
#[derive(Clone, Debug, Default)]
pub struct FitsHeader {
    /// All cards but those that describe how the values were stored.
    pub cards: Vec<Card>,
    /// The extensions that hold lookup tables of the world coordinates, byte for byte.
    pub extensions: Vec<u8>,
}
