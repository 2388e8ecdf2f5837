//! PNG: grey, palette or colour, at any depth.

use std::io::BufReader;

use anyhow::{Context, Result, ensure};
use png::{ColorType, Decoder, Limits};

use super::binary::unpack_bits;
use super::source::Source;
use crate::files::{Array, Calibration};
use crate::limits::{MAX_EXPANSION, check_claim, checked_len};

const DAMAGED: &str = "the PNG is cut short or damaged";

pub fn read(source: Source) -> Result<Array> {
    let most = source.len * MAX_EXPANSION;
    // The default limit would refuse a row of over 64 MiB.
    let limit = Limits::default().bytes.max(most);
    let mut decoder = Decoder::new_with_limits(BufReader::new(source), Limits { bytes: limit });
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let mut reader = decoder.read_info().context(DAMAGED)?;
    let info = reader.info().clone();
    let (height, width, mut channels) =
        (info.height as usize, info.width as usize, info.color_type.samples());
    let len = checked_len(&[height, width, channels])?;
    let size = reader.output_buffer_size().context(DAMAGED)?;
    check_claim(size, most)?;

    let mut values = Vec::with_capacity(len);
    let mut pixels = vec![0; size];
    let frame = reader.next_frame(&mut pixels).context(DAMAGED)?;
    ensure!(frame.buffer_size() == size, DAMAGED);
    let depth = info.bit_depth as usize;
    for row in pixels.chunks(frame.line_size) {
        if depth == 16 {
            values.extend(row.as_chunks().0.iter().map(|&pair| f64::from(u16::from_be_bytes(pair))));
        } else {
            values.extend(unpack_bits(row, depth).take(width * channels));
        }
    }

    let mut notes = Vec::new();
    if info.color_type == ColorType::Indexed {
        let (colours, _) = info.palette.as_deref().context(DAMAGED)?.as_chunks::<3>();
        let used = values.iter().map(|&index| colours.get(index as usize)).collect::<Option<Vec<_>>>();
        let used = used.context("a pixel lies outside the palette")?;
        channels = if used.iter().all(|[red, green, blue]| red == green && green == blue) { 1 } else { 3 };
        values = used.iter().flat_map(|colour| &colour[..channels]).map(|&level| level.into()).collect();
    }
    if matches!(info.color_type, ColorType::GrayscaleAlpha | ColorType::Rgba) {
        notes.push("the last channel is the image's opacity".into());
    }
    if info.animation_control.is_some() {
        notes.push("only the first frame of this animation was read".into());
    }
    let metres =
        info.pixel_dims.filter(|dims| dims.unit == png::Unit::Meter && dims.xppu > 0 && dims.yppu > 0);
    let calibration = metres.map(|dims| Calibration {
        unit: Some("mm".into()),
        x: Some(1e3 / f64::from(dims.xppu)),
        y: Some(1e3 / f64::from(dims.yppu)),
        ..Calibration::default()
    });
    let calibration = calibration.filter(|size| !size.is_nominal()).unwrap_or_default();
    let rank = if channels == 1 { 2 } else { 3 };
    let dtype = if depth == 16 { "uint16" } else { "uint8" };
    let array = Array::real([height, width, channels][..rank].into(), values);
    Ok(Array { dtype, axes: "YXC"[..rank].into(), calibration, notes, ..array })
}
