use ndarray::{ArrayD, Dimension, Slice};
use ssnal_operators::*;

use crate::harness::*;

const BOUNDARIES: [Boundary; 3] = [Boundary::Periodic, Boundary::Zero, Boundary::Symmetric];

/// Steps `position` back inside `0..len`, one wrap or reflection at a time.
fn inside(mut position: isize, len: isize, boundary: Boundary) -> Option<isize> {
    while !(0..len).contains(&position) {
        position = match boundary {
            Boundary::Periodic => position - position.signum() * len,
            Boundary::Symmetric if position < 0 => -1 - position,
            Boundary::Symmetric => 2 * len - 1 - position,
            _ => return None,
        };
    }
    Some(position)
}

fn check_convolution<T: Scalar>(shape: &[usize], kernel: &ArrayD<T>) {
    let n = shape.iter().product();
    for boundary in BOUNDARIES {
        let mut twin = Twin::zeros((n, n));
        for (row, i) in indices(shape).enumerate() {
            for (k, &weight) in kernel.indexed_iter() {
                let column = (0..shape.len()).try_fold(0, |column, axis| {
                    let position = (i[axis] + kernel.shape()[axis] / 2) as isize - k[axis] as isize;
                    Some(column * shape[axis] + inside(position, shape[axis] as isize, boundary)? as usize)
                });
                column.into_iter().for_each(|column| twin[[row, column]] += complex(weight));
            }
        }
        let what = format!("{boundary:?} convolution of {shape:?} with {:?}", kernel.shape());
        let operator = convolution(shape, kernel, boundary).unwrap();
        assert_eq!((operator.input_shape(), operator.output_shape()), (shape, shape));
        check(&what, &operator, &twin);
    }
}

const SIZES: [(&[usize], &[usize]); 17] = [
    (&[1], &[1]),
    (&[1], &[4]),
    (&[2], &[7]),
    (&[5], &[24]),
    (&[97], &[4]),
    (&[256], &[255]),
    (&[331], &[400]),
    (&[1, 1], &[3, 2]),
    (&[9, 1], &[3, 4]),
    (&[1, 9], &[5, 1]),
    (&[7, 37], &[3, 4]),
    (&[4, 3], &[11, 10]),
    (&[16, 24], &[16, 24]),
    (&[17, 19], &[12, 13]),
    (&[5, 1, 11], &[2, 3, 3]),
    (&[6, 7, 8], &[5, 6, 7]),
    (&[3, 2, 4, 5], &[2, 3, 1, 4]),
];

#[test]
fn general_kernels() {
    SIZES.iter().for_each(|(shape, kernel)| check_convolution(shape, &random::<f64>(kernel, 10)));
}

#[test]
fn errors_shrink_and_grow_with_the_kernel() {
    for (shape, kernel) in SIZES.into_iter().chain([(&[18, 30][..], &[17, 25][..])]) {
        for scale in [1e-40, 1e40] {
            check_convolution(shape, &(scale * random::<f64>(kernel, 13)));
        }
    }
}

#[test]
fn complex_kernels() {
    SIZES
        .iter()
        .step_by(2)
        .for_each(|(shape, kernel)| check_convolution(shape, &random::<Complex64>(kernel, 11)));
}

#[test]
fn separable_and_nearly_separable_kernels() {
    for (shape, kernel) in SIZES {
        let factor = |(axis, &position): (usize, &usize)| ((3 * position + axis) as f64).cos();
        let mut kernel =
            ArrayD::<f64>::from_shape_fn(kernel, |k| k.slice().iter().enumerate().map(factor).product());
        check_convolution(shape, &kernel);
        *kernel.first_mut().unwrap() += 1e-10;
        check_convolution(shape, &kernel);
    }
}

#[test]
fn kernels_with_zero_margins() {
    for (shape, kernel) in SIZES {
        for kept in [Slice::from(..0), Slice::from(..1), Slice::from(-1..), Slice::new(0, None, 3)] {
            let mut sparse = ArrayD::zeros(kernel);
            sparse.slice_each_axis_mut(|_| kept).assign(&random::<f64>(kernel, 12).slice_each_axis(|_| kept));
            check_convolution(shape, &sparse);
        }
    }
}

#[test]
fn boundaries_are_read_by_name() {
    assert_eq!(["periodic", "zero", "symmetric"].map(|name| name.parse::<Boundary>().unwrap()), BOUNDARIES);
}
