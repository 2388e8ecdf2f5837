use ndarray::{Axis, concatenate, linalg::kron, s};
use ssnal_operators::*;

use crate::harness::*;

fn part<T: Scalar>(m: usize, n: usize) -> (Operator<T>, Twin) {
    let values = random::<T>(&[m, n], (100 * m + n) as u64);
    (matrix(&values).unwrap(), twin_of(&values))
}

fn combinators<T: Scalar>() {
    let [(a, ta), (b, tb), (c, tc), (d, td)] = [(4, 7), (7, 4), (4, 2), (3, 7)].map(|(m, n)| part::<T>(m, n));
    check("product", &a.product(&b).unwrap(), &ta.dot(&tb));
    check("adjoint", &a.adjoint(), &adjoint_of(&ta));
    check("adjoint twice", &a.adjoint().adjoint(), &ta);
    check("sum", &a.sum(&b.adjoint()).unwrap(), &(&ta + adjoint_of(&tb)));
    check("scale", &a.scale(-2.5).unwrap(), &ta.mapv(|value| -2.5 * value));
    check("reshape", &a.reshape(&[7, 1], &[2, 2]).unwrap(), &ta);
    check("black_box", &a.black_box(), &ta);
    check("hstack", &hstack(&[a.clone(), c.clone(), a.clone()]).unwrap(), &concatenate![Axis(1), ta, tc, ta]);
    check("vstack", &vstack(&[a.clone(), d.clone()]).unwrap(), &concatenate![Axis(0), ta, td]);
    let mut blocks = Twin::zeros((11, 11));
    blocks.slice_mut(s![..4, ..7]).assign(&ta);
    blocks.slice_mut(s![4.., 7..]).assign(&tb);
    check("block_diagonal", &block_diagonal(&[a.clone(), b.clone()]).unwrap(), &blocks);
    check("kronecker", &kronecker(&a, &c).unwrap(), &kron(&ta, &tc));
    check("kronecker, other order", &kronecker(&b, &d).unwrap(), &kron(&tb, &td));
}

#[test]
fn real_and_complex_combinators() {
    combinators::<f64>();
    combinators::<Complex64>();
}

#[test]
fn conversions_between_real_and_complex() {
    let ((real, real_twin), (complex, twin)) = (part::<f64>(5, 19), part::<Complex64>(6, 5));
    let factor = Complex64::new(0.5, -2.0);
    check("to_complex", &real.to_complex(), &real_twin);
    check("real_input", &complex.real_input(), &twin);
    check("scale_complex", &complex.real_input().scale_complex(factor).unwrap(), &(&twin * factor));
    check("mixed product", &complex.real_input().product(&real).unwrap(), &twin.dot(&real_twin));
}

#[test]
fn any_operator_is_complex_only_if_a_part_is() {
    let ((real, tr), (complex, tc)) = (part::<f64>(3, 3), part::<Complex64>(3, 3));
    let (real, complex) = (AnyOperator::from(real), AnyOperator::from(complex));
    let both = [real.clone(), complex.clone()];
    let zero = Twin::zeros((3, 3));
    let diagonal = concatenate![Axis(0), concatenate![Axis(1), tr, zero], concatenate![Axis(1), zero, tc]];
    for (operator, twin, is_complex) in [
        (real.product(&real), tr.dot(&tr), false),
        (real.adjoint().black_box().scale(2.0), adjoint_of(&(&tr + &tr)), false),
        (real.reshape(&[1, 3], &[3, 1]), tr.clone(), false),
        (real.scale_complex(Complex64::I), &tr * Complex64::I, true),
        (real.product(&complex), tr.dot(&tc), true),
        (complex.sum(&real), &tr + &tc, true),
        (AnyOperator::hstack(&both), concatenate![Axis(1), tr, tc], true),
        (AnyOperator::vstack(&both), concatenate![Axis(0), tr, tc], true),
        (AnyOperator::block_diagonal(&both), diagonal, true),
        (AnyOperator::kronecker(&real, &complex), kron(&tr, &tc), true),
    ] {
        let operator = operator.unwrap();
        assert_eq!(matches!(operator, AnyOperator::Complex(_)), is_complex);
        check("AnyOperator", &operator.to_complex(), &twin);
    }
}

#[test]
fn shapes_of_combinations() {
    let [grid, flat] = [&[2, 3][..], &[6]].map(|shape| identity::<f64>(shape).unwrap());
    let shapes = |operator: Result<Operator, _>| format!("{:?}", operator.unwrap());
    assert_eq!(shapes(flat.product(&grid)), "Operator(real [2, 3] -> real [6])");
    assert_eq!(shapes(flat.sum(&grid)), "Operator(real [2, 3] -> real [2, 3])");
    assert_eq!(shapes(kronecker(&flat, &grid)), "Operator(real [6, 2, 3] -> real [6, 2, 3])");
    assert_eq!(shapes(hstack(&[grid.clone(), grid.clone()])), "Operator(real [2, 2, 3] -> real [2, 3])");
    assert_eq!(shapes(vstack(&[flat, grid])), "Operator(real [2, 3] -> real [12])");
}

/// The identity through `apply_sparse`, and an error through either dense call.
struct SparseOnly([usize; 1]);

impl LinearOperator for SparseOnly {
    type Input = f64;
    type Output = f64;

    fn input_shape(&self) -> &[usize] {
        &self.0
    }

    fn output_shape(&self) -> &[usize] {
        &self.0
    }

    fn apply(&self, _: &[f64], _: &mut [f64]) -> Result<(), OperatorError> {
        Err(OperatorError::failed("dense call"))
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result<(), OperatorError> {
        self.apply(y, x)
    }

    fn apply_sparse(&self, entries: &[(usize, f64)], y: &mut [f64]) -> Result<(), OperatorError> {
        identity(&self.0)?.apply_sparse(entries, y)
    }
}

#[test]
fn sparse_calls_and_errors_pass_through_combinators() {
    let inner = Operator::new(SparseOnly([512]));
    let product = inner.product(&wavelet(&[512], "haar", 2).unwrap().adjoint()).unwrap();
    let stack = hstack(&[product.scale(2.0).unwrap(), inner]).unwrap();
    let mut y = vec![0.0; 512];
    stack.apply_sparse(&[(0, 1.0), (513, 5.0)], &mut y).unwrap();
    assert_close(&y[..5], &[1.0, 6.0, 1.0, 1.0, 0.0].map(Complex64::from), 1.0, "sparse path");
    let error = stack.black_box().apply_sparse(&[(0, 1.0)], &mut y).unwrap_err();
    assert!(matches!(error, OperatorError::Failed(cause) if cause.to_string() == "dense call"));
}

#[test]
fn costs_add_up_unless_one_is_unknown() {
    let (a, b) = (part::<f64>(300, 1024).0, wavelet(&[1024], "haar", 3).unwrap());
    let [cost_a, cost_b, both] = [&a, &b, &a.product(&b).unwrap()].map(|operator| operator.cost().unwrap());
    assert_eq!(both.application, cost_a.application + cost_b.application);
    assert!(cost_a.column < both.column && both.column < both.application / 2.0);
    assert_eq!(a.product(&b.black_box()).unwrap().cost(), None);
}
