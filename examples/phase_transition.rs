//! How sparse a signal must be for basis pursuit to recover it, against Donoho and Tanner's prediction.
//!
//! `cargo run --release --example phase_transition` writes `out/phase_transition.png`. Left to right is
//! `δ = m / n`, and bottom to top is `ρ = k / m`, both from 0 to 1, for `k` spikes among `n` entries and `m`
//! rows of the DCT. Blue is recovery, white is failure, and the orange curve is the prediction.

mod common;

use std::f64::consts::TAU;

use common::{BLUE, ORANGE, Outcome, partial_dct, relative_error, spikes, write_picture};
use ndarray::{Array2, s};
use rayon::prelude::*;
use ssnal::{Problem, Settings, Status};

const LEN: usize = 256;
/// Cells along each axis, trials in each, and the side of a cell in pixels.
const CELLS: usize = 20;
const TRIALS: usize = 6;
const CELL_PIXELS: usize = 32;
const TOL: f64 = 1e-5;
/// The relative error below which a signal counts as recovered.
const RECOVERED: f64 = 1e-3;

/// The weak threshold `(δ, ρ)`, traced by the soft threshold `z` in units of the noise. With `φ` the normal
/// density and `M` Mills' ratio, `ρ = 1 − z M(z)` and `δ = 2 φ(z) / (z + 2 φ(z) ρ)`.
fn donoho_tanner(z: f64) -> (f64, f64) {
    const STEP: f64 = 0.005;
    // M(z) = ∫ exp(−z t − t²/2) dt over t ≥ 0, by the midpoint rule.
    let mills: f64 =
        (0..2000).map(|k| (f64::from(k) + 0.5) * STEP).map(|t| STEP * (-z * t - 0.5 * t * t).exp()).sum();
    let (density, rho) = ((-0.5 * z * z).exp() / TAU.sqrt(), 1.0 - z * mills);
    (2.0 * density / (z + 2.0 * density * rho), rho)
}

fn centre(cell: usize) -> f64 {
    (cell as f64 + 0.5) / CELLS as f64
}

/// Whether the signal was recovered, and whether the solve was certified.
fn trial(delta: f64, rho: f64, seed: usize) -> Outcome<(bool, bool)> {
    let random = &mut fastrand::Rng::with_seed(seed as u64);
    let rows = (delta * LEN as f64).round();
    let truth = spikes(random, LEN, (rho * rows).round().max(1.0) as usize);
    let operator = partial_dct(random, rows as usize, LEN)?;
    let data = operator.apply_array(&truth)?;
    let solution = Problem::new(operator, &data).residual_norm(0.0).solve(&Settings::default().tol(TOL))?;
    Ok((relative_error(&solution.x, &truth) < RECOVERED, solution.status == Status::Converged))
}

fn main() -> Outcome {
    let cell_of = |index: usize| [index / TRIALS / CELLS, index / TRIALS % CELLS];
    let run = |index| trial(centre(cell_of(index)[0]), centre(cell_of(index)[1]), index);
    let trials = (0..CELLS * CELLS * TRIALS).into_par_iter().map(run).collect::<Outcome<Vec<_>>>()?;
    let mut recovery = Array2::<f64>::zeros((CELLS, CELLS));
    for (index, &(recovered, _)) in trials.iter().enumerate() {
        recovery[cell_of(index)] += f64::from(recovered) / TRIALS as f64;
    }
    println!("{} of {} solves certified", trials.iter().filter(|trial| trial.1).count(), trials.len());

    let curve: Vec<(f64, f64)> = (0..4000).map(|k| donoho_tanner((f64::from(k) / 2000.0).powi(2))).collect();
    let mut differences = Vec::new();
    println!("delta  measured rho  predicted rho");
    for (cell, rates) in recovery.rows().into_iter().enumerate() {
        // The area under a falling step is where it falls.
        let measured = rates.sum() / CELLS as f64;
        let predicted = curve.iter().find(|point| point.0 <= centre(cell)).ok_or("the curve is too short")?.1;
        println!("{:5.3}  {measured:12.3}  {predicted:13.3}", centre(cell));
        differences.push((measured - predicted).abs());
    }
    let (mean, largest) =
        (differences.iter().sum::<f64>() / CELLS as f64, differences.into_iter().fold(0.0, f64::max));
    println!("they differ by {mean:.3} on average and {largest:.3} at most");

    let side = CELLS * CELL_PIXELS;
    let mut pixels = Array2::from_shape_fn((side, side), |(y, x)| {
        let rate = recovery[[x / CELL_PIXELS, (side - 1 - y) / CELL_PIXELS]];
        BLUE.map(|level| (255.0 - rate * f64::from(255 - level)) as u8)
    });
    for (delta, rho) in curve {
        let [y, x] = [1.0 - rho, delta].map(|share| ((share * side as f64) as usize).clamp(2, side - 2));
        pixels.slice_mut(s![y - 2..y + 2, x - 2..x + 2]).fill(ORANGE);
    }
    write_picture("phase_transition", &pixels)
}
