//! TIFF and BigTIFF: the pages' samples as stored.

mod description;
mod ome;
mod page;
mod series;

use anyhow::{Context, Result, bail, ensure};
use tiff::decoder::{Decoder, Limits, ifd::Value};
use tiff::tags::Tag;

use self::page::{Page, UNCOMPRESSED, setting};
use self::series::Series;
use super::sink::Sink;
use super::source::Source;
use crate::files::{Array, Calibration, Selection, Spill};
use crate::limits::check_claim;

type Tiff = Decoder<Source>;

/// Samples that are read at a time from planes that lie end to end.
const BLOCK: usize = 1 << 16;

pub fn read(source: Source, selection: &Selection) -> Result<Array> {
    let mut tiff = open(source)?;
    let entries = series::survey(&mut tiff)?;
    tiff.seek_to_image(0)?;
    let series = series::choose(series::find(&mut tiff, &entries)?, &entries, selection)?;
    let description = &series.description;
    seek(&mut tiff, *series.pages.first().context("the description gives no page for this series")?)?;
    let page = Page::current(&mut tiff)?;
    let planes = description.planes()?.unwrap_or(series.pages.len());
    let (axes, shape) = description.axes(planes, &page);
    let (len, _) = Spill::judge(selection.spill.as_ref(), &shape)?;
    let calibration = description.calibration(resolution(&mut tiff)?);
    let mut notes = Vec::from_iter(display_note(&mut tiff)?.into_iter().chain(description.note.clone()));
    let thumbnails = entries.iter().filter(|entry| entry.thumbnail).count();
    notes.extend((thumbnails > 0).then(|| format!("thumbnail pages skipped: {thumbnails}")));

    let start = if planes == series.pages.len() {
        check_pages(&mut tiff, &page, &series.pages).map(|()| None)?
    } else {
        Some(contiguous_start(&mut tiff, &page, &series, planes, len)?)
    };
    let stored = page.stored()?;
    let dtype = if description.signed { "int16" } else { stored.name };
    let (mut sink, mut rounding) = (Sink::new(selection.spill.as_ref(), &shape, dtype)?, None);
    let mut put = |at: usize, values: &mut [f64]| {
        rounding = rounding.take().or_else(|| stored.rounding_note(values));
        if description.signed {
            values.iter_mut().for_each(|value| *value += f64::from(i16::MIN));
        }
        sink.put(at, values)
    };
    if let Some(start) = start {
        let (mut bytes, mut values) = (tiff.inner().part(start, len * stored.size)?, Vec::new());
        for at in (0..len).step_by(BLOCK) {
            values.clear();
            stored.read(&mut bytes, BLOCK.min(len - at), &mut values)?;
            put(at, &mut values)?;
        }
    }
    for (place, &index) in series.pages.iter().enumerate().filter(|_| start.is_none()) {
        seek(&mut tiff, index)?;
        page.decode(&mut tiff, index, &mut |at, values| put(place * (len / planes) + at, values))?;
    }
    notes.extend(rounding);
    Ok(sink.fill(Array { dtype, axes, calibration, notes, ..Array::real(shape, Vec::new()) }))
}

fn open(source: Source) -> Result<Tiff> {
    // Pixels go into our own buffers, so these bound only tags, which decode to 32 bytes a value.
    let mut limits = Limits::default();
    limits.decoding_buffer_size = source.len.saturating_mul(32);
    limits.ifd_value_size = source.len;
    Ok(Decoder::new(source).context("the TIFF is cut short or damaged")?.with_limits(limits))
}

fn seek(tiff: &mut Tiff, index: usize) -> Result<()> {
    tiff.seek_to_image(index)
        .with_context(|| format!("page {index} is followed by none: the file is cut short or damaged"))
}

/// Makes sure that the pages are alike and that the file can hold them.
fn check_pages(tiff: &mut Tiff, first: &Page, pages: &[usize]) -> Result<()> {
    let mut claimed = 0;
    for &index in pages {
        seek(tiff, index)?;
        ensure!(
            Page::current(tiff)? == *first,
            "page {} differs from the first in size or type; save the one stack in a file of its own",
            index + 1
        );
        claimed += first.least_size(tiff).with_context(|| format!("page {}", index + 1))?;
        check_claim(claimed, tiff.inner().len)?;
    }
    Ok(())
}

/// MetaMorph, and ImageJ for a very large stack, write the first page only, and the other planes follow it.
fn contiguous_start(
    tiff: &mut Tiff,
    page: &Page,
    series: &Series,
    planes: usize,
    len: usize,
) -> Result<usize> {
    let stored = page.stored()?;
    ensure!(
        series.pages.len() == 1 && series.description.contiguous,
        "the description claims {planes} planes and the file holds {}: it is cut short, or one of a set of \
         files, or several images; save the one stack in one file",
        series.pages.len()
    );
    ensure!(
        page.bits == 8 * stored.size && setting(tiff, Tag::Compression)? == UNCOMPRESSED,
        "the description claims {planes} planes in one compressed page, as in a MetaMorph stack, and those are \
         not read; save the stack as TIFF from Fiji"
    );
    let start = tiff.get_tag_u64_vec(Tag::StripOffsets)?.first().map_or(usize::MAX, |&start| start as usize);
    check_claim(len * stored.size, tiff.inner().len.saturating_sub(start))?;
    Ok(start)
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
