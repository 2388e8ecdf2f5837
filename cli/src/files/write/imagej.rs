//! Writes a 32-bit float TIFF as an ImageJ hyperstack.

use std::fmt::Write as _;
use std::io::{Seek, Write};

use anyhow::{Result, ensure};
use ndarray::ArrayViewD;
use tiff::encoder::{Rational, TiffEncoder};
use tiff::tags::Tag;

use super::narrow;
use crate::files::{Array, UNNAMED_AXIS};

/// The order in which ImageJ stores a hyperstack, slowest first.
const ORDER: &str = "TZCYX";
/// An upper bound on the bytes that describe one page.
const PAGE_OVERHEAD: usize = 256;

/// For each letter of [`ORDER`], the axis of `array` that goes there.
pub fn hyperstack_axes(array: &Array) -> Result<[Option<usize>; 5]> {
    let mut letters: Vec<char> = array.axes.chars().collect();
    // A trace in time is one row of pixels.
    if !letters.contains(&'X') && !letters.contains(&'Y') {
        letters.iter_mut().filter(|letter| **letter == 'T').for_each(|letter| *letter = 'X');
    }
    for axis in (0..letters.len()).rev() {
        if letters[axis] == UNNAMED_AXIS {
            letters[axis] = "XYZTC".chars().find(|free| !letters.contains(free)).unwrap_or(UNNAMED_AXIS);
        }
    }
    let axes: [_; 5] =
        std::array::from_fn(|slot| letters.iter().position(|&letter| ORDER[slot..].starts_with(letter)));
    ensure!(axes.iter().flatten().count() == letters.len(), "a TIFF has at most five distinct axes");
    let length = |axis: &Option<usize>| axis.map_or(1, |axis| array.shape[axis]);
    let bytes = axes[..3].iter().map(length).product::<usize>()
        * (4 * length(&axes[3]) * length(&axes[4]) + PAGE_OVERHEAD);
    ensure!(bytes < u32::MAX as usize - 16 * PAGE_OVERHEAD, "ImageJ opens a TIFF of at most 4 GiB");
    Ok(axes)
}

pub fn write(file: &mut (impl Write + Seek), array: &Array) -> Result<()> {
    let axes = hyperstack_axes(array)?;
    let [frames, slices, channels, height, width] = axes.map(|axis| axis.map_or(1, |axis| array.shape[axis]));
    let order: Vec<usize> = axes.into_iter().flatten().collect();
    let view = ArrayViewD::from_shape(array.shape.clone(), &array.values)?.permuted_axes(order);
    let pixels = view.iter().map(|&value| narrow(value)).collect::<Result<Vec<f32>>>()?;
    let description = describe(array, [frames, slices, channels], &pixels)?;

    let mut encoder = TiffEncoder::new(file)?;
    let plane_bytes = u32::try_from(4 * height * width)?;
    let mut start = None;
    for page in 0..u32::try_from(frames * slices * channels)? {
        let mut directory = encoder.image_directory()?;
        // ImageJ reads only the first page's tags and expects all planes end to end.
        let start = match start {
            Some(start) => start,
            None => *start.insert(u32::try_from(directory.write_data(pixels.as_slice())?)?),
        };
        directory.write_tag(Tag::ImageWidth, u32::try_from(width)?)?;
        directory.write_tag(Tag::ImageLength, u32::try_from(height)?)?;
        directory.write_tag(Tag::RowsPerStrip, u32::try_from(height)?)?;
        directory.write_tag(Tag::StripOffsets, start + page * plane_bytes)?;
        directory.write_tag(Tag::StripByteCounts, plane_bytes)?;
        // One uncompressed 32-bit float sample a pixel, black at zero.
        for (tag, value) in [
            (Tag::SamplesPerPixel, 1_u16),
            (Tag::Compression, 1),
            (Tag::BitsPerSample, 32),
            (Tag::SampleFormat, 3),
            (Tag::PhotometricInterpretation, 1),
        ] {
            directory.write_tag(tag, value)?;
        }
        if page == 0 {
            directory.write_tag(Tag::ImageDescription, description.as_str())?;
            if let Some(x) = array.calibration.x {
                let y = array.calibration.written('Y').map_or(x, |(size, _)| size);
                directory.write_tag(Tag::XResolution, pixels_per_unit(x))?;
                directory.write_tag(Tag::YResolution, pixels_per_unit(y))?;
                directory.write_tag(Tag::ResolutionUnit, 1_u16)?;
            }
        }
        directory.finish()?;
    }
    Ok(())
}

fn describe(array: &Array, [frames, slices, channels]: [usize; 3], pixels: &[f32]) -> Result<String> {
    let mut text = format!("ImageJ=1.11a\nimages={}\n", frames * slices * channels);
    let stack = [("channels", channels), ("slices", slices), ("frames", frames)];
    for (key, length) in stack.into_iter().filter(|axis| axis.1 > 1) {
        writeln!(text, "{key}={length}")?;
    }
    if frames * slices * channels > 1 {
        text += "hyperstack=true\n";
    }
    if channels > 1 {
        text += "mode=composite\n";
    }
    let size = &array.calibration;
    let own_unit = |axis| size.written(axis).and_then(|(_, unit)| unit);
    let units = [
        ("unit", size.unit.as_deref()),
        ("yunit", own_unit('Y')),
        ("zunit", own_unit('Z')),
        ("tunit", own_unit('T')),
    ];
    for (key, unit) in units {
        unit.map_or(Ok(()), |unit| writeln!(text, "{key}={}", escape(unit)))?;
    }
    for (key, axis) in [("spacing", 'Z'), ("finterval", 'T')] {
        size.written(axis).map_or(Ok(()), |(step, _)| writeln!(text, "{key}={step}"))?;
    }
    // The range that ImageJ first displays.
    let (low, high) =
        pixels.iter().fold((f32::MAX, f32::MIN), |(low, high), &value| (low.min(value), high.max(value)));
    writeln!(text, "min={low:?}\nmax={high:?}")?;
    Ok(text)
}

/// ImageJ reads its description as Java properties: ASCII, in which a backslash starts an escape.
fn escape(text: &str) -> String {
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte @ b' '..=b'~') if byte != b'\\' => char::from(byte).to_string(),
        _ => format!("\\u{unit:04X}"),
    };
    text.encode_utf16().map(escape).collect()
}

/// The reciprocal of a pixel's size, as exactly as a TIFF fraction allows.
fn pixels_per_unit(size: f64) -> Rational {
    const LARGEST: f64 = 1e9;
    let denominator = 10_f64.powf((LARGEST * size).log10().floor()).clamp(1.0, LARGEST);
    Rational { n: (denominator / size).round().max(1.0) as u32, d: denominator as u32 }
}
