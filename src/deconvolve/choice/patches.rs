//! The windows of a large picture on which its prior is chosen.

use std::ops::Range;

use ndarray::{ArrayD, Dimension, Slice};

use crate::deconvolve::picture::Picture;
use crate::deconvolve::rough::{Margins, with_room};

/// A picture of up to this many pixels is taken whole.
const WHOLE: usize = 100_000;
/// Of a larger one, this share is taken, within these numbers of pixels.
const SAMPLE: (usize, [usize; 2]) = (16, [1 << 16, 1 << 18]);
/// A patch's side by the number of axes: at least, and at most.
const SIDES: [(usize, usize); 3] = [(4096, 1 << 15), (64, 256), (32, 64)];
/// Between those, it is this many margins.
const MARGINS_PER_SIDE: usize = 12;

pub type Window = Vec<Range<usize>>;

/// Windows of one shape, and margins for them. `margins` are those of the whole picture.
pub fn choose(picture: &Picture, margins: &[(usize, usize)]) -> (Vec<Window>, Margins) {
    let shape = picture.signal.shape();
    if picture.signal.len() <= WHOLE {
        return (vec![shape.iter().map(|&len| 0..len).collect()], with_room(margins, shape));
    }
    let (least, most) = SIDES[shape.iter().filter(|&&len| len > 1).count().clamp(1, SIDES.len()) - 1];
    let side = |(&len, margin): (&usize, &(usize, usize))| {
        (MARGINS_PER_SIDE * margin.0.max(margin.1)).clamp(least, most).min(len)
    };
    let sides: Vec<usize> = shape.iter().zip(margins).map(side).collect();
    let narrowed: Margins =
        margins.iter().zip(&sides).map(|(m, side)| (m.0.min(side / 6), m.1.min(side / 6))).collect();
    let counts: Vec<usize> = shape.iter().zip(&sides).map(|(len, side)| len.div_ceil(*side)).collect();
    let window = |cell: &[usize]| -> Window {
        let start = |axis: usize| (shape[axis] - sides[axis]) * cell[axis] / (counts[axis] - 1).max(1);
        (0..shape.len()).map(|axis| start(axis)..start(axis) + sides[axis]).collect()
    };
    let windows: Vec<Window> =
        ndarray::indices(&counts[..]).into_iter().map(|cell| window(cell.slice())).collect();
    let pixels = (picture.signal.len() / SAMPLE.0).clamp(SAMPLE.1[0], SAMPLE.1[1]);
    let count = (pixels / sides.iter().product::<usize>()).max(1);
    (draw(&picture.signal, windows, count), with_room(&narrowed, &sides))
}

/// About `count` windows, drawn evenly in proportion to the deviation of their light, so that a few objects in an
/// empty field are met. One of several is the darkest, which shows the background.
fn draw(signal: &ArrayD<f64>, windows: Vec<Window>, count: usize) -> Vec<Window> {
    let measure = |window: Window| {
        let values = signal.slice_each_axis(|axis| Slice::from(window[axis.axis.index()].clone()));
        let add = |sums: [f64; 3], &v: &f64| {
            if v.is_nan() { sums } else { [sums[0] + 1.0, sums[1] + v, sums[2] + v * v] }
        };
        let [seen, sum, squares] = values.fold([0.0; 3], add);
        (seen * (squares / seen - (sum / seen).powi(2)).max(0.0).sqrt(), sum / seen, window)
    };
    let mut measured: Vec<(f64, f64, Window)> = windows.into_iter().map(measure).collect();
    measured.sort_by(|a, b| b.0.total_cmp(&a.0));
    let darkest = (0..measured.len())
        .filter(|&k| measured[k].0 > 0.0)
        .min_by(|&a, &b| measured[a].1.total_cmp(&measured[b].1));
    let mut chosen: Vec<Window> =
        darkest.filter(|_| count > 1).map(|k| measured.remove(k).2).into_iter().collect();
    // What the busiest windows hold beyond their share is owed to the next ones.
    let share = measured.iter().map(|entry| entry.0).sum::<f64>() / (count - chosen.len()) as f64;
    let mut owed = share;
    for (activity, _, window) in measured {
        if owed >= share && chosen.len() < count {
            chosen.push(window);
            owed -= share;
        }
        owed += activity;
    }
    chosen
}
