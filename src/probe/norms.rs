//! The columns' norms: estimated from a few probes, or exact.

use crate::math::vector::{norm_squared, random, update};
use crate::oracle::{Oracle, Step};

/// Random probes behind an estimate. Smoothing does the rest.
const PROBES: u64 = 4;
/// Neighbours in memory that share one estimate.
const RUN: usize = 16;
/// Norms are uneven if the upper and lower tenths of their squares differ by this factor.
const UNEVEN: f64 = 4.0;
/// No estimate falls below this share of the largest: the faintest columns tend to be correlated, and boosting them hurts.
const FLOOR: f64 = 1e-2;
/// No column's mean weight is taken for less than this share of the overall mean.
const LEAST_WEIGHT: f64 = 1e-4;
const FIRST_SEED: u64 = 100;

/// Estimates of `‖A eⱼ‖² = E (Aᵀ w)ⱼ²` for white noise `w`, or `None` if they are all alike.
pub(super) fn estimate_if_uneven(oracle: &mut Oracle) -> Step<Option<Vec<f64>>> {
    let (mut squares, mut response) = (vec![0.0; oracle.columns()], vec![0.0; oracle.columns()]);
    for probe in 0..PROBES {
        oracle.adjoint(&random(oracle.rows(), FIRST_SEED + probe), &mut response)?;
        update(&mut squares, [&response], |sum, [value]| sum + value * value / PROBES as f64);
        // Noise only widens the spread, so a narrow one is final.
        let mut means = run_means(&squares);
        let tenth = means.len() / 10;
        let low = *means.select_nth_unstable_by(tenth, f64::total_cmp).1;
        if *means.select_nth_unstable_by(tenth, |a, b| b.total_cmp(a)).1 <= UNEVEN * low {
            return Ok(None);
        }
    }
    let means = run_means(&squares);
    let floor = FLOOR * means.iter().copied().fold(0.0, f64::max);
    // An estimate that is too low does more harm than one too high, so a run takes the largest around it.
    for (k, run) in squares.chunks_mut(RUN).enumerate() {
        run.fill(means[k.saturating_sub(1)..means.len().min(k + 2)].iter().copied().fold(floor, f64::max));
    }
    Ok(Some(squares))
}

fn run_means(squares: &[f64]) -> Vec<f64> {
    squares.chunks(RUN).map(|run| run.iter().sum::<f64>() / run.len() as f64).collect()
}

/// The root of each column's mean weight, `√(Aᵀw / Aᵀ1)`. That is a mean only for columns of one sign:
/// if any falls outside the range of the weights, all get the plain mean.
pub(super) fn root_mean_weights(oracle: &mut Oracle, coverage: &[f64], weights: &[f64]) -> Step<Vec<f64>> {
    let mut means = vec![0.0; coverage.len()];
    oracle.adjoint(weights, &mut means)?;
    update(&mut means, [coverage], |sum, [coverage]| sum / coverage);
    let plain =
        Some(weights.iter().sum::<f64>() / weights.len() as f64).filter(|&mean| mean > 0.0).unwrap_or(1.0);
    let (least, most) = (LEAST_WEIGHT * plain, weights.iter().copied().fold(0.0, f64::max));
    let are_means = means.iter().all(|mean| (-least..=most + least).contains(mean));
    update(&mut means, [], move |mean, []| if are_means { mean.max(least) } else { plain }.sqrt());
    Ok(means)
}

/// Every `‖A eⱼ‖²`, from the columns or the rows, whichever costs less.
pub(crate) fn exact(oracle: &mut Oracle) -> Step<Vec<f64>> {
    let (rows, columns) = (oracle.rows(), oracle.columns());
    let (mut squares, mut output) = (vec![0.0; columns], vec![0.0; rows]);
    if columns as f64 * oracle.cost().column <= rows as f64 * oracle.cost().application {
        for (index, square) in squares.iter_mut().enumerate() {
            oracle.column(index, &mut output)?;
            *square = norm_squared(&output);
        }
    } else {
        let mut row = vec![0.0; columns];
        for index in 0..rows {
            output[index] = 1.0;
            oracle.adjoint(&output, &mut row)?;
            output[index] = 0.0;
            update(&mut squares, [&row], |sum, [value]| sum + value * value);
        }
    }
    Ok(squares)
}
