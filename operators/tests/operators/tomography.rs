//! Parallel and fan beams.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI};

use ndarray::linalg::kron;
use ssnal_operators::*;

use crate::harness::*;

const ANGLES: [f64; 9] = [0.0, 0.3, FRAC_PI_4, 1.2, FRAC_PI_2, 3.0 * FRAC_PI_4, PI, 4.0, -0.9];
const SCANS: [(&[usize], usize); 7] = [
    (&[1, 1], 1),
    (&[1, 6], 4),
    (&[8, 8], 12),
    (&[7, 10], 5),
    (&[37, 6], 41),
    (&[5, 67], 30),
    (&[3, 5, 4], 7),
];

/// The twin for the rays through the two `[row, column]` points that `ends(angle, bin offset)` gives.
fn joseph(shape: &[usize], bins: usize, ends: impl Fn(f64, f64) -> [[f64; 2]; 2]) -> Twin {
    let (slices, &[rows, columns]) = shape.split_last_chunk().unwrap();
    let centred = |index: usize, len: usize| index as f64 - (len - 1) as f64 / 2.0;
    let slice = Twin::from_shape_fn((ANGLES.len() * bins, rows * columns), |(ray, pixel)| {
        let [from, to] = ends(ANGLES[ray / bins], centred(ray % bins, bins));
        let (down, across) = (to[0] - from[0], to[1] - from[1]);
        let (row, column) = (centred(pixel / columns, rows), centred(pixel % columns, columns));
        let distance = ((column - from[1]) * down - (row - from[0]) * across).abs() / down.hypot(across);
        let c = down.abs().max(across.abs()) / down.hypot(across);
        ((1.0 - distance / c).max(0.0) / c).into()
    });
    kron(&Twin::eye(slices.iter().product()), &slice)
}

/// The `[row, column]` that lies `along` the beam and `across` it.
fn point(angle: f64, along: f64, across: f64) -> [f64; 2] {
    [along * angle.cos() - across * angle.sin(), along * angle.sin() + across * angle.cos()]
}

#[test]
fn radon_matches_its_twin() {
    for (shape, bins) in SCANS {
        let twin = joseph(shape, bins, |angle, bin| [point(angle, -9.0, bin), point(angle, 9.0, bin)]);
        check(&format!("radon {shape:?}"), &radon(shape, &ANGLES, bins).unwrap(), &twin);
    }
}

#[test]
fn fan_beam_matches_its_twin() {
    for (shape, bins) in SCANS {
        let twin =
            joseph(shape, bins, |angle, bin| [point(angle, -40.0, 0.0), point(angle, 25.0, 1.5 * bin)]);
        let fan = fan_beam(shape, &ANGLES, bins, 40.0, 25.0, 1.5).unwrap();
        check(&format!("fan_beam {shape:?}"), &fan, &twin);
    }
}

#[test]
fn a_gaussian_projects_to_a_gaussian() {
    let (side, bins, width) = (201, 180, 15.0);
    let bell = |distance: f64| (-0.5 * (distance / width).powi(2)).exp();
    let spot = |(row, column)| bell((row as f64 - 90.0).hypot(column as f64 - 105.0));
    let image = ndarray::Array2::from_shape_fn((side, side), spot);
    let sinogram = radon(&[side, side], &ANGLES, bins).unwrap().apply_array(&image).unwrap();
    for (index, value) in sinogram.indexed_iter() {
        let (sin, cos) = ANGLES[index[0]].sin_cos();
        let expected = width * (2.0 * PI).sqrt() * bell(index[1] as f64 - 89.5 - 5.0 * cos - 10.0 * sin);
        assert!((value - expected).abs() < 0.03, "{index:?}: {value} for {expected}");
    }
}
