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

#[test]
fn varying_kernels() {
    let sizes: [(&[usize], &[usize], usize); 6] = [
        (&[23], &[4, 5], 0),
        (&[5], &[5, 12], 0),
        (&[9, 8], &[1, 1, 3, 2], 0),
        (&[14, 17], &[2, 3, 4, 5], 0),
        (&[14, 13], &[3, 1, 1, 5], 2),
        (&[5, 6, 7], &[2, 2, 3, 3, 2, 3], 1),
    ];
    for ((shape, size, margin), boundary) in sizes.iter().flat_map(|&size| BOUNDARIES.map(|b| (size, b))) {
        let (kernels, n, d) = (random::<f64>(size, 7), shape.iter().product(), shape.len());
        let mut twin = Twin::zeros((n, n));
        for (row, i) in indices(shape).enumerate() {
            for (k, &weight) in kernels.indexed_iter() {
                let source = (0..d).try_fold((0, weight), |(column, weight), axis| {
                    let position = (i[axis] + size[d + axis] / 2) as isize - k[d + axis] as isize;
                    let cell = (shape[axis] - margin) as f64 / size[axis] as f64;
                    let centre = |index: usize| margin as f64 + (index as f64 + 0.5) * cell - 0.5;
                    let place = (position as f64).clamp(centre(0), centre(size[axis] - 1));
                    let share = (1.0 - (place - centre(k[axis])).abs() / cell).max(0.0);
                    let index = inside(position, shape[axis] as isize, boundary)? as usize;
                    Some((column * shape[axis] + index, weight * share))
                });
                source.into_iter().for_each(|(column, weight)| twin[[row, column]] += weight);
            }
        }
        let operator = match margin {
            0 => varying_convolution(shape, &kernels, boundary),
            _ => varying_convolution_within(shape, &kernels, boundary, &vec![margin; d], &vec![0; d]),
        };
        check(&format!("{boundary:?} varying convolution of {shape:?}"), &operator.unwrap(), &twin);
    }
}

#[test]
fn crop_and_pad() {
    let (shape, before, after) = ([3, 4, 5], [1, 0, 7], [2, 5, 1]);
    let grid = [6, 9, 13];
    for boundary in BOUNDARIES {
        let mut twin = Twin::zeros((6 * 9 * 13, 60));
        for (row, i) in indices(&grid).enumerate() {
            let column = (0..3).try_fold(0, |column, axis| {
                let position = i[axis] as isize - before[axis] as isize;
                Some(column * shape[axis] + inside(position, shape[axis] as isize, boundary)? as usize)
            });
            column.into_iter().for_each(|column| twin[[row, column]] = 1.0.into());
        }
        check(&format!("{boundary:?} pad"), &pad(&shape, &before, &after, boundary).unwrap(), &twin);
        if boundary == Boundary::Zero {
            check("crop", &crop(&grid, &before, &after).unwrap(), &adjoint_of(&twin));
        }
    }
}
