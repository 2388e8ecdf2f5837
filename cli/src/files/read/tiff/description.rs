//! The axes and pixel size that ImageJ and tifffile put in a TIFF's description.

use anyhow::{Context, Result};

use super::page::Page;
use crate::files::metadata::Step;
use crate::files::{Calibration, UNNAMED_AXIS};
use crate::limits::checked_len;

/// What a description says of one series of pages.
#[derive(Clone, Default)]
pub struct Description {
    /// The axes that the pages run over, slowest first, if the description gives them.
    pub stack: Option<Vec<(char, usize)>>,
    /// The axes within a page, if they are other than rows, columns and colours.
    pub within: Option<Vec<(char, usize)>>,
    pub calibration: Calibration,
    /// The unit of the vertical resolution, if it is not that of the horizontal.
    pub y_unit: Option<String>,
    /// Whether planes without a page of their own may follow the first.
    pub contiguous: bool,
    /// Whether the samples are 16-bit integers with a sign, which ImageJ stores with an offset.
    pub signed: bool,
    pub note: Option<String>,
}

impl Description {
    /// How many pages the description promises.
    pub fn planes(&self) -> Result<Option<usize>> {
        self.stack
            .as_ref()
            .map(|axes| checked_len(&axes.iter().map(|axis| axis.1).collect::<Vec<_>>()))
            .transpose()
    }

    /// The axes of `planes` such pages. Those of length one are left out, but for rows and columns.
    pub fn axes(&self, planes: usize, page: &Page) -> (String, Vec<usize>) {
        let mut axes = self.stack.clone().unwrap_or(vec![(UNNAMED_AXIS, planes)]);
        axes.extend(self.within.clone().unwrap_or_else(|| {
            let (rows, columns, samples) = (('Y', page.height), ('X', page.width), ('C', page.samples));
            if page.planar { vec![samples, rows, columns] } else { vec![rows, columns, samples] }
        }));
        axes.retain(|&(letter, length)| length > 1 || "YX".contains(letter));
        let mut letters = String::new();
        for &(letter, _) in &axes {
            letters.push(if letters.contains(letter) { UNNAMED_AXIS } else { letter });
        }
        (letters, axes.into_iter().map(|axis| axis.1).collect())
    }

    /// The description's calibration, completed from the resolution tags.
    pub fn calibration(&self, tags: Calibration) -> Calibration {
        let mut own = self.calibration.clone();
        let from_a_screen = own.unit.as_deref().is_none_or(|unit| unit == "inch") && {
            Calibration { unit: own.unit.clone().or(tags.unit.clone()), ..tags.clone() }.is_nominal()
        };
        if own.x.is_none() && (own.unit.is_some() || tags.unit.is_some()) && !from_a_screen {
            own = Calibration { unit: own.unit.or(tags.unit), x: tags.x, y: tags.y, ..own };
            own.own_units.extend(own.y.zip(self.y_unit.clone()).map(|(size, unit)| Step {
                axis: 'Y',
                size,
                unit,
            }));
        }
        for step in own.own_units.clone() {
            own.convert(&step);
        }
        own
    }

    pub fn imagej(text: &str, page: &Page) -> Result<Self> {
        let value =
            |key: &str| text.lines().find_map(|line| Some(line.strip_prefix(key)?.strip_prefix('=')?.trim()));
        let count = |key| {
            value(key).map(str::parse::<usize>).transpose().context("the ImageJ description is damaged")
        };
        let mut stack = Vec::new();
        for (letter, key) in [('T', "frames"), ('Z', "slices"), ('C', "channels")] {
            stack.extend(count(key)?.map(|length| (letter, length)));
        }
        // The order names the fastest axis first.
        let order = value("order").filter(|&order| order != "default").unwrap_or("czt").to_uppercase();
        stack.sort_by_key(|axis| std::cmp::Reverse(order.find(axis.0).unwrap_or(usize::MAX)));
        // The channels of an RGB stack are the samples of its pages.
        let others =
            stack.iter().filter(|axis| axis.0 != 'C').fold(1, |planes, axis| axis.1.saturating_mul(planes));
        if page.samples > 1
            && count("channels")? == Some(page.samples)
            && count("images")?.is_none_or(|images| images == others)
        {
            stack.retain(|axis| axis.0 != 'C');
        }
        if stack.is_empty() {
            stack.extend(count("images")?.map(|length| (UNNAMED_AXIS, length)));
        }

        let unit = |key| value(key).map(unescape);
        let (z, interval) = (positive(value("spacing")), positive(value("finterval")));
        let own_units = [('Z', z, "zunit"), ('T', interval, "tunit")]
            .into_iter()
            .filter_map(|(axis, size, key)| Some(Step { axis, size: size?, unit: unit(key)? }))
            .collect();
        let function = ["cf", "c0", "c1"].map(|key| value(key).and_then(|number| number.parse::<f64>().ok()));
        let signed = function == [Some(0.0), Some(-32768.0), Some(1.0)] && page.stored()?.name == "uint16";
        let note = "ImageJ's calibration of the values was not applied; the stored values were read";
        Ok(Self {
            stack: Some(stack).filter(|stack| !stack.is_empty()),
            calibration: Calibration { unit: unit("unit"), z, interval, own_units, ..Calibration::default() },
            y_unit: unit("yunit"),
            contiguous: true,
            signed,
            note: (function[0].is_some() && !signed).then(|| note.into()),
            ..Self::default()
        })
    }

    /// `{"shape": [...], "axes": "..."}`, whose last axes make up a page.
    pub fn tifffile(text: &str, page: &Page) -> Option<Self> {
        let json: serde_json::Value = serde_json::from_str(text).ok()?;
        let shape: Vec<usize> = serde_json::from_value(json["shape"].clone()).ok()?;
        let stated = json["axes"].as_str().unwrap_or("").to_uppercase();
        let letters = stated.chars().map(|letter| match letter {
            'T' | 'C' | 'Z' | 'Y' | 'X' => letter,
            'S' if !stated.contains('C') => 'C',
            _ => UNNAMED_AXIS,
        });
        let page_len = Some(page.height * page.width * page.samples);
        let len = |shape: &[usize]| shape.iter().try_fold(1_usize, |len, &length| len.checked_mul(length));
        let outer = (0..shape.len()).find(|&split| len(&shape[split..]) == page_len)?;
        let mut stack: Vec<_> =
            letters.chain(std::iter::repeat(UNNAMED_AXIS)).zip(shape.iter().copied()).collect();
        let within = stack.split_off(outer);
        let is_stated = stated.chars().count() == shape.len() && stated.contains('X');
        Some(Self {
            // A file written one page at a time describes each page alone.
            stack: Some(stack).filter(|stack| !stack.is_empty()),
            within: is_stated.then_some(within),
            contiguous: json["truncated"] == true,
            ..Self::default()
        })
    }
}

pub fn positive(text: Option<&str>) -> Option<f64> {
    text?.parse().ok().filter(|value: &f64| *value > 0.0 && value.is_finite())
}

/// Undoes Java's escapes `\u00B5` and `\\`.
fn unescape(mut text: &str) -> String {
    let mut units = Vec::new();
    while let Some((plain, rest)) = text.split_once('\\') {
        units.extend(plain.encode_utf16());
        let code = rest.strip_prefix('u').and_then(|digits| u16::from_str_radix(digits.get(..4)?, 16).ok());
        units.push(code.unwrap_or(b'\\'.into()));
        text = if code.is_some() { &rest[5..] } else { rest.strip_prefix('\\').unwrap_or(rest) };
    }
    units.extend(text.encode_utf16());
    String::from_utf16_lossy(&units)
}
