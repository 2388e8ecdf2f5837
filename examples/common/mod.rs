//! Random data and pictures for the examples.
#![allow(dead_code, reason = "each example uses a part")]

pub mod images;

use std::error::Error;
use std::f64::consts::TAU;
use std::fs::File;
use std::io::BufWriter;

use fastrand::Rng;
use ndarray::Array2;
use ssnal::operators::{dct, selection};
use ssnal::{Operator, OperatorError, Solution};

pub type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;
pub type Colour = [u8; 3];

pub const BLUE: Colour = [30, 90, 180];
pub const GREY: Colour = [110, 110, 110];
pub const ORANGE: Colour = [230, 110, 20];

pub fn normal(random: &mut Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos()
}

/// `count` entries of size 1 to 2 and either sign, among zeros.
pub fn spikes(random: &mut Rng, len: usize, count: usize) -> Vec<f64> {
    let mut x = vec![0.0; len];
    x[..count].fill_with(|| (1.0 + random.f64()).copysign(random.f64() - 0.5));
    random.shuffle(&mut x);
    x
}

/// `rows` random rows of the DCT of length `len`.
pub fn partial_dct(random: &mut Rng, rows: usize, len: usize) -> Result<Operator, OperatorError> {
    let mut indices: Vec<usize> = (0..len).collect();
    random.shuffle(&mut indices);
    selection(&[len], &indices[..rows])?.product(&dct(&[len])?)
}

/// `‖found − truth‖ / ‖truth‖`.
pub fn relative_error<'a>(found: impl IntoIterator<Item = &'a f64>, truth: &[f64]) -> f64 {
    let squares: f64 = found.into_iter().zip(truth).map(|(a, b)| (a - b).powi(2)).sum();
    (squares / truth.iter().map(|value| value * value).sum::<f64>()).sqrt()
}

pub fn report<X, Y>(solution: &Solution<X, Y>) {
    let Solution { status, lambda, gap, nnz, applications, .. } = solution;
    if !solution.terms.is_empty() {
        return println!("{status}: gap {gap:.1e}, {applications} applications");
    }
    println!("{status}: lambda {lambda:.3e}, gap {gap:.1e}, {nnz} entries, {applications} applications");
}

/// Writes `out/<name>.png`.
pub fn write_picture(name: &str, pixels: &Array2<Colour>) -> Outcome {
    std::fs::create_dir_all("out")?;
    let path = format!("out/{name}.png");
    let file = BufWriter::new(File::create(&path)?);
    let mut encoder = png::Encoder::new(file, pixels.ncols() as u32, pixels.nrows() as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&pixels.iter().flatten().copied().collect::<Vec<_>>())?;
    writer.finish()?;
    println!("wrote {path}");
    Ok(())
}

/// Draws signals one above another on a common scale, and prints their labels in that order.
pub fn write_signals(name: &str, signals: &[(&str, Colour, Vec<f64>)]) -> Outcome {
    const WIDTH: usize = 1024;
    const HEIGHT: usize = 150;
    let largest =
        signals.iter().flat_map(|signal| &signal.2).fold(0.0, |largest, value| value.abs().max(largest));
    let row = |value: f64| (HEIGHT as f64 * (0.5 - 0.45 * value / largest)) as usize;
    let mut pixels = Array2::from_elem((HEIGHT * signals.len(), WIDTH), [255; 3]);
    for (panel, (_, colour, values)) in signals.iter().enumerate() {
        for (i, pair) in values.windows(2).enumerate() {
            for y in row(pair[0].max(pair[1]))..=row(pair[0].min(pair[1])) {
                pixels[[panel * HEIGHT + y, i * WIDTH / values.len()]] = *colour;
            }
        }
    }
    println!("from the top: {}", signals.iter().map(|signal| signal.0).collect::<Vec<_>>().join(", "));
    write_picture(name, &pixels)
}
