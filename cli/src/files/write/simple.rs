//! Writers of .npy, text and WAV.

use std::io::Write;

use anyhow::{Context, Result, bail};
use ndarray::ArrayViewD;

use super::narrow;
use crate::files::{Array, Labels};

/// NumPy pads its header so that the data starts at a multiple of this.
const NPY_ALIGNMENT: usize = 64;

pub fn write_npy(file: &mut impl Write, array: &Array) -> Result<()> {
    let kind = if array.complex { "<c16" } else { "<f8" };
    let shape: String = array.shape.iter().map(|length| format!("{length}, ")).collect();
    let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': ({shape}), }}");
    // Ten bytes come before the header, and a line end after it.
    let width = (header.len() + 11).next_multiple_of(NPY_ALIGNMENT) - 11;
    file.write_all(b"\x93NUMPY\x01\x00")?;
    file.write_all(&u16::try_from(width + 1)?.to_le_bytes())?;
    writeln!(file, "{header:width$}")?;
    let mut write = |values: ArrayViewD<f64>| {
        Ok(values.iter().try_for_each(|value| file.write_all(&value.to_le_bytes()))?)
    };
    match array.on_disk {
        Some(_) => array.for_bands(&Vec::from_iter(0..array.shape.len()), write),
        None => write(ndarray::aview1(&array.values).into_dyn()),
    }
}

/// Writes each number with the fewest digits that read back exactly. A trace that has an axis gets it back.
pub fn write_text(file: &mut impl Write, array: &Array, delimiter: char) -> Result<()> {
    let Labels { names, axis } = &array.labels;
    let separator = delimiter.to_string();
    if !axis.is_empty() && !names.is_empty() {
        let names: Vec<String> = names.iter().map(|name| text_cell(name, delimiter)).collect();
        writeln!(file, "{}", names.join(&separator))?;
    }
    let rows = array.shape.iter().copied().find(|&length| length > 1).unwrap_or(1);
    for (index, row) in array.values.chunks(array.values.len() / rows).enumerate() {
        let place = axis.get(index).map(|place| text_cell(place, delimiter));
        let cells: Vec<String> =
            place.into_iter().chain(row.iter().map(|value| format!("{value:?}"))).collect();
        writeln!(file, "{}", cells.join(&separator))?;
    }
    Ok(())
}

/// `text` as one cell that no spreadsheet runs as a formula, whichever delimiter it splits the line at.
fn text_cell(text: &str, delimiter: char) -> String {
    if text.parse::<f64>().is_ok() {
        return text.into();
    }
    let (mut cell, mut at_start) = (String::new(), true);
    for letter in text.chars().map(|letter| if letter.is_control() { ' ' } else { letter }) {
        if at_start && "=+-@＝＋－＠".contains(letter) {
            cell.push('\'');
        }
        cell.push(letter);
        at_start = ",;".contains(letter) || at_start && (letter.is_whitespace() || letter == '"');
    }
    let needs_quotes = cell.contains([delimiter, ';', '"']) || cell.starts_with(['#', '%']);
    if needs_quotes { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell }
}

/// The channels, sample rate and data bytes of `array` as a 32-bit WAV.
pub fn wav_layout(array: &Array) -> Result<(u16, u32, u32)> {
    let (Some(interval), "wav") = (array.calibration.interval, array.format) else {
        bail!("a WAV file takes its sample rate from a WAV input, and there is none");
    };
    let channels = array.shape.get(1).copied().unwrap_or(1);
    let bytes = u32::try_from(4 * array.shape[0] * channels).ok().filter(|&bytes| bytes < u32::MAX - 64);
    let channels = u16::try_from(channels).ok().filter(|&channels| channels <= u16::MAX / 4);
    let (channels, bytes) = channels.zip(bytes).context("the result is too large for a WAV file")?;
    Ok((channels, interval.recip().round() as u32, bytes))
}

/// Writes floating-point samples. Those have a full scale of 1, so integer ones are divided by theirs.
pub fn write_wav(file: &mut impl Write, array: &Array) -> Result<Option<String>> {
    const FLOAT_FORMAT: u16 = 3;
    let (channels, rate, bytes) = wav_layout(array)?;
    let bits: Option<i32> = array.dtype.split_once("int").and_then(|(_, bits)| bits.parse().ok());
    let full_scale = bits.map_or(1.0, |bits| 2_f64.powi(bits - 1));
    let header: [&[u8]; 12] = [
        b"RIFF",
        &(36 + bytes).to_le_bytes(),
        b"WAVEfmt ",
        &16_u32.to_le_bytes(),
        &FLOAT_FORMAT.to_le_bytes(),
        &channels.to_le_bytes(),
        &rate.to_le_bytes(),
        &rate.saturating_mul(4 * u32::from(channels)).to_le_bytes(),
        &(4 * channels).to_le_bytes(),
        &32_u16.to_le_bytes(),
        b"data",
        &bytes.to_le_bytes(),
    ];
    file.write_all(&header.concat())?;
    for value in &array.values {
        file.write_all(&narrow(value / full_scale)?.to_le_bytes())?;
    }
    Ok(bits.map(|_| format!("the WAV output is floating point, so samples were divided by {full_scale} to play at the same level")))
}
