use std::fmt::Debug;

use ndarray::{Array2, array};
use ssnal_operators::*;

#[track_caller]
fn refused(result: Result<impl Debug, OperatorError>, cause: &str) {
    match result {
        Err(OperatorError::Invalid(message)) => {
            assert!(message.contains(cause), "{message:?} lacks {cause:?}")
        }
        other => panic!("expected an error about {cause:?}, got {other:?}"),
    }
}

#[test]
fn bad_shapes() {
    let huge = [usize::MAX, 3];
    for (shape, cause) in
        [(&[][..], "no axes"), (&[4, 0], "empty"), (&huge, "too large"), (&[1; 33], "33 axes")]
    {
        refused(identity::<f64>(shape), cause);
        refused(cumsum(shape), cause);
        refused(dct(shape), cause);
        refused(fft(shape), cause);
        refused(wavelet(shape, "haar", 1), cause);
        refused(windowed_dct(shape, 2, 1), cause);
        refused(stationary_wavelet(shape, "haar", 1), cause);
        refused(gradient(shape, &[]), cause);
        refused(hessian(shape, &[]), cause);
        refused(radon(shape, &[0.0], 1), cause);
        refused(nufft(shape, &[0.0], 1e-6), cause);
        refused(hadamard(shape), cause);
        refused(stft(shape, 2, 1, "hann"), cause);
        refused(binning(shape, &[1]), cause);
        refused(crop(shape, &[0], &[0]), cause);
        refused(pad(shape, &[0], &[0], Boundary::Zero), cause);
        refused(random_permutation::<f64>(shape, 0), cause);
        refused(varying_convolution(shape, &array![[1.0]], Boundary::Zero), cause);
        refused(selection::<f64>(shape, &[0]), cause);
        refused(mixing(shape, &array![[1.0]]), cause);
        refused(convolution(shape, &[1.0], Boundary::Zero), cause);
        let own = Operator::<f64>::from_fn(shape, shape, |_, _| Ok(()), |_, _| Ok(()));
        refused(adjoint_test(&own), cause);
        refused(own.scale(2.0), cause);
        refused(hstack(std::slice::from_ref(&own)), cause);
    }
    let large = identity::<f64>(&[1 << 31]).unwrap();
    refused(kronecker(&large, &large), "too large");
    refused(vstack(&[large.clone(), large]), "too large");
    refused(windowed_dct(&[1 << 30], 512, 1), "too large");
    refused(dct(&[1 << 30]), "length 1073741824");
    refused(sparse_matrix::<f64>([0, 1], &[]), "empty");
}

#[test]
fn values_that_are_not_finite() {
    let values = array![[1.0, f64::NAN]];
    for result in [diagonal(&values), matrix(&values), mixing(&[2], &values), polynomial(&values, 2)] {
        refused(result, "NaN at [0, 1]");
    }
    refused(convolution(&[4], &[Complex64::new(0.0, f64::INFINITY)], Boundary::Zero), "finite");
    refused(sparse_matrix([1, 1], &[(0, 0, f64::INFINITY)]), "finite");
    refused(dct(&[2]).unwrap().scale(f64::NAN), "finite");
    refused(fft(&[2]).unwrap().scale_complex(Complex64::new(1.0, f64::NAN)), "finite");
    refused(polynomial(&array![[1e200]], 2), "overflows");
}

#[test]
fn bad_arguments() {
    refused(matrix(&[1.0, 2.0]), "two axes");
    refused(restriction::<f64, _>(&[false, false]), "false everywhere");
    refused(selection::<f64>(&[2], &[2]), "index 2");
    refused(selection::<f64>(&[2], &[]), "no indices");
    refused(sparse_matrix([2, 2], &[(0, 2, 1.0)]), "(0, 2)");
    refused(convolution(&[4, 4], &[1.0], Boundary::Zero), "number of axes");
    refused("wrap".parse::<Boundary>(), "periodic");
    refused(wavelet(&[4], "db11", 1), "db10");
    refused(wavelet(&[4], "haar", usize::MAX), "levels");
    refused(windowed_dct(&[4], 2, 0), "hop");
    refused(polynomial(&array![[1.0]], usize::MAX), "degree");
    refused(polynomial(&Array2::zeros((1, 1000)), 60), "columns");
}

#[test]
fn bad_instruments() {
    refused(gradient(&[4, 4], &[1.0]), "one for each axis");
    refused(gradient(&[4], &[f64::NAN]), "positive");
    refused(hessian(&[4], &[f64::INFINITY]), "every axis is left out");
    refused(stationary_wavelet(&[4], "haar", 0), "no levels");
    refused(stationary_wavelet(&[2; 20], "haar", 1), "too large");
    refused(radon(&[4], &[0.0], 4), "[rows, columns]");
    refused(radon(&[4, 4], &[], 4), "empty");
    refused(radon(&[4, 4], &[f64::NAN], 4), "finite");
    refused(radon(&[4, 4], &[0.0], usize::MAX), "too large");
    refused(radon(&[1, 1 << 17], &[0.0], 4), "limit of 65536");
    refused(fan_beam(&[64, 64], &[0.0], 4, 0.5, 0.5, 1.0), "in pixels");
    refused(fan_beam(&[4, 4], &[0.0], 4, 9.0, 9.0, 0.0), "bin_width");
    refused(nufft(&[4], &[0.0], 1e-2), "1e-3 to 1e-12");
    refused(nufft(&[4, 4], &Array2::zeros((2, 9)), 1e-6), "a row for each point");
    refused(nufft(&[4], &[f64::INFINITY], 1e-6), "finite");
    refused(nufft(&[1 << 10; 3], &Array2::zeros((1, 3)), 1e-9), "finer grid");
    refused(fft_along(&[4, 4], &[1, 1], false), "at most once");
    refused(fft_along(&[4, 4], &[2], false), "at most once");
    refused(coil_maps(&[1.0, 2.0]), "[coils, ...shape]");
    refused(hadamard(&[4, 6]), "power of two");
    refused(permutation::<f64>(&[3], &[0, 1]), "use selection");
    refused(permutation::<f64>(&[3], &[0, 1, 1]), "repeated");
    refused(sign_matrix([0, 4], 1), "empty");
    refused(gaussian_matrix([4, usize::MAX], 1), "too large");
    refused(crop(&[4], &[2], &[2]), "leave nothing");
    refused(pad(&[4, 4], &[2], &[2], Boundary::Zero), "every axis");
    refused(pad(&[4], &[usize::MAX], &[2], Boundary::Zero), "too large");
    refused(binning(&[6], &[4]), "do not divide");
    refused(binning(&[6], &[0]), "do not divide");
    refused(stft(&[64], 8, 9, "hann"), "hop");
    refused(stft(&[64], 8, 4, "kaiser"), "hamming");
    refused(varying_convolution(&[4], &[1.0], Boundary::Zero), "twice its axes");
    refused(varying_convolution(&[4], &Array2::ones((5, 2)), Boundary::Zero), "finer than the field");
}

#[test]
fn shapes_that_do_not_meet() {
    let [wide, tall, short] = [&[2, 3][..], &[3, 2], &[5]].map(|shape| identity::<f64>(shape).unwrap());
    refused(wide.product(&tall), "[2, 3], but the right factor gives [3, 2]");
    refused(wide.product(&short), "[5]");
    refused(wide.sum(&short), "sum");
    refused(wide.reshape(&[6], &[7]), "[7]");
    refused(hstack(&[wide.clone(), tall.clone()]), "hstack: the output");
    refused(vstack(&[wide, tall]), "vstack: the input");
    refused(block_diagonal::<f64, f64>(&[]), "no parts");
}

#[test]
fn calls_with_the_wrong_lengths() {
    let operator = dct(&[2, 3]).unwrap();
    refused(operator.apply(&[0.0; 5], &mut [0.0; 6]), "x has 5");
    refused(operator.apply_adjoint(&[0.0; 7], &mut [0.0; 6]), "y has 7");
    refused(operator.apply_sparse(&[(6, 1.0)], &mut [0.0; 6]), "index 6");
    refused(operator.apply_sparse(&[], &mut []), "y has 0");
    refused(operator.apply_normal(&[0.0; 6], &mut [0.0; 4]), "x has 4");
    refused(operator.apply_array(&Array2::zeros((3, 2))), "[3, 2]");
}

#[test]
fn deep_nesting_is_an_error_and_not_a_stack_overflow() {
    let one = identity::<f64>(&[1]).unwrap();
    let deepest = (1..256).try_fold(one.clone(), |inner, _| one.product(&inner)).unwrap();
    assert_eq!(deepest.apply_array(&[3.0]).unwrap()[0], 3.0);
    refused(one.product(&deepest), "nested");
    refused(
        (0..100_000).fold(one, |inner, _| inner.black_box().adjoint()).apply(&[0.0], &mut [0.0]),
        "nested",
    );
}
