//! Reconstructs an image from 24 radial spokes and four coils by total variation, beside zero filling.
//!
//! `cargo run --release --example multicoil_mri` writes `out/multicoil_mri.png`.

mod common;

use std::f64::consts::{PI, TAU};

use common::images::{compare, phantom, place};
use common::{Outcome, normal, report};
use ndarray::{Array1, Array3, Axis};
use ssnal::operators::{coil_maps, nufft};
use ssnal::{Complex64, Problem, Settings, Term};

const SIDE: usize = 128;
const COILS: usize = 4;
const SPOKES: usize = 24;
const SAMPLES: usize = 2 * SIDE;
const NOISE: f64 = 0.01;

fn main() -> Outcome {
    let random = &mut fastrand::Rng::with_seed(1);
    let radii = Array1::from_shape_fn(SAMPLES, |sample| place(sample, SAMPLES) / 2.0);
    let points = Array3::from_shape_fn((SPOKES, SAMPLES, 2), |(spoke, sample, axis)| {
        radii[sample] * (PI * (spoke as f64 / SPOKES as f64 + axis as f64 / 2.0)).cos()
    });
    let scanner = nufft(&[COILS, SIDE, SIDE], &points, 1e-7)?.product(&coil_maps(&sensitivities())?)?;
    let truth = phantom(SIDE);
    let clean = scanner.apply_array(&truth.mapv(Complex64::from))?;
    let data = clean.mapv(|clean| clean + NOISE * Complex64::new(normal(random), normal(random)));

    let problem = Problem::new(scanner.clone(), &data).term(Term::total_variation(0.004));
    let solution = problem.solve(&Settings::default().tol(1e-4))?;
    report(&solution);

    // Each sample stands for its share of a ring of k-space, and what was not measured is taken for zero.
    let areas = radii.mapv(|radius| PI * radius.abs() * (SIDE * SIDE) as f64 / (SPOKES * SAMPLES) as f64);
    let classical = scanner.apply_adjoint_array(&(&data * &areas))?;
    let [classical, found] = [classical, solution.x].map(|image| image.mapv(Complex64::norm));
    compare("multicoil_mri", &[("truth", &truth), ("zero filling", &classical), ("total variation", &found)])
}

/// Coils in a ring, each with a phase of its own. Their squares add up to one.
fn sensitivities() -> Array3<Complex64> {
    let maps = Array3::from_shape_fn((COILS, SIDE, SIDE), |(coil, row, column)| {
        let from_coil = Complex64::new(place(column, SIDE), place(row, SIDE))
            - 1.5 * Complex64::cis(TAU * coil as f64 / COILS as f64);
        from_coil.inv()
    });
    &maps / &maps.mapv(|value| value.norm_sqr()).sum_axis(Axis(0)).sqrt()
}
