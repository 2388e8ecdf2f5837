//! Reconstructs a slice from 24 projections by total variation, beside filtered back-projection.
//!
//! `cargo run --release --example sparse_view_ct` writes `out/sparse_view_ct.png`.

mod common;

use std::f64::consts::PI;

use common::images::{compare, phantom};
use common::{Outcome, normal, report};
use ndarray::Array2;
use ssnal::operators::{Boundary, convolution, radon};
use ssnal::{Problem, Settings, Term};

const SIDE: usize = 128;
const VIEWS: usize = 24;
const BINS: usize = 183;
const NOISE: f64 = 0.1;

fn main() -> Outcome {
    let random = &mut fastrand::Rng::with_seed(1);
    let angles: Vec<_> = (0..VIEWS).map(|view| PI * view as f64 / VIEWS as f64).collect();
    let (truth, scanner) = (phantom(SIDE), radon(&[SIDE, SIDE], &angles, BINS)?);
    let sinogram = scanner.apply_array(&truth)?.mapv(|clean| clean + NOISE * normal(random));

    let problem = Problem::new(scanner.clone(), &sinogram).term(Term::total_variation(0.3)).nonnegative(true);
    let solution = problem.solve(&Settings::default().tol(1e-4))?;
    report(&solution);

    // The ramp filter of Ramachandran and Lakshminarayanan, along each view.
    let ramp = Array2::from_shape_fn((1, 2 * BINS + 1), |(_, tap)| match tap.abs_diff(BINS) {
        0 => 0.25,
        lag => -((lag % 2) as f64) / (PI * lag as f64).powi(2),
    });
    let filter = convolution(&[VIEWS, BINS], &ramp, Boundary::Zero)?.scale(PI / VIEWS as f64)?;
    let classical = scanner.adjoint().product(&filter)?.apply_array(&sinogram)?;
    compare(
        "sparse_view_ct",
        &[("truth", &truth), ("filtered back-projection", &classical), ("total variation", &solution.x)],
    )
}
