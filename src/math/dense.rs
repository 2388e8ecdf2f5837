//! Dense products and Cholesky factors, through faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::solvers::Solve;
use faer::{Accum, ColRef, Mat, MatMut, MatRef, Par};

/// Nanoseconds for one multiply-add inside a matrix product or factorisation.
pub(crate) const BLOCKED_COST: f64 = 0.06;
/// Nanoseconds for one multiply-add that streams its operand from cache.
pub(crate) const STREAMED_COST: f64 = 0.2;
/// Multiply-adds below which a second thread costs more than it saves.
const PARALLEL_WORK: usize = 1 << 22;
/// Rows that are weighted at a time, so that their copy stays small beside the columns.
const SCALED_ROWS: usize = 256;

fn threads_for(work: usize) -> Par {
    if work < PARALLEL_WORK { Par::Seq } else { Par::rayon(0) }
}

/// `out = left · right`.
pub(crate) fn multiply(out: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    let threads = threads_for(left.nrows() * left.ncols() * right.ncols());
    matmul(out, Accum::Replace, left, right, 1.0, threads);
}

/// `columnsᵀ diag(weights) columns`, for weights that are not negative.
pub(crate) fn gram_of(columns: MatRef<'_, f64>, weights: &[f64]) -> Mat<f64> {
    let (rows, size) = columns.shape();
    let mut gram = Mat::zeros(size, size);
    for first in (0..rows).step_by(SCALED_ROWS) {
        let roots: Vec<f64> = weights[first..].iter().take(SCALED_ROWS).map(|weight| weight.sqrt()).collect();
        let scaled = ColRef::from_slice(&roots).as_diagonal() * columns.subrows(first, roots.len());
        add_gram(&mut gram, scaled.as_ref());
    }
    gram
}

/// `gram += columnsᵀ columns`, for a symmetric `gram`.
pub(crate) fn add_gram(gram: &mut Mat<f64>, columns: MatRef<'_, f64>) {
    let (half, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    let threads = threads_for(columns.nrows() * columns.ncols().pow(2) / 2);
    triangular::matmul(
        &mut *gram,
        half,
        Accum::Add,
        columns.transpose(),
        whole,
        columns,
        whole,
        1.0,
        threads,
    );
    for j in 0..gram.ncols() {
        (0..j).for_each(|i| gram[(i, j)] = gram[(j, i)]);
    }
}

/// `matrix⁻¹ rhs` for a small square matrix.
pub(crate) fn lu_solve(matrix: &Mat<f64>, rhs: &[f64]) -> Vec<f64> {
    let mut solution = rhs.to_vec();
    if !rhs.is_empty() {
        matrix.partial_piv_lu().solve_in_place(as_column(&mut solution));
    }
    solution
}

/// `matrix · x`.
pub(crate) fn times(matrix: MatRef<'_, f64>, x: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; matrix.nrows()];
    multiply(as_column(&mut out), matrix, MatRef::from_column_major_slice(x, x.len(), 1));
    out
}

fn as_column(x: &mut [f64]) -> MatMut<'_, f64> {
    let len = x.len();
    MatMut::from_column_major_slice_mut(x, len, 1)
}

/// Solves `matrix · w = rhs` in place from the lower triangle, which becomes its Cholesky factor.
/// Returns false if the matrix is not numerically positive definite.
pub(crate) fn cholesky_solve(mut matrix: MatMut<'_, f64>, rhs: &mut [f64]) -> bool {
    let size = matrix.nrows();
    let threads = threads_for(size * size * size / 6);
    let mut memory =
        MemBuffer::new(llt::factor::cholesky_in_place_scratch::<f64>(size, threads, Default::default()));
    let stack = MemStack::new(&mut memory);
    let factored = llt::factor::cholesky_in_place(
        matrix.as_mut(),
        Default::default(),
        threads,
        stack,
        Default::default(),
    );
    if factored.is_ok() {
        llt::solve::solve_in_place(matrix.as_ref(), as_column(rhs), Par::Seq, stack);
    }
    factored.is_ok()
}
