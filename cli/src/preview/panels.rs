//! Draws one image or one curve. Each returns the range of values that it spans.

use ndarray::{ArrayD, ArrayView2, ArrayViewD, Axis, s};

use super::canvas::{Canvas, Colour};
use super::{PANEL_WIDTH, PLOT_HEIGHT};

const PLOT_PAPER: Colour = [244, 244, 244];
const CURVE: Colour = [20, 80, 160];
const PLOT_INSET: f64 = 4.0;
/// The share of pixels that saturate at each end, so that a few peaks do not darken the rest.
const SATURATED: f64 = 0.002;

#[derive(Clone, Copy)]
pub enum Tone {
    /// Black to white.
    Grey,
    /// Blue below zero, white at zero, red above.
    Signed,
}

impl Tone {
    /// The value that stands for several in one pixel, so that no peak is lost.
    fn stronger(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Grey => a.max(b),
            Self::Signed if a.abs() >= b.abs() => a,
            Self::Signed => b,
        }
    }

    pub fn project(self, volume: &ArrayViewD<f64>, axis: Axis) -> ArrayD<f64> {
        volume.fold_axis(axis, f64::NAN, |&a, &b| self.stronger(a, b))
    }

    fn range(self, mut values: Vec<f64>) -> [f64; 2] {
        if let Self::Signed = self {
            values.iter_mut().for_each(|value| *value = value.abs());
        }
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        // In a very sparse result even the quantile is dark.
        let high = values[last - (SATURATED * last as f64) as usize]
            .max(values[0] + 0.1 * (values[last] - values[0]));
        match self {
            Self::Grey => [values[(SATURATED * last as f64) as usize], high],
            Self::Signed => [-high, high],
        }
    }

    fn colour(self, share: f64) -> Colour {
        let level = |share: f64| (255.0 * share).round() as u8;
        match self {
            Self::Grey => [level(share); 3],
            Self::Signed => {
                [level(2.0 * share), level(1.0 - (2.0 * share - 1.0).abs()), level(2.0 - 2.0 * share)]
            }
        }
    }
}

/// `aspect` is a pixel's height over its width.
pub fn image(values: ArrayView2<f64>, tone: Tone, aspect: f64) -> (Canvas, [f64; 2]) {
    let (rows, columns) = values.dim();
    let extent = [columns as f64, rows as f64 * aspect];
    let [width, height] =
        extent.map(|side| (PANEL_WIDTH as f64 * side / extent[0].max(extent[1])).ceil().max(1.0) as usize);
    let covered = |pixel: usize, pixels: usize, len: usize| {
        let start = pixel * len / pixels;
        start..((pixel + 1) * len / pixels).max(start + 1)
    };
    let pixel = |index: usize| {
        let block =
            values.slice(s![covered(index / width, height, rows), covered(index % width, width, columns)]);
        block.fold(f64::NAN, |a, &b| tone.stronger(a, b))
    };
    let pixels: Vec<f64> = (0..width * height).map(pixel).collect();
    let [low, high] = tone.range(pixels.clone());
    let mut canvas = Canvas::new(width, height, PLOT_PAPER);
    for (index, value) in pixels.into_iter().enumerate() {
        let share = (value - low) / (high - low);
        canvas.set(index % width, index / width, tone.colour(if high > low { share } else { 0.5 }));
    }
    (canvas, [low, high])
}

pub fn plot(values: &[f64], width: usize) -> (Canvas, [f64; 2]) {
    let mut canvas = Canvas::new(width, PLOT_HEIGHT, PLOT_PAPER);
    let [low, high] = [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick).unwrap_or(0.0));
    let place = |share: f64, side: usize| PLOT_INSET + share * (side as f64 - 1.0 - 2.0 * PLOT_INSET);
    let point = |index: usize| {
        let depth = if high > low { (high - values[index]) / (high - low) } else { 0.5 };
        [place(index as f64 / (values.len() - 1) as f64, canvas.width()), place(depth, PLOT_HEIGHT)]
    };
    let points: Vec<[f64; 2]> = (0..values.len()).map(point).collect();
    points.windows(2).for_each(|pair| canvas.line(pair[0], pair[1], CURVE));
    (canvas, [low, high])
}
