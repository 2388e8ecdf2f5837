//! The shortcut to `AᴴA`, and its way through the algebra.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ssnal_operators::*;

use crate::harness::*;
use crate::nufft::{points, sums};

/// A matrix that offers the shortcut, and counts the calls to its two halves.
struct Offering(Operator<Complex64>, Arc<AtomicUsize>);

impl LinearOperator for Offering {
    type Input = Complex64;
    type Output = Complex64;

    fn input_shape(&self) -> &[usize] {
        self.0.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.0.output_shape()
    }

    fn apply(&self, x: &[Complex64], y: &mut [Complex64]) -> Result<(), OperatorError> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.apply(x, y)
    }

    fn apply_adjoint(&self, y: &[Complex64], x: &mut [Complex64]) -> Result<(), OperatorError> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.apply_adjoint(y, x)
    }

    fn apply_normal(&self, x: &[Complex64], out: &mut [Complex64]) -> Result<(), OperatorError> {
        self.0.apply_normal(x, out)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(1e6).with_normal(1e5))
    }
}

/// Whether the operator offers the shortcut. If so, it is right and calls no half that `halves` counts.
fn offers<X: Scalar, Y: Scalar>(operator: &Operator<X, Y>, halves: &AtomicUsize) -> bool {
    let x = random::<X>(&[operator.input_len()], 11);
    let expected = operator.adjoint().product(operator).unwrap().apply_array(&x).unwrap().mapv(complex);
    halves.store(0, Ordering::Relaxed);
    let actual = operator.normal().apply_array(&x).unwrap();
    assert_close(actual.as_slice().unwrap(), expected.as_slice().unwrap(), 1e3, &format!("{operator:?}"));
    let offered = operator.cost().is_some_and(|cost| cost.normal.is_some());
    assert!(!offered || halves.load(Ordering::Relaxed) == 0, "{operator:?}");
    offered
}

#[test]
fn the_algebra_carries_the_shortcut_where_it_can() {
    let (halves, dense) = (Arc::default(), |m, n| matrix(&random::<Complex64>(&[m, n], 12)).unwrap());
    let a = Operator::new(Offering(dense(5, 3), Arc::clone(&halves)));
    let carried = [
        a.product(&dense(3, 4)),
        a.scale(-2.0),
        a.scale_complex(Complex64::new(1.0, 2.0)),
        a.reshape(&[3, 1], &[1, 5]),
        Ok(a.adjoint().adjoint()),
        vstack(&[dense(2, 3), a.clone()]),
        block_diagonal(&[a.clone(), dense(2, 4)]),
        kronecker(&dense(2, 3), &a),
        kronecker(&a, &dense(4, 2)),
    ];
    assert!(carried.map(Result::unwrap).iter().all(|operator| offers(operator, &halves)));
    assert!(offers(&a.real_input(), &halves));
    let lost = [
        dense(2, 5).product(&a),
        a.sum(&a),
        hstack(&[a.clone(), a.clone()]),
        Ok(a.adjoint()),
        Ok(a.black_box()),
    ];
    assert!(!lost.map(Result::unwrap).iter().any(|operator| offers(operator, &halves)));
}

#[test]
fn a_convolution_offers_it_if_it_is_periodic_and_goes_by_fft() {
    for shape in [&[512][..], &[40, 48], &[12, 16, 20]] {
        let kernel = random::<f64>(shape, 13) / (shape.iter().product::<usize>() as f64).sqrt();
        let blur = |boundary| convolution(shape, &kernel, boundary).unwrap();
        assert!(offers(&blur(Boundary::Periodic), &AtomicUsize::new(0)));
        assert!(offers(&blur(Boundary::Periodic).to_complex(), &AtomicUsize::new(0)));
        assert!(!offers(&blur(Boundary::Zero), &AtomicUsize::new(0)));
    }
}

#[test]
fn a_nufft_offers_it_for_every_coil() {
    for shape in [&[31][..], &[10, 13], &[5, 4, 6]] {
        let (points, maps) = (points(500, shape.len()), random::<Complex64>(&[&[2], shape].concat(), 14));
        let scanner =
            nufft(maps.shape(), &points, 1e-10).unwrap().product(&coil_maps(&maps).unwrap()).unwrap();
        assert!(scanner.cost().unwrap().normal.is_some());
        let sums = sums(shape, &points);
        let coils: Vec<_> = maps.outer_iter().map(|map| &sums * &map.flatten()).collect();
        let twin = ndarray::concatenate![ndarray::Axis(0), coils[0], coils[1]];
        check_within(&format!("coils {shape:?}"), &scanner, &twin, 1e-10);
    }
}
