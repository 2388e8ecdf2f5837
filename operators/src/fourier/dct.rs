//! The discrete cosine transform.

use super::axis::Lines;
use super::cosine::CosinePlan;
use super::plan;
use crate::error::Result;
use crate::operator::Profile;
use crate::support::limits::checked_len;
use crate::support::parallel::{Rows, share_with};
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::{Cost, LinearOperator, Operator};

/// The orthonormal DCT-II along every axis: `y[k] = cₖ Σⱼ x[j] cos(πk(2j + 1)/2n)`, with `c₀ = √(1/n)`
/// and `cₖ = √(2/n)` otherwise.
pub fn dct(shape: &[usize]) -> Result<Operator> {
    checked_len("dct: the shape", shape)?;
    plan::check_lengths("dct", shape)?;
    let axes = shape.iter().zip(shape::strides(shape)).map(|(&len, stride)| {
        let plan = CosinePlan::new(len);
        (Lines { len, stride, line_duration: plan.duration(), work_len: plan.work_len() }, plan)
    });
    let cosine = Cosine { shape: shape.to_vec(), axes: axes.collect(), scratch: Scratch::default() };
    Operator::build("dct", cosine, Profile::DENSE)
}

struct Cosine {
    shape: Vec<usize>,
    axes: Vec<(Lines, CosinePlan)>,
    scratch: Scratch,
}

impl Cosine {
    fn transform(&self, inverse: bool, from: &[f64], to: &mut [f64]) -> Result {
        let ((rows, plan), others) = self.axes.split_last().expect("there is an axis");
        let memory = (&self.scratch, rows.work_len);
        share_with(Rows(to, rows.len), rows.duration(from.len()), memory, |first, Rows(to, len), work| {
            for (to, from) in to.chunks_mut(len).zip(from[first * len..].chunks(len)) {
                to.copy_from_slice(from);
                plan.run(inverse, to, work);
            }
        })?;
        others.iter().rev().try_for_each(|(lines, plan)| {
            lines.transform(to, &self.scratch, |_, tile, work| {
                tile.chunks_mut(lines.len).for_each(|line| plan.run(inverse, line, work));
            })
        })
    }
}

impl LinearOperator for Cosine {
    type Input = f64;
    type Output = f64;
    shapes!(shape);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        self.transform(false, x, y)
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.transform(true, y, x)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.axes.iter().map(|(lines, _)| lines.duration(shape::len(&self.shape))).sum()))
    }
}
