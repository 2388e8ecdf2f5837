//! The unitary discrete Fourier transform.

use super::axis::Lines;
use super::plan::{self, ComplexPlan};
use crate::error::Result;
use crate::operator::Profile;
use crate::scalar::{parts, parts_mut};
use crate::support::limits::checked_len;
use crate::support::parallel::{Rows, share_with};
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::support::simd::weighted_sum;
use crate::support::timing;
use crate::{Complex64, Cost, LinearOperator, Operator};

/// `y[k] = n^(−1/2) Σⱼ x[j] exp(−2πi jk/n)` along every axis, with frequency zero first.
pub fn fft(shape: &[usize]) -> Result<Operator<Complex64>> {
    checked_len("fft: the shape", shape)?;
    plan::check_lengths("fft", shape)?;
    let axes = shape.iter().zip(shape::strides(shape)).map(|(&len, stride)| {
        let plan = ComplexPlan::new(len);
        (Lines { len, stride, line_duration: plan::duration(len), work_len: plan.work_len() }, plan)
    });
    let fourier = Fourier { shape: shape.to_vec(), axes: axes.collect(), scratch: Scratch::default() };
    Operator::build("fft", fourier, Profile::DENSE)
}

struct Fourier {
    shape: Vec<usize>,
    axes: Vec<(Lines, ComplexPlan)>,
    scratch: Scratch,
}

impl Fourier {
    fn transform(&self, inverse: bool, from: &[Complex64], to: &mut [Complex64]) -> Result {
        let ((rows, plan), others) = self.axes.split_last().expect("there is an axis");
        let factor = (from.len() as f64).sqrt().recip();
        let memory = (&self.scratch, rows.work_len);
        share_with(Rows(to, rows.len), rows.duration(from.len()), memory, |first, Rows(to, len), work| {
            for (to, from) in to.chunks_mut(len).zip(from[first * len..].chunks(len)) {
                weighted_sum(parts_mut(to), parts(from), &[(0, factor)]);
                plan.run(inverse, to, work);
            }
        })?;
        others.iter().rev().try_for_each(|(lines, plan)| {
            lines.transform(to, &self.scratch, |_, tile, work| plan.run(inverse, tile, work))
        })
    }
}

impl LinearOperator for Fourier {
    type Input = Complex64;
    type Output = Complex64;
    shapes!(shape);

    fn apply(&self, x: &[Complex64], y: &mut [Complex64]) -> Result {
        self.transform(false, x, y)
    }

    fn apply_adjoint(&self, y: &[Complex64], x: &mut [Complex64]) -> Result {
        self.transform(true, y, x)
    }

    fn cost(&self) -> Option<Cost> {
        let len = shape::len(&self.shape);
        Some(Cost::new(timing::ROW + self.axes.iter().map(|(lines, _)| lines.duration(len)).sum::<f64>()))
    }
}
