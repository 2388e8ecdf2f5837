//! The windows of a large picture on which its prior is chosen.

use ndarray::ArrayViewD;

use crate::deconvolve::picture::Picture;
use crate::deconvolve::rough::{Margins, with_room};
use crate::deconvolve::survey::gap;
use crate::deconvolve::window::{Window, at, lattice, whole};

/// A picture of up to this many pixels is taken whole.
const WHOLE: usize = 100_000;
/// Of a larger one, this share is taken, and at least this many pixels.
const SAMPLE: (usize, usize) = (16, 1 << 16);
/// The most pixels, by the number of axes. A volume needs more to fill two patches.
const MOST_SAMPLED: [usize; 3] = [1 << 17, 1 << 17, 1 << 18];
/// A patch's side by the number of axes: at least, and at most.
const SIDES: [(usize, usize); 3] = [(4096, 1 << 15), (64, 256), (32, 64)];
/// Between those, it is this many margins.
const MARGINS_PER_SIDE: usize = 12;

/// The entry of a table by the number of axes.
fn for_shape<T: Copy>(table: [T; 3], shape: &[usize]) -> T {
    table[shape.iter().filter(|&&len| len > 1).count().clamp(1, table.len()) - 1]
}

/// The side of the smallest patch of a frame.
pub fn least_side(shape: &[usize]) -> usize {
    for_shape(SIDES, shape).0
}

/// The shape of the largest patch of a frame.
pub fn widest_patch(shape: &[usize]) -> Vec<usize> {
    shape.iter().map(|&len| len.min(for_shape(SIDES, shape).1)).collect()
}

/// Windows of one shape, and margins for them. The picture joins parts of this `shape` from data of this many
/// `pixels`, whose scene has these `margins`.
pub fn choose(
    picture: &Picture,
    shape: &[usize],
    margins: &[(usize, usize)],
    pixels: usize,
) -> (Vec<Window>, Margins) {
    let joined = picture.signal.shape();
    if picture.signal.len() <= WHOLE {
        return (vec![whole(joined)], with_room(margins, joined));
    }
    let (sides, margins, count) = plan(shape, margins, pixels);
    let mut measured = Vec::new();
    for top in (0..joined[0]).step_by(shape[0] + gap(shape, picture.psf)) {
        for mut window in lattice(shape, &sides, usize::MAX) {
            window[0] = top + window[0].start..top + window[0].end;
            measured.push((Activity::of(picture.signal.slice_each_axis(at(&window))), window));
        }
    }
    (draw(measured, count), margins)
}

/// The sides of the patches, their margins, and their number.
fn plan(shape: &[usize], margins: &[(usize, usize)], pixels: usize) -> (Vec<usize>, Margins, usize) {
    let (least, most) = for_shape(SIDES, shape);
    let side = |(&len, margin): (&usize, &(usize, usize))| {
        (MARGINS_PER_SIDE * margin.0.max(margin.1)).clamp(least, most).min(len)
    };
    let sides: Vec<usize> = shape.iter().zip(margins).map(side).collect();
    let narrowed: Margins =
        margins.iter().zip(&sides).map(|(m, side)| (m.0.min(side / 6), m.1.min(side / 6))).collect();
    let sampled = (pixels / SAMPLE.0).clamp(SAMPLE.1, for_shape(MOST_SAMPLED, shape));
    let (margins, count) = (with_room(&narrowed, &sides), sampled / sides.iter().product::<usize>());
    (sides, margins, count.max(1))
}

/// About how many pixels the patches have with their margins, for the same arguments as [`choose`].
pub fn searched_pixels(shape: &[usize], margins: &[(usize, usize)], pixels: usize) -> usize {
    let (sides, margins, count) = match pixels <= WHOLE {
        true => (shape.to_vec(), margins.to_vec(), pixels / shape.iter().product::<usize>()),
        false => plan(shape, margins, pixels),
    };
    count * sides.iter().zip(margins).map(|(side, margin)| margin.0 + side + margin.1).product::<usize>()
}

/// How much a window shows.
pub struct Activity {
    /// The deviation of its light, times the number of pixels that have any.
    amount: f64,
    mean: f64,
}

impl Activity {
    pub fn of(values: ArrayViewD<f64>) -> Self {
        // Measured from one of the values, so that a constant window has no deviation at all.
        let first = values.iter().copied().find(|value| !value.is_nan()).unwrap_or(0.0);
        let add = |sums: [f64; 3], &v: &f64| {
            if v.is_nan() {
                sums
            } else {
                [sums[0] + 1.0, sums[1] + (v - first), sums[2] + (v - first).powi(2)]
            }
        };
        let [seen, sum, squares] = values.fold([0.0; 3], add);
        Self {
            amount: seen * (squares / seen - (sum / seen).powi(2)).max(0.0).sqrt(),
            mean: first + sum / seen,
        }
    }

    pub fn varies(&self) -> bool {
        self.amount > 0.0
    }
}

/// About `count` windows, drawn evenly in proportion to their activity, so that a few objects in an empty field are
/// met. One of several is the darkest, which shows the background.
pub fn draw<T>(mut measured: Vec<(Activity, T)>, count: usize) -> Vec<T> {
    measured.sort_by(|a, b| b.0.amount.total_cmp(&a.0.amount));
    let darkest = (0..measured.len())
        .filter(|&k| measured[k].0.varies())
        .min_by(|&a, &b| measured[a].0.mean.total_cmp(&measured[b].0.mean));
    let mut chosen: Vec<T> =
        darkest.filter(|_| count > 1).map(|k| measured.remove(k).1).into_iter().collect();
    // What the busiest windows hold beyond their share is owed to the next ones.
    let share =
        measured.iter().map(|entry| entry.0.amount).sum::<f64>() / (count.max(1) - chosen.len()) as f64;
    let mut owed = share;
    for (activity, window) in measured {
        if owed >= share && chosen.len() < count.max(1) {
            chosen.push(window);
            owed -= share;
        }
        owed += activity.amount;
    }
    chosen
}
