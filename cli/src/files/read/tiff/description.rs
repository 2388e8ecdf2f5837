//! The axes and pixel size that ImageJ, OME and tifffile put in a TIFF's description.

use anyhow::{Context, Result, ensure};

use crate::files::{Calibration, UNNAMED_AXIS};
use crate::limits::checked_len;

/// The XML parser recurses, and OME nests about ten deep.
const MAX_XML_DEPTH: usize = 64;

#[derive(Default)]
pub struct Description {
    /// The axes that the pages run over, slowest first, if the description gives them.
    stack: Option<Vec<(char, usize)>>,
    calibration: Calibration,
    /// Whether planes without a page of their own may follow the first.
    pub contiguous: bool,
}

impl Description {
    /// Reads the description of a file whose pages have `pixels` pixels of `samples` samples.
    pub fn parse(text: &str, samples: usize, pixels: usize) -> Result<Self> {
        let description = if text.starts_with("ImageJ=") {
            Self::imagej(text).context("the ImageJ description is damaged")?
        } else if text.contains("<OME") || text.contains(":OME") {
            Self::ome(text, samples).context("the OME description cannot be used")?
        } else {
            Self::tifffile(text, samples * pixels).unwrap_or_default()
        };
        checked_len(&description.stack.iter().flatten().map(|axis| axis.1).collect::<Vec<_>>())?;
        Ok(description)
    }

    /// How many pages the description promises.
    pub fn planes(&self) -> Option<usize> {
        self.stack.as_ref().map(|axes| axes.iter().map(|axis| axis.1).product())
    }

    /// The axes longer than one that `planes` pages run over.
    pub fn stack_axes(&self, planes: usize) -> Vec<(char, usize)> {
        let axes = self.stack.clone().unwrap_or(vec![(UNNAMED_AXIS, planes)]);
        axes.into_iter().filter(|axis| axis.1 > 1).collect()
    }

    /// The description's calibration, completed from the resolution tags.
    pub fn calibration(self, tags: Calibration) -> Calibration {
        let own = self.calibration;
        match (own.x, own.unit.clone().or(tags.unit)) {
            (None, unit @ Some(_)) => Calibration { unit, x: tags.x, y: tags.y, ..own },
            _ => own,
        }
    }

    fn imagej(text: &str) -> Result<Self> {
        let value =
            |key: &str| text.lines().find_map(|line| Some(line.strip_prefix(key)?.strip_prefix('=')?.trim()));
        let count = |key| value(key).map(str::parse::<usize>).transpose();
        let mut stack = Vec::new();
        for (letter, key) in [('T', "frames"), ('Z', "slices"), ('C', "channels")] {
            stack.extend(count(key)?.map(|length| (letter, length)));
        }
        if stack.is_empty() {
            stack.extend(count("images")?.map(|length| (UNNAMED_AXIS, length)));
        }
        let calibration = Calibration {
            unit: value("unit").map(|unit| unit.replace("\\u00B5", "µ").replace("\\u00b5", "µ")),
            z: positive(value("spacing")),
            interval: seconds(value("finterval"), value("tunit")),
            ..Calibration::default()
        };
        Ok(Self { stack: Some(stack).filter(|stack| !stack.is_empty()), calibration, contiguous: true })
    }

    fn ome(text: &str, samples: usize) -> Result<Self> {
        ensure!(xml_depth(text) <= MAX_XML_DEPTH, "it nests deeper than the limit of {MAX_XML_DEPTH}");
        let document = roxmltree::Document::parse(text.trim())?;
        let Some(pixels) = document.descendants().find(|node| node.tag_name().name() == "Pixels") else {
            return Ok(Self::default());
        };
        let order = pixels.attribute("DimensionOrder").and_then(|order| order.strip_prefix("XY"));
        let mut stack = Vec::new();
        for letter in
            order.filter(|order| order.len() == 3).context("DimensionOrder is missing")?.chars().rev()
        {
            let size = pixels.attribute(format!("Size{letter}").as_str()).filter(|_| "ZCT".contains(letter));
            let size: usize = size.with_context(|| format!("Size{letter} is missing"))?.parse()?;
            stack.push((letter, if letter == 'C' { size.div_ceil(samples) } else { size }));
        }
        for data in pixels.children().filter(|node| node.tag_name().name() == "TiffData") {
            let number = |key: &str| data.attribute(key).map_or(Ok(0), str::parse::<usize>);
            let mut page = 0_usize;
            for &(letter, size) in &stack {
                page = page.saturating_mul(size).saturating_add(number(&format!("First{letter}"))?);
            }
            ensure!(
                page == number("IFD")?,
                "its planes are spread over several files or stored out of order; save the stack in one file"
            );
        }
        let unit_of = |letter| pixels.attribute(format!("PhysicalSize{letter}Unit").as_str()).unwrap_or("µm");
        let size = |letter| {
            let size = positive(pixels.attribute(format!("PhysicalSize{letter}").as_str()))?;
            let (own, common) = (unit_of(letter), unit_of('X'));
            Some(if own == common { size } else { size * metres(own)? / metres(common)? })
        };
        let calibration = Calibration {
            unit: size('X').map(|_| unit_of('X').into()),
            x: size('X'),
            y: size('Y'),
            z: size('Z'),
            interval: seconds(pixels.attribute("TimeIncrement"), pixels.attribute("TimeIncrementUnit")),
        };
        Ok(Self { stack: Some(stack), calibration, contiguous: false })
    }

    /// `{"shape": [...], "axes": "..."}`, whose last axes make up a page of `page_len` values.
    fn tifffile(text: &str, page_len: usize) -> Option<Self> {
        let json: serde_json::Value = serde_json::from_str(text).ok()?;
        let shape: Vec<usize> = serde_json::from_value(json["shape"].clone()).ok()?;
        let letters = json["axes"].as_str().unwrap_or("").chars();
        let letters = letters.map(|letter| if "TCZ".contains(letter) { letter } else { UNNAMED_AXIS });
        checked_len(&shape).ok()?;
        let outer = (0..shape.len()).find(|&split| shape[split..].iter().product::<usize>() == page_len)?;
        // A file written one page at a time describes only its first.
        let stack: Vec<_> = letters.chain(std::iter::repeat(UNNAMED_AXIS)).zip(shape).take(outer).collect();
        let contiguous = json["truncated"] == true;
        (!stack.is_empty()).then(|| Self { stack: Some(stack), contiguous, ..Self::default() })
    }
}

/// An upper bound on how deep the elements nest.
fn xml_depth(text: &str) -> usize {
    let (mut depth, mut deepest) = (0_usize, 0);
    for tag in text.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!'])) {
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.trim_end().ends_with("/>") {
            depth += 1;
        }
        deepest = deepest.max(depth);
    }
    deepest
}

fn positive(text: Option<&str>) -> Option<f64> {
    text?.parse().ok().filter(|value: &f64| *value > 0.0 && value.is_finite())
}

fn metres(unit: &str) -> Option<f64> {
    let units = [("m", 1.0), ("cm", 1e-2), ("mm", 1e-3), ("µm", 1e-6), ("um", 1e-6), ("nm", 1e-9)];
    units.iter().find(|known| known.0 == unit).map(|known| known.1)
}

fn seconds(value: Option<&str>, unit: Option<&str>) -> Option<f64> {
    let scale = match unit.unwrap_or("s") {
        "s" | "sec" => 1.0,
        "ms" | "msec" => 1e-3,
        "min" => 60.0,
        "h" | "hr" => 3600.0,
        _ => return None,
    };
    Some(positive(value)? * scale)
}
