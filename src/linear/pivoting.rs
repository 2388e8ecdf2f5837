//! Exact Newton steps from face to face of a small quadratic problem, with one updated factor.
//!
//! It minimises `gᵀd + ½ dᵀG d + p(x + d)` for an entrywise `p`. A step goes to the minimum of the
//! current face or to its edge, where one entry leaves. At a minimum the worst violator joins. The
//! objective falls at every step, and a change of face costs O(r²) instead of a new factorisation.

use super::factor::Factor;
use crate::math::dense::STREAMED_COST;
use crate::math::vector::{clamped, larger, short_add_scaled, short_argmax, short_dot, vectorized};
use crate::model::penalties::Strength;
use crate::model::penalties::entrywise::{Entry, Segment};

/// The least squared pivot, as a share of the diagonal. A dependent column then gives a long step along
/// the null space, which ends where another entry leaves.
const LEAST_PIVOT: f64 = 1e-13;
/// Entries of the start whose squared pivot is below this share of the diagonal are put to rest.
const INDEPENDENCE: f64 = 1e-10;
/// Nanoseconds of loop overhead for each column that a solve or an update touches.
const COLUMN_COST: f64 = 10.0;

/// Entries that are expected to join an empty face, if as many violate.
const FIRST_JOINERS: f64 = 24.0;

/// An estimate of the work for `len` entries, of which `free` start on the face and `violators` would join it.
pub(crate) fn cost(len: usize, free: usize, violators: usize) -> f64 {
    let (len, free, joining) = (len as f64, free as f64, violators as f64);
    // Neighbouring violators mostly stand for one and the same missing entry.
    let joining = joining.min(FIRST_JOINERS + 0.5 * free);
    let size = free + 0.25 * joining;
    let start = free * (len + free * (0.5 * COLUMN_COST + STREAMED_COST * free / 6.0));
    2.0 * COLUMN_COST * len + start + joining * size * (4.0 * COLUMN_COST + STREAMED_COST * (len + size))
}

/// A symmetric positive semidefinite matrix that is read by columns.
pub(crate) trait Gram {
    fn diagonal(&self, j: usize) -> f64;
    /// Appends column `j` to `out`.
    fn append_column(&self, j: usize, out: &mut Vec<f64>);
}

impl Gram for faer::Mat<f64> {
    fn diagonal(&self, j: usize) -> f64 {
        self[(j, j)]
    }

    fn append_column(&self, j: usize, out: &mut Vec<f64>) {
        out.extend_from_slice(self.col_as_slice(j));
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
    /// The entries that have left the face since `synced`.
    left: Vec<usize>,
    /// The range of gradients within which each entry stays where it is. It is unbounded for free ones.
    least_gradient: Vec<f64>,
    most_gradient: Vec<f64>,
    /// One over each column's norm, so that violations are compared by what they would gain.
    priority: Vec<f64>,
    factor: Factor,
    /// The columns of `G + μI` read so far, and where each starts.
    columns: Vec<f64>,
    starts: Vec<Option<usize>>,
    scratch: Vec<f64>,
    moves: Vec<(usize, f64)>,
    /// Newton steps taken.
    pub steps: usize,
    /// Estimated nanoseconds spent.
    pub work: f64,
}

impl<'a, G: Gram> Pivoting<'a, G> {
    /// Starts at `x`, where the quadratic has the given gradient.
    pub fn new(
        gram: &'a G,
        entries: &'a [Entry],
        strength: Strength,
        x: Vec<f64>,
        mut gradient: Vec<f64>,
    ) -> Self {
        short_add_scaled(&mut gradient, strength.l2, &x);
        let len = x.len();
        let mut order: Vec<usize> = (0..len).filter(|&j| entries[j].is_free(x[j])).collect();
        order.sort_unstable_by(|&a, &b| x[b].abs().total_cmp(&x[a].abs()));
        let priority = |j| {
            Some(gram.diagonal(j) + strength.l2)
                .filter(|&square| square > 0.0)
                .map_or(0.0, |square| square.sqrt().recip())
        };
        let mut this = Self {
            gram,
            entries,
            strength,
            synced: x.clone(),
            gradient,
            free: Vec::with_capacity(len),
            left: Vec::new(),
            least_gradient: vec![0.0; len],
            most_gradient: vec![0.0; len],
            priority: (0..len).map(priority).collect(),
            factor: Factor::with_capacity(order.len() + order.len() / 4 + 8),
            columns: Vec::with_capacity(len * (2 * order.len() + 16).min(len)),
            starts: vec![None; len],
            scratch: Vec::with_capacity(len),
            moves: Vec::with_capacity(len),
            steps: 0,
            work: 2.0 * COLUMN_COST * len as f64,
            x,
        };
        (0..len).for_each(|j| this.allow(j));
        vectorized(
            #[inline(always)]
            || {
                for j in order {
                    if !this.join(j, true, INDEPENDENCE) {
                        this.leave(j, entries[j].rest());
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
                let mut residual: Vec<f64> = self.free.iter().map(|&free| self.slope(free)).collect();
                let (mut joined, mut ascent) = (None, Vec::new());
                loop {
                    self.descend_face(&mut residual, &mut ascent);
                    if let Some(j) = joined.filter(|&j: &usize| self.x[j] == self.synced[j]) {
                        // Its violation was rounding: choosing it again would cycle.
                        self.bar(j);
                    }
                    self.sync();
                    joined = self.worst_violator(tolerance);
                    let Some(j) = joined.filter(|_| self.steps < last_step) else {
                        return joined.is_none();
                    };
                    residual.clear();
                    residual.resize(self.free.len(), 0.0);
                    self.join(j, self.gradient[j] < self.least_gradient[j], f64::NEG_INFINITY);
                    residual.push(self.slope(self.free[residual.len()]));
                }
            },
        )
    }

    /// The objective's slope in a free entry.
    #[inline(always)]
    fn slope(&self, (j, segment): (usize, Segment)) -> f64 {
        self.gradient[j] + self.strength.lambda * segment.slope
    }

    fn allow(&mut self, j: usize) {
        (self.least_gradient[j], self.most_gradient[j]) =
            self.entries[j].optimal_gradients(self.x[j], self.strength.lambda);
    }

    fn bar(&mut self, j: usize) {
        (self.least_gradient[j], self.most_gradient[j]) = (f64::MIN, f64::MAX);
    }

    /// Where column `j` starts in `columns`.
    #[inline(always)]
    fn read(&mut self, j: usize) -> usize {
        *self.starts[j].get_or_insert_with(|| {
            let start = self.columns.len();
            self.gram.append_column(j, &mut self.columns);
            self.columns[start + j] += self.strength.l2;
            self.work += self.x.len() as f64;
            start
        })
    }

    /// Books `passes` passes over the factor.
    #[inline(always)]
    fn book(&mut self, passes: f64) {
        let size = self.free.len() as f64;
        self.work += passes * size * (COLUMN_COST + 0.5 * STREAMED_COST * size);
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
        self.book(1.0);
        if pivot <= independence * diagonal {
            return false;
        }
        self.factor.push(&self.scratch, pivot.abs().max(LEAST_PIVOT * diagonal).sqrt());
        self.free.push((j, self.entries[j].segment(self.x[j], upwards)));
        self.bar(j);
        true
    }

    fn leave(&mut self, j: usize, at: f64) {
        self.x[j] = at;
        self.allow(j);
        self.left.push(j);
    }

    /// Newton steps until one ends inside its face. `residual` is the objective's gradient on the face.
    #[inline(always)]
    fn descend_face(&mut self, residual: &mut Vec<f64>, ascent: &mut Vec<f64>) {
        while !self.free.is_empty() {
            ascent.clone_from(residual);
            self.factor.forward(ascent);
            self.factor.backward(ascent);
            self.book(1.5);
            self.steps += 1;
            let (mut length, mut blocked) = (1.0, None);
            for (place, (&(j, segment), &ascent)) in self.free.iter().zip(&*ascent).enumerate() {
                let reached = self.x[j] - length * ascent;
                if (reached < segment.from) | (reached > segment.to) {
                    let edge = clamped(reached, segment.from, segment.to);
                    (length, blocked) = ((self.x[j] - edge) / ascent, Some((place, edge)));
                }
            }
            for (&(j, segment), ascent) in self.free.iter().zip(&*ascent) {
                self.x[j] = clamped(self.x[j] - length * ascent, segment.from, segment.to);
            }
            let Some((place, edge)) = blocked else { return };
            let (j, _) = self.free.remove(place);
            self.leave(j, edge);
            self.factor.remove(place, &mut self.scratch);
            self.book(1.5);
            residual.remove(place);
            residual.iter_mut().for_each(|slope| *slope *= 1.0 - length);
        }
    }

    /// Brings the gradient up to date with `x`.
    #[inline(always)]
    fn sync(&mut self) {
        self.moves.clear();
        for j in self.free.iter().map(|&(j, _)| j).chain(self.left.drain(..)) {
            if let Some(start) = self.starts[j].filter(|_| self.x[j] != self.synced[j]) {
                self.moves.push((start, self.x[j] - self.synced[j]));
                self.synced[j] = self.x[j];
            }
        }
        let len = self.x.len();
        let column = |start: usize| &self.columns[start..][..len];
        // Four columns at a time, since the loop is bound by loads and stores.
        let (fours, rest) = self.moves.as_chunks::<4>();
        for &[(a, s), (b, t), (c, u), (d, v)] in fours {
            let columns = column(a).iter().zip(column(b)).zip(column(c)).zip(column(d));
            for (gradient, (((a, b), c), d)) in self.gradient.iter_mut().zip(columns) {
                *gradient += (s * a + t * b) + (u * c + v * d);
            }
        }
        for &(start, change) in rest {
            short_add_scaled(&mut self.gradient, change, column(start));
        }
        self.work += (STREAMED_COST * len as f64 + COLUMN_COST) * self.moves.len() as f64 + len as f64;
    }

    #[inline(always)]
    fn worst_violator(&mut self, tolerance: f64) -> Option<usize> {
        self.scratch.resize(self.x.len(), 0.0);
        let ranges = self.least_gradient.iter().zip(&self.most_gradient);
        for (((score, gradient), (least, most)), priority) in
            self.scratch.iter_mut().zip(&self.gradient).zip(ranges).zip(&self.priority)
        {
            let rate = larger(least - gradient, gradient - most);
            *score = if rate > tolerance { rate * priority } else { 0.0 };
        }
        short_argmax(&self.scratch)
    }
}
