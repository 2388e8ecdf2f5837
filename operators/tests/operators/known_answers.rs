//! Faults that users of other libraries have met.

use ndarray::array;
use ssnal_operators::*;

use crate::harness::assert_close;

#[track_caller]
fn assert_maps(operator: &Operator, x: &[f64], y: &[f64]) {
    let expected: Vec<_> = y.iter().map(Complex64::from).collect();
    assert_close(operator.apply_array(x).unwrap().as_slice().unwrap(), &expected, 1.0, "known answer");
}

#[test]
fn a_matrix_is_not_its_own_adjoint() {
    let shear = |x: &[f64], y: &mut [f64]| {
        y.copy_from_slice(&[x[0] + x[1], x[1]]);
        Ok(())
    };
    assert!(adjoint_test(&Operator::from_fn(&[2], &[2], shear, shear)).unwrap() > 0.1);
}

#[test]
fn repeated_indices_accumulate() {
    assert_maps(&selection(&[2], &[0, 0, 1]).unwrap().adjoint(), &[1.0, 3.0, 2.0], &[4.0, 2.0]);
}

#[test]
fn an_odd_length_keeps_every_sample() {
    let (haar, x, r) = (wavelet(&[5], "haar", 1).unwrap(), [1.0, 2.0, 3.0, 4.0, 5.0], 0.5_f64.sqrt());
    let coefficients = [3.0 * r, 7.0 * r, 5.0, -r, -r];
    assert_maps(&haar, &x, &coefficients);
    assert_maps(&haar.adjoint(), &coefficients, &x);
}

#[test]
fn a_real_image_comes_back_from_complex_measurements() {
    for x in [&[0.0, 3.0, 0.0, 0.0][..], &[0.0, 3.0, 0.0, 0.0, 0.0]] {
        let measure = fft(&[x.len()]).unwrap().real_input();
        assert_maps(&measure.adjoint().product(&measure).unwrap(), x, x);
    }
}

#[test]
fn an_even_kernel_does_not_shift_the_image() {
    let blur = convolution(&[5], &array![1.0, 2.0, 3.0, 4.0], Boundary::Zero).unwrap();
    assert_maps(&blur, &[0.0, 0.0, 1.0, 0.0, 0.0], &[1.0, 2.0, 3.0, 4.0, 0.0]);
}

#[test]
fn each_boundary_is_the_one_named() {
    for (boundary, y) in [
        (Boundary::Zero, [1.0, 1.0, 0.0, 0.0]),
        (Boundary::Periodic, [1.0, 1.0, 0.0, 1.0]),
        (Boundary::Symmetric, [2.0, 1.0, 0.0, 0.0]),
    ] {
        assert_maps(&convolution(&[4], &[1.0; 3], boundary).unwrap(), &[1.0, 0.0, 0.0, 0.0], &y);
    }
}
