//! Writes a picture as PNG, whose integer levels make it round, and clip or rescale.

use std::io::Write;

use anyhow::{Result, bail, ensure};
use ndarray::ArrayViewD;
use png::{BitDepth, ColorType, Encoder};

use crate::console::short;
use crate::files::Array;

/// The axes of `array` in the order rows, columns, channels, then those of length one; and its kind of colour.
pub fn layout(array: &Array) -> Result<(Vec<usize>, ColorType)> {
    let channel = array.axes.find('C').filter(|&axis| array.shape[axis] > 1);
    let (mut order, rest): (Vec<usize>, Vec<usize>) =
        (0..array.shape.len()).filter(|&axis| Some(axis) != channel).partition(|&axis| array.shape[axis] > 1);
    ensure!(order.len() == 2, "a PNG holds one flat picture, and the result has the shape {:?}", array.shape);
    if array.axes.find('X') == Some(order[0]) {
        order.reverse();
    }
    let is_photograph = array.axes.ends_with('C');
    let colour = match channel.map(|axis| array.shape[axis]) {
        None => ColorType::Grayscale,
        Some(3) => ColorType::Rgb,
        Some(2) if is_photograph => ColorType::GrayscaleAlpha,
        Some(4) if is_photograph => ColorType::Rgba,
        Some(count) => bail!("a PNG holds grey or three colours, and the result has {count} channels"),
    };
    order.extend(channel.into_iter().chain(rest));
    Ok((order, colour))
}

/// Keeps the levels of an 8 or 16-bit input, and spreads any other result over 16 bits. Returns a note on that.
pub fn write(file: &mut impl Write, array: &Array) -> Result<String> {
    let (order, colour) = layout(array)?;
    let view = ArrayViewD::from_shape(array.shape.clone(), &array.values)?.permuted_axes(order);
    let (depth, top) =
        if array.dtype == "uint8" { (BitDepth::Eight, 255.0) } else { (BitDepth::Sixteen, 65535.0) };
    let (black, white, scaling) = if matches!(array.dtype, "uint8" | "uint16") {
        let clipped = array.values.iter().filter(|value| value.round() < 0.0 || value.round() > top).count();
        (
            0.0,
            top,
            format!(
                "keeps the input's scale: values were rounded, and {clipped} outside 0 to {top} were clipped"
            ),
        )
    } else {
        let black = array.values.iter().copied().fold(0.0, f64::min);
        let white = array.values.iter().copied().fold(black + f64::MIN_POSITIVE, f64::max);
        (
            black,
            white,
            format!(
                "is scaled so that its levels 0 to {top} stand for {} to {}",
                short(black, 6),
                short(white, 6)
            ),
        )
    };
    let bytes = depth as usize / 8;
    let level = |value: &f64| ((value - black) / (white - black) * top).round().clamp(0.0, top) as u16;
    let pixels: Vec<u8> =
        view.iter().flat_map(|value| level(value).to_be_bytes().into_iter().skip(2 - bytes)).collect();

    let mut encoder = Encoder::new(file, view.shape()[1].try_into()?, view.shape()[0].try_into()?);
    encoder.set_color(colour);
    encoder.set_depth(depth);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&pixels)?;
    writer.finish()?;
    Ok(format!("the PNG {scaling}; write .tif to measure from the result"))
}
