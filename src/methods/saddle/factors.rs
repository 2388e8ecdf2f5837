//! Cholesky factors of the normal equations, from the probed entries of the operators.

use std::cmp::Reverse;

use super::{Normal, Saddle};
use crate::Route;
use crate::linear::preconditioners::envelope::Envelope;
use crate::model::jacobian::Jacobian;
use crate::oracle::{Meter, Step};
use crate::probe::entries::{self, Rows};

/// Takes the weight and the entries of a row whose outer product is part of the matrix.
type Visit<'a> = &'a mut dyn FnMut(f64, &[(usize, f64)]);

/// The most entries of an operator that a factor takes in: so many, and so many for each entry of `x`.
const MOST_ENTRIES: (usize, usize) = (40_000, 64);
/// Larger groups would fill the factor, so their rank-one terms are left to CG.
const LARGEST_GROUP: usize = 32;
/// Nanoseconds and bytes for each entry of `x`, in the operators' rows and the Jacobians.
const OVERHEAD: (f64, f64) = (300.0, 1000.0);

pub(crate) struct Factors {
    /// The rows of each part's operator, where they are known.
    operators: Vec<Option<Rows>>,
    /// The unknowns' order in a factor, which is narrowest if the longest axis runs slowest.
    places: Vec<usize>,
    most_bytes: usize,
    /// Estimated nanoseconds for the last factor, or `None` if there is none to be had.
    pub cost: Option<f64>,
}

impl Factors {
    /// The work of one factor, if it should fit, for operators that reach to the next slice of the grid.
    pub fn expected_cost(at: &Saddle, most_bytes: usize) -> Option<f64> {
        let len = at.x.len() as f64;
        let width = len / at.metric.cosines.shape.iter().copied().max().unwrap_or(1) as f64;
        let bytes = len * (OVERHEAD.1 + width * size_of::<f64>() as f64);
        (bytes <= most_bytes as f64).then(|| len * (OVERHEAD.0 + Envelope::row_cost(width)))
    }

    pub fn probe(meter: &mut Meter, at: &Saddle, most_bytes: usize) -> Step<Self> {
        let (cosines, mut cost) = (&at.metric.cosines, Self::expected_cost(at, most_bytes));
        let mut operators = vec![None; at.parts.len()];
        // The terms go first: without all of them a factor is of no use, and the probes of A are applications.
        for (j, part) in at.parts.iter().enumerate().rev() {
            let Some(door) = part.door.as_ref().filter(|_| cost.is_some()) else { continue };
            operators[j] =
                entries::probe(door, meter, cosines, MOST_ENTRIES.0 + MOST_ENTRIES.1 * cosines.len())?;
            cost = cost.filter(|_| operators[j].is_some() || j == 0);
        }
        let shape = [&cosines.shape[..], &[cosines.parts]].concat();
        let (mut axes, mut strides): (Vec<usize>, _) = ((0..shape.len()).collect(), vec![0; shape.len()]);
        axes.sort_by_key(|&axis| Reverse(shape[axis]));
        axes.iter().rev().fold(1, |stride, &axis| {
            strides[axis] = stride;
            stride * shape[axis]
        });
        let place = |index: ndarray::IxDyn| (0..shape.len()).map(|axis| index[axis] * strides[axis]).sum();
        let places =
            cost.map_or_else(Vec::new, |_| ndarray::indices(&shape[..]).into_iter().map(place).collect());
        Ok(Self { operators, places, most_bytes, cost })
    }

    /// The factor of `system`, with a multiple of the identity for `A` if its entries are not known.
    pub fn factor(&mut self, meter: &mut Meter, system: &Normal<'_>) -> Step<Option<Envelope<'_>>> {
        if self.cost.is_none() {
            return Ok(None);
        }
        let (loss, is_known) = (&system.parts[0], self.operators[0].is_some());
        let typical =
            system.weights[0] * loss.bound.mean * system.jacobians[0].as_ref().map_or(1.0, Jacobian::mean);
        let products = |visit: Visit| {
            for j in usize::from(!is_known)..system.parts.len() {
                let jacobian = system.jacobians[j].as_ref().expect("a Newton system has every Jacobian");
                outer_products(self.operators[j].as_ref(), system.weights[j], jacobian, visit);
            }
        };
        let shift = system.shift + if is_known { 0.0 } else { typical };
        let factor = Envelope::new(&self.places, shift, &products, self.most_bytes);
        self.cost = factor.as_ref().map(|factor| factor.work + OVERHEAD.0 * self.places.len() as f64);
        if let Some(cost) = self.cost {
            meter.note(Route::SparseCholesky);
            meter.spend(cost)?;
        }
        Ok(factor)
    }
}

/// `weight · Kᵀ J K` as outer products, for the `K` of these rows, or for the identity.
fn outer_products(rows: Option<&Rows>, weight: f64, jacobian: &Jacobian, visit: Visit) {
    for (i, &diagonal) in jacobian.diagonal.iter().enumerate().filter(|&(_, &diagonal)| diagonal != 0.0) {
        visit(weight * diagonal, rows.map_or(&[(i, 1.0)][..], |rows| &rows[i]));
    }
    let mut combined = Vec::new();
    for (unit, factor) in
        jacobian.groups().filter(|&(unit, factor)| factor != 0.0 && unit.len() <= LARGEST_GROUP)
    {
        let Some(rows) = rows else {
            visit(weight * factor, unit);
            continue;
        };
        combined.clear();
        combined.extend(
            unit.iter().flat_map(|&(i, u)| rows[i].iter().map(move |&(column, value)| (column, u * value))),
        );
        combined.sort_by_key(|&(column, _)| column);
        combined.dedup_by(|later, kept| {
            kept.1 += if later.0 == kept.0 { later.1 } else { 0.0 };
            later.0 == kept.0
        });
        visit(weight * factor, &combined);
    }
}
