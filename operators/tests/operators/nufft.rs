//! The non-uniform Fourier transform.

use std::f64::consts::TAU;

use ndarray::{ArrayD, linalg::kron};
use ssnal_operators::*;

use crate::harness::*;

/// Points of all kinds: beyond a period, on a cell's edge, and repeated.
pub fn points(count: usize, axes: usize) -> ArrayD<f64> {
    let mut points = random::<f64>(&[count, axes], 9);
    points.iter_mut().zip([0.0, 0.5, -0.5, 0.25, 0.25, 0.25, -1e-17, 7.0]).for_each(|(p, odd)| *p = odd);
    points
}

pub fn sums(shape: &[usize], points: &ArrayD<f64>) -> Twin {
    let samples: Vec<_> = indices(shape).collect();
    Twin::from_shape_fn((points.shape()[0], samples.len()), |(j, k)| {
        let turns = |axis: usize| points[[j, axis]] * (samples[k][axis] as f64 - (shape[axis] / 2) as f64);
        let turns: f64 = (0..shape.len()).map(|axis| turns(axis).fract()).sum();
        Complex64::from_polar((samples.len() as f64).sqrt().recip(), -TAU * turns)
    })
}

#[test]
fn nufft_matches_its_sums() {
    for shape in [&[1][..], &[2], &[37], &[1, 5], &[12, 9], &[21, 1], &[4, 5, 6]] {
        for (count, accuracy) in [(1, 1e-3), (300, 1e-3), (40, 1e-6), (300, 1e-12)] {
            let points = points(count, shape.len());
            let operator = nufft(shape, &points, accuracy).unwrap();
            check_within(
                &format!("nufft {shape:?} to {accuracy}"),
                &operator,
                &sums(shape, &points),
                accuracy,
            );
        }
    }
}

#[test]
fn leading_axes_and_the_layout_of_the_points_are_kept() {
    let points = points(60, 2);
    let operator = nufft(&[3, 6, 5], &points.to_shape([4, 15, 2]).unwrap(), 1e-9).unwrap();
    assert_eq!(operator.output_shape(), [3, 4, 15]);
    check_within("coils", &operator, &kron(&Twin::eye(3), &sums(&[6, 5], &points)), 1e-9);
    assert_eq!(nufft(&[3, 6], &[0.1, 0.2], 1e-9).unwrap().output_shape(), [3, 2]);
}

#[test]
fn every_accuracy_is_met() {
    // Few points make a coarse grid the quickest, and many a fine one.
    for (shape, count) in
        [(&[640][..], 30), (&[96], 900), (&[64, 48], 30), (&[16, 24], 900), (&[24, 16, 16], 30)]
    {
        let (points, x) = (points(count, shape.len()), random::<Complex64>(shape, 10));
        let expected = sums(shape, &points).dot(&x.flatten());
        let norm =
            |values: &mut dyn Iterator<Item = Complex64>| values.map(|v| v.norm_sqr()).sum::<f64>().sqrt();
        for accuracy in [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12] {
            let operator = nufft(shape, &points, accuracy).unwrap();
            let y = operator.apply_array(&x).unwrap();
            let error = norm(&mut y.iter().zip(&expected).map(|(y, e)| y - e)) / norm(&mut y.iter().copied());
            assert!(error <= accuracy, "{shape:?}: {error:e} for {accuracy:e}");
            assert!(adjoint_test(&operator).unwrap() < 1e-12, "{shape:?} at {accuracy:e}");
        }
    }
}
