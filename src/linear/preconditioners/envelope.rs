//! A Cholesky factor of a sum of sparse outer products, stored by rows from each one's first non-zero entry.
//!
//! That is optimal for traces and for small dense problems, which are where Newton steps pay under terms.

use super::Preconditioner;
use crate::math::dense::STREAMED_COST;
use crate::math::vector::{short_add_scaled, short_dot, vectorized};

/// The least squared pivot, as a share of its diagonal entry. Rounding can take one below zero.
const LEAST_PIVOT: f64 = 1e-14;
/// Nanoseconds of loop overhead for each entry of the factor.
const ENTRY_COST: f64 = 8.0;

/// Shows its argument each weight with its sparse vector. It must show the same ones every time.
pub(crate) type OuterProducts<'a> = &'a dyn Fn(&mut dyn FnMut(f64, &[(usize, f64)]));

pub(crate) struct Envelope<'a> {
    /// The row of each unknown.
    places: &'a [usize],
    /// Where each row starts in `values`, and where the last ends. A row ends at the diagonal.
    starts: Vec<usize>,
    values: Vec<f64>,
    /// Estimated nanoseconds that it took.
    pub work: f64,
}

impl<'a> Envelope<'a> {
    /// The factor of `shift · I + Σ weight · v vᵀ` with the unknowns in the order of `places`, if it fits.
    pub fn new(
        places: &'a [usize],
        shift: f64,
        products: OuterProducts<'_>,
        most_bytes: usize,
    ) -> Option<Self> {
        let (mut firsts, mut work): (Vec<usize>, _) = ((0..places.len()).collect(), 0.0);
        products(&mut |_, vector| {
            let first = vector.iter().map(|&(i, _)| places[i]).min().unwrap_or(0);
            vector.iter().for_each(|&(i, _)| firsts[places[i]] = first.min(firsts[places[i]]));
            work += (vector.len() as f64) * (ENTRY_COST + vector.len() as f64);
        });
        let mut starts = vec![0];
        for (row, first) in firsts.iter().enumerate() {
            starts.push(starts[row] + row + 1 - first);
            work += Self::row_cost((row + 1 - first) as f64);
        }
        if starts[places.len()] > most_bytes / size_of::<f64>() {
            return None;
        }
        let mut values = vec![0.0; starts[places.len()]];
        starts[1..].iter().for_each(|end| values[end - 1] = shift);
        products(&mut |weight, vector| {
            for &(i, a) in vector {
                for &(j, b) in vector.iter().filter(|&&(j, _)| places[j] <= places[i]) {
                    values[starts[places[i] + 1] - 1 - (places[i] - places[j])] += weight * a * b;
                }
            }
        });
        let mut envelope = Self { places, starts, values, work };
        envelope.factorise();
        Some(envelope)
    }

    /// Estimated nanoseconds to factorise a row of this many entries.
    pub fn row_cost(width: f64) -> f64 {
        width * (ENTRY_COST + 0.5 * STREAMED_COST * width)
    }

    /// Estimated nanoseconds to apply the factor.
    pub fn cost(&self) -> f64 {
        self.values.len() as f64 + 2.0 * ENTRY_COST * self.places.len() as f64
    }

    fn factorise(&mut self) {
        let Self { starts, values, .. } = self;
        vectorized(
            #[inline(always)]
            || {
                for i in 0..starts.len() - 1 {
                    let (done, rest) = values.split_at_mut(starts[i]);
                    let (diagonal, row) =
                        rest[..starts[i + 1] - starts[i]].split_last_mut().expect("a row has its diagonal");
                    for (k, j) in (i - row.len()..i).enumerate() {
                        let (pivot, earlier) =
                            done[starts[j]..starts[j + 1]].split_last().expect("a row has its diagonal");
                        let shared = k.min(earlier.len());
                        row[k] = (row[k]
                            - short_dot(&row[k - shared..k], &earlier[earlier.len() - shared..]))
                            / pivot;
                    }
                    *diagonal = (*diagonal - short_dot(row, row)).abs().max(LEAST_PIVOT * *diagonal).sqrt();
                }
            },
        );
    }
}

impl Preconditioner for Envelope<'_> {
    fn apply(&self, v: &mut [f64]) {
        let mut ordered = vec![0.0; v.len()];
        self.places.iter().zip(&*v).for_each(|(&place, &value)| ordered[place] = value);
        let rows = || {
            self.starts
                .windows(2)
                .map(|ends| (&self.values[ends[0]..ends[1] - 1], self.values[ends[1] - 1]))
                .enumerate()
        };
        vectorized(
            #[inline(always)]
            || {
                for (i, (row, pivot)) in rows() {
                    ordered[i] = (ordered[i] - short_dot(row, &ordered[i - row.len()..i])) / pivot;
                }
                for (i, (row, pivot)) in rows().rev() {
                    let value = ordered[i] / pivot;
                    ordered[i] = value;
                    short_add_scaled(&mut ordered[i - row.len()..i], -value, row);
                }
            },
        );
        self.places.iter().zip(v).for_each(|(&place, value)| *value = ordered[place]);
    }
}
