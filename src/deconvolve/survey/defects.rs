//! Pixels that no blurred scene can explain: filler, saturation, and hot, cold or dead pixels.

use ndarray::{ArrayD, ArrayView1, Axis, Zip};

use super::noise::{Line, Roughness};
use crate::deconvolve::Psf;
use crate::deconvolve::statistics::median;

/// This many equal values in a row show no noise, and may be filler.
const RUN: usize = 6;
/// They are filler if the data two pixels away differ by this many deviations, and by this share of what those
/// three pixels away do. A blurred edge is not that abrupt.
const JUMP: (f64, f64) = (1.5, 0.75);
/// The [`Psf::sharpness`] from which a PSF can make such a jump itself.
const HARD_EDGE: f64 = 0.02;
/// With fewer samples of the noise nothing is called a defect.
const FEWEST_SAMPLES: usize = 32;
/// Deviations by which a lone pixel, or one on the rim of filler, must stand out.
const STANDS_OUT: f64 = 4.5;
/// A lone pixel must also be this many times sharper than the PSF.
const SHARPER: f64 = 3.0;
/// Noise below this share of a jump is rounding.
const ROUNDING: f64 = 1e-6;
/// Saturation takes this many pairs of neighbours at the highest value, and this many times as many pixels there
/// as within a deviation below it.
const PILE_UP: (usize, usize) = (2, 2);

pub struct Defects {
    /// The data with NaN at each defect.
    pub trusted: ArrayD<f64>,
    /// The level at which the data saturate.
    pub saturation: Option<f64>,
    pub notes: Vec<String>,
}

pub fn find(data: &ArrayD<f64>, psf: &Psf, may_saturate: bool) -> Defects {
    let (low, high) = data
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &value| (low.min(value), high.max(value)));
    let mut suspects = vec![low, 0.0, high];
    suspects.dedup();
    let runs: Vec<(f64, ArrayD<bool>)> =
        suspects.into_iter().filter_map(|value| Some((value, runs_of(data, value)?))).collect();
    let mut trusted = data.clone();
    runs.iter().for_each(|(_, run)| _ = leave_out(&mut trusted, run));
    let roughness = Roughness::new(&trusted, psf);
    let line = roughness.line(1.0, None);
    trusted.assign(data);
    if roughness.len() < FEWEST_SAMPLES {
        return Defects { trusted, saturation: None, notes: Vec::new() };
    }

    let mut notes = Vec::new();
    // Under a PSF with a hard edge, sparse objects rise abruptly from a dark field.
    let is_hard = (0..data.ndim()).any(|axis| psf.sharpness(axis) > HARD_EDGE);
    let is_field =
        |run: &ArrayD<bool>| is_hard && 2 * run.iter().filter(|&&marked| marked).count() > run.len();
    for (value, run) in runs.iter().filter(|(_, run)| !is_field(run)) {
        if let Some(filler) = filler(data, *value, run, line) {
            let count = leave_out(&mut trusted, &filler);
            notes.push(format!("pixels in or beside filler of the value {value}: {count}"));
        }
    }
    let saturation = (may_saturate && piles_up(&trusted, high, line)).then_some(high);
    if saturation.is_some() {
        let count = leave_out(&mut trusted, &data.mapv(|value| value == high));
        notes.push(format!("pixels saturated at {high}: {count}"));
    }
    let lone = lone_pixels(&trusted, psf, line);
    match leave_out(&mut trusted, &lone) {
        0 => {}
        count => notes.push(format!("hot, cold or dead pixels: {count}")),
    }
    Defects { trusted, saturation, notes }
}

fn leave_out(data: &mut ArrayD<f64>, marks: &ArrayD<bool>) -> usize {
    data.zip_mut_with(marks, |value, &marked| *value = if marked { f64::NAN } else { *value });
    marks.iter().filter(|&&marked| marked).count()
}

/// The pixels in runs of `value` along any axis, if there are any.
fn runs_of(data: &ArrayD<f64>, value: f64) -> Option<ArrayD<bool>> {
    data.iter().filter(|&&other| other == value).nth(RUN - 1)?;
    let mut marks = ArrayD::from_elem(data.shape(), false);
    for axis in (0..data.ndim()).map(Axis) {
        Zip::from(marks.lanes_mut(axis)).and(data.lanes(axis)).for_each(|mut marks, line| {
            let mut length = 0;
            for (at, &other) in line.iter().enumerate() {
                length = if other == value { length + 1 } else { 0 };
                if length >= RUN {
                    (at + 1 - RUN..=at).for_each(|at| marks[at] = true);
                }
            }
        });
    }
    marks.iter().any(|&marked| marked).then_some(marks)
}

/// The places of the three pixels that follow each end of a marked stretch.
fn exits(marks: ArrayView1<bool>) -> impl Iterator<Item = [usize; 3]> {
    (3..marks.len()).filter_map(move |at| match [marks[at - 3], marks[at - 2], marks[at - 1], marks[at]] {
        [true, false, false, false] => Some([at - 2, at - 1, at]),
        [false, false, false, true] => Some([at - 1, at - 2, at - 3]),
        _ => None,
    })
}

/// The runs and their rim, if they were filled in and not measured.
fn filler(data: &ArrayD<f64>, value: f64, runs: &ArrayD<bool>, line: Line) -> Option<ArrayD<bool>> {
    let (mut beyond, mut marks) = ([Vec::new(), Vec::new()], runs.clone());
    for axis in (0..data.ndim()).map(Axis) {
        let lanes = Zip::from(marks.lanes_mut(axis)).and(runs.lanes(axis)).and(data.lanes(axis));
        lanes.for_each(|mut marks, runs, values| {
            for [rim, second, third] in
                exits(runs).filter(|exit| !(values[exit[1]] + values[exit[2]]).is_nan())
            {
                beyond[0].push(values[second] - value);
                beyond[1].push(values[third] - value);
                // Interpolation mixes filler into the rim.
                let allowed = STANDS_OUT * line.at_least_darkest(values[second]).sqrt();
                marks[rim] |= (values[second] - value).abs() - (values[rim] - value).abs() > allowed;
            }
        });
    }
    let [jump, further] = beyond.map(median);
    let noise = line.at_least_darkest(value + jump).sqrt();
    if jump.abs() > STANDS_OUT * noise {
        marks.zip_mut_with(data, |marked, &other| *marked |= other == value);
    }
    let is_abrupt = jump.abs() > JUMP.0 * noise && jump.abs() > JUMP.1 * further.abs();
    (is_abrupt && noise > ROUNDING * jump.abs()).then_some(marks)
}

fn piles_up(data: &ArrayD<f64>, high: f64, line: Line) -> bool {
    let noise = line.at_least_darkest(high).sqrt();
    let count = |test: &dyn Fn(f64) -> bool| data.iter().filter(|&&value| test(value)).count();
    let at_top = count(&|value| value == high);
    let pairs = |axis: usize| {
        let within = |lane: ArrayView1<f64>| {
            (1..lane.len()).filter(|&i| lane[i] == high && lane[i - 1] == high).count()
        };
        data.lanes(Axis(axis)).into_iter().map(within).sum::<usize>()
    };
    // In data of a few levels the next one may lie further down than the noise reaches.
    let next = data.fold(f64::NEG_INFINITY, |next, &value| if value < high { next.max(value) } else { next });
    at_top > PILE_UP.0
        && 2 * at_top < data.len()
        && noise > ROUNDING * (high - next)
        && at_top > PILE_UP.1 * count(&|value| value == next)
        && (0..data.ndim()).map(pairs).sum::<usize>() >= PILE_UP.0
}

/// Pixels that stand out from their neighbours by more than noise and the PSF allow.
fn lone_pixels(data: &ArrayD<f64>, psf: &Psf, line: Line) -> ArrayD<bool> {
    let mut marks = ArrayD::from_elem(data.shape(), false);
    let (Some(values), Some(flat)) = (data.as_slice(), marks.as_slice_mut()) else { return marks };
    let mut around = Vec::new();
    let sharpness = sharpness(psf).max(1.0 / SHARPER) * SHARPER;
    for (at, (&value, marked)) in values.iter().zip(flat).enumerate() {
        // Most pixels are close to the one before or after them.
        let is_near = |other: Option<&f64>| {
            other.is_some_and(|&other| {
                (value - other).powi(2) <= STANDS_OUT.powi(2) * line.at_least_darkest(other)
            })
        };
        if is_near(values.get(at.wrapping_sub(1))) && is_near(values.get(at + 1)) {
            continue;
        }
        if let Some((low, high)) = neighbours(data, at, &mut around) {
            let noise = line.at_least_darkest(high).sqrt();
            let excess = (value - high).max(low - value);
            *marked = excess > STANDS_OUT * noise + sharpness * (high - low) && noise > ROUNDING * excess;
        }
    }
    marks
}

/// How far the PSF's peak stands above its neighbours, over their spread.
fn sharpness(psf: &Psf) -> f64 {
    let values = psf.padded(2);
    let peak = values.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1));
    let ratio = |(at, peak): (usize, &f64)| {
        neighbours(&values, at, &mut Vec::new()).map(|(low, high)| (peak - high) / (high - low))
    };
    peak.and_then(ratio).filter(|ratio| !ratio.is_nan()).unwrap_or(f64::INFINITY)
}

/// The second lowest and second highest value within two pixels along the axes, which one more defect leaves alone.
fn neighbours(data: &ArrayD<f64>, at: usize, around: &mut Vec<f64>) -> Option<(f64, f64)> {
    let (values, mut stride) = (data.as_slice()?, 1);
    around.clear();
    for &len in data.shape().iter().rev() {
        let place = at / stride % len;
        let others = (place.saturating_sub(2)..len.min(place + 3)).filter(|&other| other != place);
        around
            .extend(others.map(|other| values[at + other * stride - place * stride]).filter(|v| !v.is_nan()));
        stride *= len;
    }
    around.sort_unstable_by(f64::total_cmp);
    (around.len() >= 4).then(|| (around[1], around[around.len() - 2]))
}
