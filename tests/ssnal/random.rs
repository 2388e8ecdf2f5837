//! Seeded numbers and operators.

use std::f64::consts::TAU;

use bytemuck::pod_collect_to_vec;
use fastrand::Rng;
use ssnal::Operator;
use ssnal::ndarray::{Array1, Array2};
use ssnal::operators::{Boundary, Scalar, convolution, dct, matrix, selection};

pub fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos()
}

/// `len` values whose real parts, and imaginary parts if any, are standard normal.
pub fn normals<T: Scalar>(rng: &mut Rng, len: usize) -> Vec<T> {
    pod_collect_to_vec(&(0..len * T::PARTS).map(|_| normal(rng)).collect::<Vec<_>>())
}

pub fn table<T: Scalar>(rng: &mut Rng, rows: usize, columns: usize) -> Array2<T> {
    Array2::from_shape_vec((rows, columns), normals(rng, rows * columns)).unwrap()
}

/// A Gaussian matrix with columns of about unit norm.
pub fn gaussian<T: Scalar>(rng: &mut Rng, rows: usize, columns: usize) -> Operator<T> {
    matrix(&table(rng, rows, columns)).unwrap().scale((rows as f64).sqrt().recip()).unwrap()
}

pub fn partial_dct(rng: &mut Rng, rows: usize, columns: usize) -> Operator {
    let mut indices: Vec<usize> = (0..columns).collect();
    rng.shuffle(&mut indices);
    selection(&[columns], &indices[..rows]).unwrap().product(&dct(&[columns]).unwrap()).unwrap()
}

pub fn gaussian_blur(len: usize, width: f64) -> Operator {
    let kernel = Array1::from_iter((-8..=8).map(|i| (-0.5 * (f64::from(i) / width).powi(2)).exp()));
    convolution(&[len], &kernel, Boundary::Zero).unwrap()
}

/// `count` entries of size 1 to 2 and either sign, among zeros.
pub fn spikes(rng: &mut Rng, len: usize, count: usize) -> Vec<f64> {
    let mut x = vec![0.0; len];
    x[..count].fill_with(|| (1.0 + rng.f64()).copysign(rng.f64() - 0.5));
    rng.shuffle(&mut x);
    x
}

/// `A x` with white noise of this level.
pub fn measure(rng: &mut Rng, operator: &Operator, x: &[f64], noise: f64) -> Vec<f64> {
    operator.apply_array(x).unwrap().iter().map(|clean| clean + noise * normal(rng)).collect()
}
