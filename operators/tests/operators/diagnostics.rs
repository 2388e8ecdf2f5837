use ndarray::array;
use ssnal_operators::*;

/// `y = forward · x`, with `backward · y` passed off as its adjoint.
fn multiples<T: Scalar>(len: usize, forward: T, backward: T) -> Operator<T> {
    let times = |factor: T| {
        move |from: &[T], to: &mut [T]| {
            to.iter_mut().zip(from).for_each(|(to, &from)| *to = factor * from);
            Ok(())
        }
    };
    Operator::from_fn(&[len], &[len], times(forward), times(backward))
}

#[test]
fn adjoint_test_measures_the_fault_at_any_size_and_scale() {
    for (len, scale) in [(1, 1.0), (100_000, 1.0), (50, 1e-200), (50, 1e200)] {
        assert!(adjoint_test(&multiples(len, scale, scale)).unwrap() < 1e-12);
        let mismatch = adjoint_test(&multiples(len, scale, 1.001 * scale)).unwrap();
        assert!((1e-4..1e-2).contains(&mismatch), "{len} entries at {scale}: {mismatch}");
    }
    assert!(adjoint_test(&multiples(9, Complex64::I, Complex64::I)).unwrap() > 0.1);
    assert_eq!(adjoint_test(&multiples(9, 0.0, 0.0)).unwrap(), 0.0);
    assert!(
        adjoint_test(&multiples(9, 1.0, f64::NAN))
            .unwrap_err()
            .to_string()
            .contains("apply_adjoint returned NaN")
    );
}

#[test]
fn norm_estimate_approaches_the_norm_from_below() {
    let blur = convolution(&[40, 40], &array![[1.0, 2.0], [3.0, 4.0]], Boundary::Periodic).unwrap();
    let golden_ratio = (1.0 + 5.0_f64.sqrt()) / 2.0;
    let shear = matrix(&array![[1.0, 1.0], [0.0, 1.0]]).unwrap();
    for (operator, norm) in [
        (blur, 10.0),
        (shear, golden_ratio),
        (multiples(3, 1e200, 1e200), 1e200),
        (multiples(3, 0.0, 0.0), 0.0),
    ] {
        let estimate = norm_estimate(&operator).unwrap();
        assert!((0.99 * norm..=(1.0 + 1e-14) * norm).contains(&estimate), "{estimate} for {norm}");
        assert_eq!(estimate, norm_estimate(&operator).unwrap());
    }
}
