//! Coil maps and binning.

use ndarray::linalg::kron;
use ssnal_operators::*;

use crate::harness::*;

fn check_coil_maps<T: Scalar>(shape: &[usize]) {
    let maps = random::<T>(shape, 15);
    let (values, n) = (maps.flatten(), maps.len() / shape[0]);
    let entry = |(row, column)| if row % n == column { complex(values[row]) } else { Complex64::ZERO };
    check("coil_maps", &coil_maps(&maps).unwrap(), &Twin::from_shape_fn((maps.len(), n), entry));
}

#[test]
fn coil_maps_match_their_twin() {
    check_coil_maps::<f64>(&[1, 7]);
    check_coil_maps::<Complex64>(&[3, 4, 5]);
}

#[test]
fn binning_matches_its_twin() {
    let cases: [(&[usize], &[usize]); 4] =
        [(&[12], &[3]), (&[6, 8], &[2, 4]), (&[5, 6], &[5, 1]), (&[4, 3, 10], &[2, 1, 5])];
    for (shape, factors) in cases {
        let along = |(&n, &by): (&usize, &usize)| {
            Twin::from_shape_fn((n / by, n), |(i, j)| f64::from(j / by == i).into())
        };
        let twin = shape.iter().zip(factors).map(along).fold(Twin::eye(1), |twin, next| kron(&twin, &next));
        check(&format!("binning {shape:?}"), &binning(shape, factors).unwrap(), &twin);
    }
}
