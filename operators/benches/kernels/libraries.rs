//! The same operators made from general crates, on one thread.

use std::sync::{Arc, Mutex};

use faer::sparse::linalg::matmul::sparse_dense_matmul;
use faer::sparse::{SparseRowMat, Triplet};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use ndarray::ArrayD;
use ssnal_operators::{Complex64, Operator, OperatorError, Scalar};

/// Lines along an outer axis that are copied out together, so that whole cache lines are used.
const BATCH: usize = 16;

type Call<T> = Box<dyn Fn(&[T], &mut [T]) -> Result<(), OperatorError> + Send + Sync>;

/// Runs `transform(lines, work)` along every axis of a square or cube, without normalising.
fn along_axes<T: Scalar>(
    shape: &[usize],
    transform: impl Fn(&mut [T], &mut [T]) + Send + Sync + 'static,
) -> Call<T> {
    let (side, axes) = (shape[0], shape.len() as u32);
    let memory = Mutex::new(vec![T::default(); 2 * BATCH * side]);
    Box::new(move |x, y| {
        let memory = &mut *memory.lock().expect("no call panics");
        let (lines, work) = memory.split_at_mut(BATCH * side);
        for (y, x) in y.chunks_mut(lines.len()).zip(x.chunks(lines.len())) {
            y.copy_from_slice(x);
            transform(y, work);
        }
        for stride in (1..axes).map(|power| side.pow(power)) {
            for block in y.chunks_mut(side * stride) {
                for first in (0..stride).step_by(BATCH) {
                    for (position, row) in block.chunks(stride).enumerate() {
                        (0..BATCH).for_each(|line| lines[line * side + position] = row[first + line]);
                    }
                    transform(lines, work);
                    for (position, row) in block.chunks_mut(stride).enumerate() {
                        (0..BATCH).for_each(|line| row[first + line] = lines[line * side + position]);
                    }
                }
            }
        }
        Ok(())
    })
}

pub fn fft(shape: &[usize]) -> Operator<Complex64> {
    let [forward, inverse] =
        [rustfft::FftDirection::Forward, rustfft::FftDirection::Inverse].map(|direction| {
            let plan = rustfft::FftPlanner::new().plan_fft(shape[0], direction);
            along_axes(shape, move |lines, work| plan.process_with_scratch(lines, work))
        });
    Operator::from_fn(shape, shape, forward, inverse)
}

pub fn dct(shape: &[usize]) -> Operator {
    let [forward, inverse] = [false, true].map(|inverse| {
        let (side, plan) = (shape[0], rustdct::DctPlanner::new().plan_dct2(shape[0]));
        along_axes(shape, move |lines, work| {
            lines.chunks_mut(side).for_each(|line| match inverse {
                false => plan.process_dct2_with_scratch(line, work),
                true => plan.process_dct3_with_scratch(line, work),
            });
        })
    });
    Operator::from_fn(shape, shape, forward, inverse)
}

/// Makes an operator of `product(transposed, from, to)`.
fn of_products(
    [rows, columns]: [usize; 2],
    product: impl Fn(bool, MatRef<f64>, MatMut<f64>) + Send + Sync + 'static,
) -> Operator {
    let product = Arc::new(product);
    let [forward, adjoint] = [false, true].map(|transposed| {
        let product = Arc::clone(&product);
        move |from: &[f64], to: &mut [f64]| {
            let (from, len) = (MatRef::from_column_major_slice(from, from.len(), 1), to.len());
            product(transposed, from, MatMut::from_column_major_slice_mut(to, len, 1));
            Ok(())
        }
    });
    Operator::from_fn(&[columns], &[rows], forward, adjoint)
}

pub fn matrix(values: &ArrayD<f64>) -> Operator {
    let matrix = Mat::from_fn(values.shape()[0], values.shape()[1], |row, column| values[[row, column]]);
    of_products([matrix.nrows(), matrix.ncols()], move |transposed, from, to| {
        let matrix = if transposed { matrix.transpose() } else { matrix.as_ref() };
        faer::linalg::matmul::matmul(to, Accum::Replace, matrix, from, 1.0, Par::Seq);
    })
}

pub fn sparse_matrix(shape: [usize; 2], entries: &[(usize, usize, f64)]) -> Operator {
    let triplet =
        |&(row, column, value): &(usize, usize, f64)| Triplet::new(row as u32, column as u32, value);
    let triplets: Vec<_> = entries.iter().map(triplet).collect();
    let matrix = SparseRowMat::try_new_from_triplets(shape[0], shape[1], &triplets).expect("the entries fit");
    of_products(shape, move |transposed, from, to| match transposed {
        false => sparse_dense_matmul(to, Accum::Replace, matrix.as_ref(), from, 1.0, Par::Seq),
        true => sparse_dense_matmul(to, Accum::Replace, matrix.as_ref().transpose(), from, 1.0, Par::Seq),
    })
}
