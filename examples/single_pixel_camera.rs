//! Recovers a picture from the light that an eighth as many Hadamard patterns send to one detector.
//!
//! `cargo run --release --example single_pixel_camera` writes `out/single_pixel_camera.png`.

mod common;

use common::images::{compare, phantom};
use common::{Outcome, normal, report};
use ssnal::operators::{hadamard, random_permutation, selection};
use ssnal::{Problem, Settings, Term};

const SIDE: usize = 128;
const PATTERNS: usize = SIDE * SIDE / 8;
const NOISE: f64 = 0.003;

fn main() -> Outcome {
    let (random, shape) = (&mut fastrand::Rng::with_seed(1), [SIDE, SIDE]);
    // Scrambling the pixels makes every pattern look random. The first is all ones, and measures the mean.
    let patterns = hadamard(&shape)?.product(&random_permutation(&shape, 1)?)?;
    let camera = selection(&shape, &Vec::from_iter(0..PATTERNS))?.product(&patterns)?;
    let truth = phantom(SIDE);
    let readings = camera.apply_array(&truth)?.mapv(|clean| clean + NOISE * normal(random));

    let problem =
        Problem::new(camera.clone(), &readings).term(Term::total_variation(0.001)).nonnegative(true);
    let solution = problem.solve(&Settings::default().tol(1e-4))?;
    report(&solution);

    // The rows are orthonormal, so the adjoint takes the patterns that were not shown for zero.
    let classical = camera.apply_adjoint_array(&readings)?;
    compare(
        "single_pixel_camera",
        &[("truth", &truth), ("zero filling", &classical), ("total variation", &solution.x)],
    )
}
