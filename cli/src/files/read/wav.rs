//! WAV: integer or floating-point samples, as stored.
//!
//! The `hound` crate refuses 64-bit floats, which `scipy.io.wavfile` writes for NumPy's default type.

use anyhow::{Context, Result, bail, ensure};

use super::binary::Stored;
use super::source::Source;
use crate::files::{Array, Calibration};
use crate::limits::{check_claim, checked_len};

const INTEGER: u16 = 1;
const FLOAT: u16 = 3;
/// The true format follows, in the first two bytes of a GUID.
const EXTENSIBLE: u16 = 0xFFFE;
/// The length that a program writes when it streams to a pipe and cannot go back.
const UNKNOWN_LENGTH: u32 = u32::MAX;
const DAMAGED: &str = "the WAV header is cut short or damaged; copy or save the file again";

pub fn read(mut source: Source) -> Result<Array> {
    let (start, length) = chunk(&mut source, b"fmt ")?;
    let format = source.bytes_at(start, length)?;
    let (start, length) = chunk(&mut source, b"data")?;
    let (fields, _) = format.as_chunks::<2>();
    let field = |index: usize| fields.get(index).map(|&pair| u16::from_le_bytes(pair)).context(DAMAGED);
    let encoding = if field(0)? == EXTENSIBLE { field(12)? } else { field(0)? };
    let (channels, frame_size) = (usize::from(field(1)?), usize::from(field(6)?));
    let rate = u32::from(field(2)?) | u32::from(field(3)?) << 16;
    ensure!(channels > 0 && frame_size > 0 && frame_size.is_multiple_of(channels), DAMAGED);
    ensure!(rate > 0 && length.is_multiple_of(frame_size), DAMAGED);

    let shape = [length / frame_size, channels];
    let len = checked_len(&shape)?;
    let mut values = Vec::with_capacity(len);
    let mut decode = |kind, size| -> Result<_> {
        let stored = Stored::new(kind, size, false).context(DAMAGED)?;
        stored.read(source.part(start, length)?, len, &mut values)?;
        Ok(stored.name)
    };
    let dtype = match (encoding, frame_size / channels) {
        (INTEGER, 1) => decode('u', 1)?,
        (INTEGER, size @ (2 | 4)) => decode('i', size)?,
        (FLOAT, size @ (4 | 8)) => decode('f', size)?,
        (INTEGER, 3) => {
            let widen = |&[low, middle, high]: &[u8; 3]| i32::from_le_bytes([0, low, middle, high]) >> 8;
            values.extend(source.bytes_at(start, length)?.as_chunks().0.iter().map(widen).map(f64::from));
            "int24"
        }
        (INTEGER | FLOAT, size) => {
            bail!("{}-bit samples are not read; export with 16, 24 or 32 bits", 8 * size)
        }
        _ => bail!("this WAV is compressed (encoding {encoding}); export it as PCM or floating point"),
    };
    let rank = if channels == 1 { 1 } else { 2 };
    let calibration = Calibration { interval: Some(1.0 / f64::from(rate)), ..Calibration::default() };
    let notes =
        Vec::from_iter((dtype == "uint8").then(|| "8-bit samples are unsigned: silence is 128".into()));
    Ok(Array {
        dtype,
        axes: "TC"[..rank].into(),
        calibration,
        notes,
        ..Array::real(shape[..rank].into(), values)
    })
}

/// The offset and length of the content of the first RIFF chunk called `name`.
fn chunk(source: &mut Source, name: &[u8; 4]) -> Result<(usize, usize)> {
    let mut start = 12;
    loop {
        let header = source.bytes_at(start, 8).ok().and_then(|bytes| <[u8; 8]>::try_from(bytes).ok());
        let [id @ .., a, b, c, d] = header.context(DAMAGED)?;
        start += 8;
        let length = match u32::from_le_bytes([a, b, c, d]) {
            UNKNOWN_LENGTH => source.len - start,
            length => length as usize,
        };
        check_claim(length, source.len - start)?;
        if id == *name {
            return Ok((start, length));
        }
        start += length.next_multiple_of(2);
    }
}
