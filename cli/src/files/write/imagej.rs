//! Writes a 32-bit float TIFF as an ImageJ hyperstack.

use std::fmt::Write as _;
use std::io::{Seek, SeekFrom, Write};

use anyhow::{Context, Result, ensure};
use tiff::encoder::{Rational, TiffEncoder, TiffKind};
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
    let length = |axis: Option<usize>| axis.map_or(1, |axis| array.shape[axis]);
    ensure!(
        u32::try_from(length(axes[3]).max(length(axes[4]))).is_ok(),
        "a TIFF's sides are shorter than 2³² pixels"
    );
    Ok(axes)
}

/// Where the planes lie. ImageJ reads only the first page's tags, and expects all planes end to end.
struct Planes {
    start: u64,
    height: usize,
    width: usize,
    /// The planes that get a page.
    pages: usize,
}

/// Past 4 GiB only the first plane gets a page, as in ImageJ's own files. Only a plane that large needs BigTIFF.
pub fn write(file: &mut (impl Write + Seek), array: &Array) -> Result<()> {
    write_within(file, array, u32::MAX as usize)
}

/// `reach` is the largest offset of a classic TIFF.
pub fn write_within(file: &mut (impl Write + Seek), array: &Array, reach: usize) -> Result<()> {
    let axes = hyperstack_axes(array)?;
    let [frames, slices, channels, height, width] = axes.map(|axis| axis.map_or(1, |axis| array.shape[axis]));
    let order: Vec<usize> = axes.into_iter().flatten().collect();
    let mut range = (f32::MAX, f32::MIN);
    array.for_bands(&order, |band| {
        band.iter().try_for_each(|&value| {
            narrow(value).map(|value| range = (range.0.min(value), range.1.max(value)))
        })
    })?;
    let description = describe(array, [frames, slices, channels], range)?;

    let (count, plane_bytes) = (frames * slices * channels, 4 * height * width);
    let start =
        |pages: usize| ((pages + 2) * PAGE_OVERHEAD + description.len()).next_multiple_of(PAGE_OVERHEAD);
    let fits = |pages: usize| start(pages) + pages * plane_bytes <= reach;
    let pages = if fits(count) || !fits(1) { count } else { 1 };
    let planes = Planes { start: start(pages) as u64, height, width, pages };
    if fits(1) {
        write_pages(TiffEncoder::new(&mut *file)?, array, &planes, &description)?;
    } else {
        write_pages(TiffEncoder::new_big(&mut *file)?, array, &planes, &description)?;
    }
    let end = file.seek(SeekFrom::End(0))?;
    let padding = planes.start.checked_sub(end).context("the tags take more room than was left for them")?;
    file.write_all(&vec![0; padding as usize])?;
    array.for_bands(&order, |band| {
        Ok(band.iter().try_for_each(|&value| file.write_all(&(value as f32).to_ne_bytes()))?)
    })
}

fn write_pages<K: TiffKind>(
    mut encoder: TiffEncoder<impl Write + Seek, K>,
    array: &Array,
    planes: &Planes,
    description: &str,
) -> Result<()> {
    let (height, width) = (u32::try_from(planes.height)?, u32::try_from(planes.width)?);
    let plane_bytes = 4 * u64::from(height) * u64::from(width);
    for page in 0..planes.pages as u64 {
        let mut directory = encoder.image_directory()?;
        directory.write_tag(Tag::ImageWidth, width)?;
        directory.write_tag(Tag::ImageLength, height)?;
        directory.write_tag(Tag::RowsPerStrip, height)?;
        directory.write_tag(Tag::StripOffsets, K::convert_offset(planes.start + page * plane_bytes)?)?;
        directory.write_tag(Tag::StripByteCounts, K::convert_offset(plane_bytes)?)?;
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
            directory.write_tag(Tag::ImageDescription, description)?;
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

/// `low` and `high` are the range that ImageJ first displays.
fn describe(
    array: &Array,
    [frames, slices, channels]: [usize; 3],
    (low, high): (f32, f32),
) -> Result<String> {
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

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::write_within;
    use crate::files::read::parse_array;
    use crate::files::{Array, Selection};

    #[test]
    fn a_stack_or_a_plane_past_the_reach_of_offsets_reads_back() {
        let stack =
            Array { axes: "ZYX".into(), ..Array::real(vec![5, 30, 40], (0..6000).map(f64::from).collect()) };
        for (reach, version, pages) in [(usize::MAX, 42, 5), (8000, 42, 1), (4000, 43, 5)] {
            let mut file = Cursor::new(Vec::new());
            write_within(&mut file, &stack, reach).unwrap();
            assert_eq!(file.get_ref()[2] | file.get_ref()[3], version);
            let read = parse_array(file.get_ref(), &Selection::default()).unwrap();
            assert_eq!((&read.axes, &read.shape, &read.values), (&stack.axes, &stack.shape, &stack.values));
            let mut decoder = tiff::decoder::Decoder::new(Cursor::new(file.into_inner())).unwrap();
            assert_eq!(1 + std::iter::from_fn(|| decoder.next_image().ok()).count(), pages);
        }
    }
}
