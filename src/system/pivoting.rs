//! Exact Newton steps from face to face of a small quadratic problem, with one updated factor.
//!
//! It minimises `gᵀd + ½ dᵀG d + p(x + d)` for an entrywise `p`. A step goes to the minimum of the
//! current face or to its edge, where one entry leaves. At a minimum the worst violator joins. The
//! objective falls at every step, and a change of face costs O(r²) instead of a new factorisation.

use super::factor::Factor;
use crate::math::dense::STREAMED_COST;
use crate::math::vector::{clamped, short_add_scaled, short_dot, vectorized};
use crate::model::penalties::Strength;
use crate::model::penalties::entrywise::{Entry, Segment};

/// The least squared pivot, as a share of the diagonal. A dependent column then gives a long step along
/// the null space, which ends where another entry leaves.
const LEAST_PIVOT: f64 = 1e-13;
/// Nanoseconds of loop overhead for each column that a solve or an update touches.
const COLUMN_COST: f64 = 8.0;

/// A symmetric positive semidefinite matrix that is read by columns.
pub(crate) trait Gram {
    fn diagonal(&self, j: usize) -> f64;
    fn column(&self, j: usize, out: &mut [f64]);
}

impl Gram for faer::Mat<f64> {
    fn diagonal(&self, j: usize) -> f64 {
        self[(j, j)]
    }

    fn column(&self, j: usize, out: &mut [f64]) {
        out.copy_from_slice(self.col_as_slice(j));
    }
}

pub(crate) struct Pivoting<'a, G> {
    gram: &'a G,
    entries: &'a [Entry],
    strength: Strength,
    pub x: Vec<f64>,
    /// The gradient of the smooth part, `μ x` included, at `synced`.
    gradient: Vec<f64>,
    synced: Vec<f64>,
    /// The entries off their kinks, in the factor's order, each with its segment.
    free: Vec<(usize, Segment)>,
    /// What an entry's descent rate is multiplied by when one is chosen: 0 if it may not join.
    priority: Vec<f64>,
    factor: Factor,
    /// The columns of `G + μI` read so far, and where each starts.
    columns: Vec<f64>,
    starts: Vec<Option<usize>>,
    scratch: Vec<f64>,
    /// Newton steps taken.
    pub steps: usize,
    /// Estimated nanoseconds spent.
    pub work: f64,
}

impl<'a, G: Gram> Pivoting<'a, G> {
    /// Starts at `x`, where the quadratic has the given gradient. Large entries are factored first. One
    /// whose column has less than `independence` of its squared norm outside theirs starts at rest.
    pub fn new(
        gram: &'a G,
        entries: &'a [Entry],
        strength: Strength,
        (x, mut gradient): (Vec<f64>, Vec<f64>),
        independence: f64,
    ) -> Self {
        short_add_scaled(&mut gradient, strength.l2, &x);
        let mut order: Vec<usize> = (0..x.len()).filter(|&j| entries[j].is_free(x[j])).collect();
        order.sort_by(|&a, &b| x[b].abs().total_cmp(&x[a].abs()));
        let mut this = Self {
            gram,
            entries,
            strength,
            synced: x.clone(),
            gradient,
            free: Vec::new(),
            priority: vec![0.0; x.len()],
            factor: Factor::with_capacity(order.len() + order.len() / 4 + 16),
            columns: Vec::with_capacity(x.len() * (order.len() + 16)),
            starts: vec![None; x.len()],
            scratch: Vec::new(),
            steps: 0,
            work: 0.0,
            x,
        };
        (0..this.x.len()).for_each(|j| this.allow(j));
        vectorized(
            #[inline(always)]
            || {
                for j in order {
                    if !this.join(j, true, independence) {
                        this.x[j] = entries[j].rest();
                    }
                }
                this.sync();
            },
        );
        this
    }

    /// Takes up to `steps` more steps. Returns true once no descent rate exceeds `tolerance`.
    pub fn advance(&mut self, tolerance: f64, steps: usize) -> bool {
        let last_step = self.steps + steps;
        vectorized(
            #[inline(always)]
            || {
                let mut residual: Vec<f64> =
                    self.free.iter().map(|&(j, segment)| self.slope(j, segment)).collect();
                let mut joined = None;
                loop {
                    self.descend_face(&mut residual);
                    if let Some(j) = joined.filter(|&j: &usize| self.x[j] == self.synced[j]) {
                        // Its violation was rounding: choosing it again would cycle.
                        self.priority[j] = 0.0;
                    }
                    self.sync();
                    joined = self.worst_violator(tolerance);
                    let Some(j) = joined.filter(|_| self.steps < last_step) else {
                        return joined.is_none();
                    };
                    let threshold = self.strength.lambda * self.entries[j].weight;
                    let upwards = self.x[j] < self.entries[j].upper
                        && self.gradient[j] + if self.x[j] >= 0.0 { threshold } else { -threshold } < 0.0;
                    self.join(j, upwards, f64::NEG_INFINITY);
                    residual.clear();
                    residual.resize(self.free.len() - 1, 0.0);
                    residual.push(self.slope(j, self.free[self.free.len() - 1].1));
                }
            },
        )
    }

    #[inline(always)]
    fn slope(&self, j: usize, segment: Segment) -> f64 {
        self.gradient[j] + self.strength.lambda * segment.slope
    }

    fn allow(&mut self, j: usize) {
        let diagonal = self.gram.diagonal(j) + self.strength.l2;
        self.priority[j] = if diagonal > 0.0 { diagonal.sqrt().recip() } else { 0.0 };
    }

    /// Where column `j` starts in `columns`.
    #[inline(always)]
    fn read(&mut self, j: usize) -> usize {
        *self.starts[j].get_or_insert_with(|| {
            let start = self.columns.len();
            self.columns.resize(start + self.x.len(), 0.0);
            self.gram.column(j, &mut self.columns[start..]);
            self.columns[start + j] += self.strength.l2;
            self.work += self.x.len() as f64;
            start
        })
    }

    /// Books one pass over the factor.
    #[inline(always)]
    fn book_triangle(&mut self) {
        let size = self.free.len() as f64;
        self.work += size * (COLUMN_COST + 0.5 * STREAMED_COST * size);
    }

    /// Adds entry `j` to the face, unless its squared pivot is below `independence` of its diagonal.
    #[inline(always)]
    fn join(&mut self, j: usize, upwards: bool, independence: f64) -> bool {
        let start = self.read(j);
        let column = &self.columns[start..];
        self.scratch.clear();
        self.scratch.extend(self.free.iter().map(|&(i, _)| column[i]));
        self.factor.forward(&mut self.scratch);
        let (diagonal, pivot) = (column[j], column[j] - short_dot(&self.scratch, &self.scratch));
        self.book_triangle();
        if pivot <= independence * diagonal {
            return false;
        }
        self.factor.push(&self.scratch, pivot.abs().max(LEAST_PIVOT * diagonal).sqrt());
        self.free.push((j, self.entries[j].segment(self.x[j], upwards)));
        self.priority[j] = 0.0;
        true
    }

    /// Newton steps until one ends inside its face. `residual` is the objective's gradient on the face.
    #[inline(always)]
    fn descend_face(&mut self, residual: &mut Vec<f64>) {
        let mut ascent = Vec::new();
        while !self.free.is_empty() {
            ascent.clone_from(residual);
            self.factor.forward(&mut ascent);
            self.factor.backward(&mut ascent);
            self.book_triangle();
            self.steps += 1;
            let (mut length, mut blocked) = (1.0, None);
            for (place, (&(j, segment), &ascent)) in self.free.iter().zip(&ascent).enumerate() {
                let edge = if ascent > 0.0 { segment.from } else { segment.to };
                if (self.x[j] - edge).abs() < length * ascent.abs() {
                    (length, blocked) = ((self.x[j] - edge) / ascent, Some((place, edge)));
                }
            }
            for (&(j, segment), ascent) in self.free.iter().zip(&ascent) {
                self.x[j] = clamped(self.x[j] - length * ascent, segment.from, segment.to);
            }
            let Some((place, edge)) = blocked else { return };
            let (j, _) = self.free.remove(place);
            self.x[j] = edge;
            self.allow(j);
            self.factor.remove(place, &mut self.scratch);
            self.book_triangle();
            self.book_triangle();
            residual.remove(place);
            residual.iter_mut().for_each(|slope| *slope *= 1.0 - length);
        }
    }

    /// Brings the gradient up to date with `x`.
    #[inline(always)]
    fn sync(&mut self) {
        let len = self.x.len();
        let moved = (0..len).filter(|&j| self.x[j] != self.synced[j]);
        let moves: Vec<(&[f64], f64)> = moved
            .filter_map(|j| Some((&self.columns[self.starts[j]?..][..len], self.x[j] - self.synced[j])))
            .collect();
        // Four columns at a time, since the loop is bound by loads and stores.
        let (fours, rest) = moves.as_chunks::<4>();
        for &[(a, s), (b, t), (c, u), (d, v)] in fours {
            for ((((gradient, a), b), c), d) in self.gradient.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                *gradient += (s * a + t * b) + (u * c + v * d);
            }
        }
        rest.iter().for_each(|&(column, change)| short_add_scaled(&mut self.gradient, change, column));
        self.work += (STREAMED_COST * moves.len() as f64 + 3.0) * len as f64;
        self.synced.copy_from_slice(&self.x);
    }

    #[inline(always)]
    fn worst_violator(&self, tolerance: f64) -> Option<usize> {
        let (mut worst, mut worst_score) = (None, 0.0);
        for (j, entry) in self.entries.iter().enumerate() {
            let rate = entry.descent_rate(self.x[j], self.gradient[j], self.strength.lambda);
            if rate * self.priority[j] > worst_score && rate > tolerance {
                (worst, worst_score) = (Some(j), rate * self.priority[j]);
            }
        }
        worst
    }
}
