//! Summing blocks of neighbouring entries.

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::checked_len;
use crate::support::parallel::{Rows, share, share_with};
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::support::{simd, timing};
use crate::{Cost, LinearOperator, Operator};

/// The sum of each block of `factors[a]` entries along each axis `a`, as a camera's pixels collect light.
///
/// Each factor must divide the length of its axis.
pub fn binning(shape: &[usize], factors: &[usize]) -> Result<Operator> {
    let len = checked_len("binning: the shape", shape)?;
    require!(
        factors.len() == shape.len() && shape.iter().zip(factors).all(|(len, &by)| len.is_multiple_of(by)),
        "binning: the factors {factors:?} do not divide the shape {shape:?}; give a divisor for each axis, \
         or crop first"
    );
    let output: Vec<_> = shape.iter().zip(factors).map(|(len, factor)| len / factor).collect();
    let (last, strides) = (shape.len() - 1, shape::strides(shape));
    let block_rows =
        (0..shape::len(&factors[..last])).map(|row| shape::offset(row, &factors[..last], &strides[..last]));
    let binning = Binning {
        input: shape.to_vec(),
        factors: factors.to_vec(),
        block_strides: strides
            .iter()
            .zip(factors)
            .take(last)
            .map(|(stride, factor)| stride * factor)
            .collect(),
        block_rows: block_rows.map(|offset| (offset, 1.0)).collect(),
        output,
        scratch: Scratch::default(),
    };
    let density = shape::len(factors) as f64 / len as f64;
    Operator::build("binning", binning, Profile::sparse(density))
}

struct Binning {
    input: Vec<usize>,
    output: Vec<usize>,
    factors: Vec<usize>,
    /// The distance between blocks along each axis but the last.
    block_strides: Vec<usize>,
    /// Where each row of a block starts within it.
    block_rows: Vec<simd::Term>,
    scratch: Scratch,
}

impl Binning {
    /// The entry of the output that an entry of the input adds to.
    fn bin(&self, mut index: usize) -> usize {
        let (mut bin, mut stride) = (0, 1);
        for ((len, factor), bins) in self.input.iter().zip(&self.factors).zip(&self.output).rev() {
            bin += index % len / factor * stride;
            stride *= bins;
            index /= len;
        }
        bin
    }

    /// The length of a row of the input, and its factor.
    fn row(&self) -> (usize, usize) {
        (self.input[self.input.len() - 1], self.factors[self.input.len() - 1])
    }

    fn duration(&self) -> f64 {
        let len = shape::len(&self.input);
        timing::pass::<f64>(len) + timing::ROW * (len / self.row().0) as f64
    }
}

impl LinearOperator for Binning {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        let ((len, factor), leading) = (self.row(), &self.output[..self.block_strides.len()]);
        share_with(
            Rows(y, len / factor),
            self.duration(),
            (&self.scratch, len),
            |first, Rows(y, bins), sums| {
                for (row, y) in (first..).zip(y.chunks_mut(bins)) {
                    let block = &x[shape::offset(row, leading, &self.block_strides)..];
                    simd::weighted_sum(&mut sums[..len], block, &self.block_rows);
                    y.iter_mut().zip(sums.chunks_exact(factor)).for_each(|(y, sums)| *y = sums.iter().sum());
                }
            },
        )
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        let (len, factor) = self.row();
        share(Rows(x, len), self.duration(), |first, Rows(x, _)| {
            let mut previous: Option<(usize, &[f64])> = None;
            for (row, x) in (first..).zip(x.chunks_mut(len)) {
                let bin = self.bin(row * len);
                match previous {
                    Some((same, row)) if same == bin => x.copy_from_slice(row),
                    _ => x.chunks_exact_mut(factor).zip(&y[bin..]).for_each(|(x, &y)| x.fill(y)),
                }
                previous = Some((bin, x));
            }
        });
        Ok(())
    }

    fn apply_sparse(&self, entries: &[(usize, f64)], y: &mut [f64]) -> Result {
        y.fill(0.0);
        entries.iter().for_each(|&(index, value)| y[self.bin(index)] += value);
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()).with_column(timing::pass::<f64>(shape::len(&self.output)) / 2.0))
    }
}
