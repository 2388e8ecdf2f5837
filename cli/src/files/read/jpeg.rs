//! JPEG: grey or colour, baseline or progressive.

use std::io::BufReader;

use anyhow::{Context, Result};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::source::Source;
use crate::files::Array;
use crate::limits::{MAX_EXPANSION, check_claim, checked_len};

const DAMAGED: &str = "the JPEG is damaged or of a rare kind; export the picture as TIFF or PNG";

pub fn read(source: Source) -> Result<Array> {
    let length = source.len;
    // Unless it is strict, the decoder fills the rest of a file that is cut short with grey.
    let options =
        DecoderOptions::default().set_max_width(usize::MAX).set_max_height(usize::MAX).set_strict_mode(true);
    let mut decoder = JpegDecoder::new_with_options(BufReader::new(source), options);
    decoder.decode_headers().context(DAMAGED)?;
    let info = decoder.info().context(DAMAGED)?;
    let (space, rank) = if info.components == 1 { (ColorSpace::Luma, 2) } else { (ColorSpace::RGB, 3) };
    let shape = &[info.height.into(), info.width.into(), 3][..rank];
    let len = checked_len(shape)?;
    check_claim(len, length * MAX_EXPANSION)?;
    decoder.set_options(options.jpeg_set_out_colorspace(space));
    let pixels = decoder.decode().context(DAMAGED)?;
    let values = pixels.get(..len).context(DAMAGED)?.iter().map(|&level| level.into()).collect();
    let notes =
        vec!["JPEG is lossy and has a gamma; the levels and the orientation were read as stored".into()];
    Ok(Array { dtype: "uint8", axes: "YXC"[..rank].into(), notes, ..Array::real(shape.into(), values) })
}
