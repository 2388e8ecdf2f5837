//! The gradient, the Hessian and the stationary wavelet frame.

use ndarray::{Axis, concatenate, linalg::kron};
use ssnal_operators::*;

use crate::harness::*;

const OUT: f64 = f64::INFINITY;
const GRIDS: [(&[usize], &[f64]); 10] = [
    (&[1], &[]),
    (&[2], &[0.3]),
    (&[37], &[]),
    (&[6, 11], &[]),
    (&[9, 1], &[2.0, 0.5]),
    (&[1, 9], &[]),
    (&[4, 2, 5], &[0.5, 2.0, 3.0]),
    (&[3, 4, 5], &[OUT, 1.0, 0.7]),
    (&[5, 4, 3], &[1.5, 1.0, OUT]),
    (&[2, 3, 2, 3], &[]),
];

fn along(shape: &[usize], axis: usize, twin: &Twin) -> Twin {
    let eye = |axes: &[usize]| Twin::eye(axes.iter().product());
    kron(&kron(&eye(&shape[..axis]), twin), &eye(&shape[axis + 1..]))
}

fn stacked(bands: &[Twin]) -> Twin {
    concatenate(Axis(0), &bands.iter().map(|band| band.view()).collect::<Vec<_>>()).unwrap()
}

fn differences(shape: &[usize], spacing: &[f64]) -> Vec<Twin> {
    let step = |axis: usize| spacing.get(axis).copied().unwrap_or(1.0);
    let difference = |axis: usize| {
        let len = shape[axis];
        let entry = |(i, j): (usize, usize)| f64::from(j == i + 1) - f64::from(j == i && i + 1 < len);
        along(shape, axis, &Twin::from_shape_fn((len, len), |index| (entry(index) / step(axis)).into()))
    };
    (0..shape.len()).filter(|&axis| step(axis) != OUT).map(difference).collect()
}

#[test]
fn gradient_and_hessian_match_their_twins() {
    for (shape, spacing) in GRIDS {
        let first = differences(shape, spacing);
        let operator = gradient(shape, spacing).unwrap();
        assert_eq!(operator.output_shape(), [&[first.len()], shape].concat());
        check(&format!("gradient {shape:?}"), &operator, &stacked(&first));
        check(&format!("complex gradient {shape:?}"), &operator.to_complex(), &stacked(&first));

        let mut second = Vec::new();
        for (a, outer) in first.iter().enumerate() {
            second.push(-outer.t().dot(outer));
            second.extend(first[a + 1..].iter().map(|inner| outer.dot(inner) * 2_f64.sqrt()));
        }
        let operator = hessian(shape, spacing).unwrap();
        check(&format!("hessian {shape:?}"), &operator, &stacked(&second));
        check(&format!("complex hessian {shape:?}"), &operator.to_complex(), &stacked(&second));
    }
}

#[test]
fn differences_hold_across_tiles() {
    for shape in [&[3000][..], &[70, 61], &[3, 1500], &[1500, 3], &[7, 9, 400], &[3, 4, 30, 31]] {
        let difference = |x: &ndarray::ArrayD<f64>, axis: usize| {
            let mut next = x.clone();
            let rest = x.slice_axis(Axis(axis), (1..).into());
            next.slice_axis_mut(Axis(axis), (..-1).into()).assign(&rest);
            next - x
        };
        let x = random::<f64>(shape, 5);
        let (first, second) = (gradient(shape, &[]).unwrap(), hessian(shape, &[]).unwrap());
        let (slopes, curvatures) = (first.apply_array(&x).unwrap(), second.apply_array(&x).unwrap());
        let mut curvatures = curvatures.outer_iter();
        for (a, slope) in slopes.outer_iter().enumerate() {
            assert_eq!(slope, difference(&x, a), "{shape:?}");
            let mut pure = slope.to_owned();
            let mut rest = pure.slice_axis_mut(Axis(a), (1..).into());
            rest -= &slope.slice_axis(Axis(a), (..-1).into());
            let mixed = (a + 1..shape.len()).map(|b| difference(&slope.to_owned(), b) * 2_f64.sqrt());
            for expected in [pure].into_iter().chain(mixed) {
                let error = expected - curvatures.next().unwrap();
                assert!(error.iter().all(|error| error.abs() < 1e-14), "{shape:?}");
            }
        }
        assert!(adjoint_test(&first).unwrap() < 1e-13 && adjoint_test(&second).unwrap() < 1e-13);
    }
}

#[test]
fn stationary_wavelet_matches_its_twin() {
    let root = 3_f64.sqrt();
    let db2 = [1.0 + root, 3.0 + root, 3.0 - root, 1.0 - root].map(|tap| tap / 8.0);
    for (name, low) in [("haar", &[0.5, 0.5][..]), ("db2", &db2)] {
        let taps = low.len() as isize;
        let high: Vec<_> = (0..).zip(low.iter().rev()).map(|(k, tap)| (-1_f64).powi(k) * tap).collect();
        for (shape, levels) in [(&[1][..], 1), (&[45], 4), (&[5], 3), (&[6, 7], 2), (&[3, 1, 4], 2)] {
            let filter = |axis: usize, weights: &[f64], level: usize| {
                let len = shape[axis];
                let mut twin = Twin::zeros((len, len));
                for (i, (k, weight)) in (0..len).flat_map(|i| (0..).zip(weights).map(move |tap| (i, tap))) {
                    let j = (i as isize + ((k + 1 - taps / 2) << level)).rem_euclid(len as isize);
                    twin[(i, j as usize)] += weight;
                }
                along(shape, axis, &twin)
            };
            let mut bands = vec![Twin::eye(shape.iter().product())];
            for level in 0..levels {
                let split = (0..shape.len()).fold(vec![bands.remove(0)], |parts, axis| {
                    let halves = |part| [low, &high].map(|weights| filter(axis, weights, level).dot(part));
                    parts.iter().flat_map(halves).collect()
                });
                bands.splice(..0, split);
            }
            let frame = stationary_wavelet(shape, name, levels).unwrap();
            check(&format!("{name} {shape:?}"), &frame, &stacked(&bands));
        }
    }
}

#[test]
fn stationary_wavelet_is_a_tight_frame_at_any_length() {
    for shape in [&[2501][..], &[67, 45], &[2, 1300], &[13, 11, 37]] {
        for (name, levels) in [("haar", 3), ("sym4", 2), ("db10", 1)] {
            let (frame, x) = (stationary_wavelet(shape, name, levels).unwrap(), random::<f64>(shape, 6));
            let error = frame.apply_adjoint_array(&frame.apply_array(&x).unwrap()).unwrap() - &x;
            assert!(error.iter().all(|error| error.abs() < 1e-13), "{name} {shape:?}");
            assert!(adjoint_test(&frame).unwrap() < 1e-13, "{name} {shape:?}");
        }
    }
}
