//! TIFF and BigTIFF: the pages' samples as stored.

mod description;
mod page;

use std::io::Cursor;

use anyhow::{Context, Result, bail, ensure};
use tiff::decoder::{Decoder, Limits, ifd::Value};
use tiff::tags::Tag;

use self::description::Description;
use self::page::{Page, UNCOMPRESSED, setting};
use crate::files::pages::reserve;
use crate::files::{Array, Calibration, UNNAMED_AXIS, decode_text};
use crate::limits::{check_claim, checked_len};

type Tiff<'a> = Decoder<Cursor<&'a [u8]>>;

/// The bit of `NewSubfileType` that marks a thumbnail.
const REDUCED_RESOLUTION: u32 = 1;

pub fn read(bytes: &[u8]) -> Result<Array> {
    let mut tiff = open(bytes)?;
    let page = Page::current(&mut tiff)?;
    let resolution = resolution(&mut tiff)?;
    let mut notes = Vec::from_iter(display_note(&mut tiff)?);
    let stored = page.stored()?;

    let (kept, total) = survey(&mut tiff, &page, bytes.len())?;
    if kept.len() < total {
        notes.push(format!("thumbnail pages skipped: {}", total - kept.len()));
    }
    let mut tiff = open(bytes)?;
    let description = description(&mut tiff, &page, kept.len())?.unwrap_or_else(|| {
        notes.push("the description is damaged, so its axes and pixel size were not used".into());
        Description::default()
    });
    let planes = description.planes().unwrap_or(kept.len());
    let len = checked_len(&[planes, page.height, page.width, page.samples])?;
    let mut values = Vec::new();
    if planes == kept.len() {
        reserve(&mut values, len);
        for index in kept {
            tiff.seek_to_image(index)?;
            page.decode(&mut tiff, &mut values).with_context(|| format!("page {} is damaged", index + 1))?;
        }
    } else if kept.len() == 1
        && description.contiguous
        && page.bits == 8 * stored.size
        && setting(&mut tiff, Tag::Compression)? == UNCOMPRESSED
    {
        // ImageJ describes only the first page of a very large stack, and the others follow it.
        let start =
            tiff.get_tag_u64_vec(Tag::StripOffsets)?.first().map_or(usize::MAX, |&start| start as usize);
        let data = bytes.get(start..).unwrap_or_default();
        check_claim(len * stored.size, data.len())?;
        stored.read(data, len, &mut values)?;
    } else {
        bail!(
            "the description claims {planes} planes and the file holds {}: it is cut short, or one of a set of \
             files, or several images; save the one stack in one file",
            kept.len()
        );
    }
    notes.extend(stored.rounding_note(&values));

    let mut axes = description.stack_axes(planes);
    axes.extend([('Y', page.height), ('X', page.width)]);
    let samples_axis = if axes.iter().any(|axis| axis.0 == 'C') { UNNAMED_AXIS } else { 'C' };
    if page.samples > 1 {
        axes.insert(axes.len() - if page.planar { 2 } else { 0 }, (samples_axis, page.samples));
    }
    let (axes, shape) = axes.into_iter().unzip();
    let calibration = description.calibration(resolution);
    Ok(Array { dtype: stored.name, axes, calibration, notes, ..Array::real(shape, values) })
}

fn open(bytes: &[u8]) -> Result<Tiff<'_>> {
    // Pixels go into our own buffers, so these bound only tags, which decode to 32 bytes a value.
    let mut limits = Limits::default();
    limits.decoding_buffer_size = bytes.len().saturating_mul(32);
    limits.ifd_value_size = bytes.len();
    Ok(Decoder::new(Cursor::new(bytes)).context("the TIFF is cut short or damaged")?.with_limits(limits))
}

/// The current page's description, or `None` if its text cannot be recovered.
fn description(tiff: &mut Tiff, page: &Page, pages: usize) -> Result<Option<Description>> {
    let parse = |text: &str| Description::parse(text, page.samples, page.height * page.width);
    let length = tiff.image_ifd().find_entry(Tag::ImageDescription).map_or(0, |entry| entry.count());
    if length == 0 {
        return Ok(Some(Description::default()));
    }
    // Asked for such a text, the `tiff` crate would print its error to the terminal.
    if length > tiff.inner().get_ref().len() as u64 {
        return Ok(None);
    }
    if let Ok(text) = tiff.get_tag_ascii_string(Tag::ImageDescription) {
        return parse(&text).map(Some);
    }
    // The format asks for ASCII, and some programs write the µ of a unit in a legacy code page.
    let mut bytes = vec![0; length as usize];
    let read = tiff.image_ifd().find_tag_bytes(Tag::ImageDescription, &mut bytes, 0);
    let recovered = read.ok().and_then(|_| parse(&decode_text(&bytes).ok()?).ok());
    Ok(recovered.filter(|description| description.planes().is_none_or(|planes| planes == pages)))
}

/// The pages that are not thumbnails and the count of all, once it is sure that the file can hold them.
fn survey(tiff: &mut Tiff, first: &Page, file_size: usize) -> Result<(Vec<usize>, usize)> {
    let (mut kept, mut total, mut claimed) = (Vec::new(), 0, 0);
    loop {
        let kind: u32 = tiff.find_tag_unsigned(Tag::NewSubfileType)?.unwrap_or(0);
        total += 1;
        if total == 1 || kind & REDUCED_RESOLUTION == 0 {
            ensure!(
                Page::current(tiff)? == *first,
                "page {total} differs from the first in size or type; save the one stack in a file of its own"
            );
            claimed += first.least_size(tiff).with_context(|| format!("page {total}"))?;
            check_claim(claimed, file_size)?;
            kept.push(total - 1);
        }
        if !tiff.more_images() {
            return Ok((kept, total));
        }
        tiff.next_image().with_context(|| format!("page {} is cut short or damaged", total + 1))?;
    }
}

/// What to tell the user if a viewer shows other values than the stored ones.
fn display_note(tiff: &mut Tiff) -> Result<Option<String>> {
    let note = match setting(tiff, Tag::PhotometricInterpretation)? {
        0 => "viewers show this image inverted; its stored values were read",
        1 | 2 => return Ok(None),
        3 => "the colour table was not applied; the stored values were read",
        6 => bail!("YCbCr colour is not read; save as RGB"),
        _ => "the channels are not red, green and blue; the stored values were read",
    };
    Ok(Some(note.into()))
}

/// The pixel size that the resolution tags give.
fn resolution(tiff: &mut Tiff) -> Result<Calibration> {
    let mut size = |tag| match tiff.find_tag(tag) {
        Ok(Some(Value::Rational(pixels, units))) if pixels > 0 && units > 0 => {
            Some(f64::from(units) / f64::from(pixels))
        }
        _ => None,
    };
    let (x, y) = (size(Tag::XResolution), size(Tag::YResolution));
    let unit = match tiff.find_tag_unsigned::<u16>(Tag::ResolutionUnit)? {
        Some(2) => Some("inch".into()),
        Some(3) => Some("cm".into()),
        _ => None,
    };
    Ok(Calibration { unit, x, y, ..Calibration::default() })
}
