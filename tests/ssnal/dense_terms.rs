//! Problems with terms in plain arrays, and their certificates from dense matrices.

use std::collections::BTreeMap;

use fastrand::Rng;
use ssnal::ndarray::{Array1, Array2, Axis, concatenate, indices};
use ssnal::operators::Scalar;
use ssnal::{LinearOperator, Operator, Problem, Solution, Term, losses};

use crate::case::{Case, Loss, norm, reals};

/// Rounding in a sum of products, relative to the product of the factors' norms.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// A term, and the same as a matrix with groups of its rows.
#[derive(Clone, Debug)]
pub struct DenseTerm {
    pub term: Term,
    matrix: Array2<f64>,
    /// `λ` times each row's weight.
    radii: Array1<f64>,
    groups: Vec<Vec<usize>>,
}

impl DenseTerm {
    /// What `term` should mean: `operator`, with groups across the `grouped` axes and this radius for each entry.
    pub fn new<X: Scalar, Z: Scalar>(
        term: Term,
        operator: Operator<X, Z>,
        grouped: &[usize],
        radius: impl Fn(&[usize]) -> f64,
    ) -> Self {
        let (mut groups, mut radii) = (BTreeMap::<Vec<usize>, Vec<usize>>::new(), Vec::new());
        for index in indices(operator.output_shape()) {
            let mut index: Vec<usize> = (0..operator.output_shape().len()).map(|axis| index[axis]).collect();
            let rows = radii.len()..radii.len() + Z::PARTS;
            radii.resize(rows.end, radius(&index));
            grouped.iter().for_each(|&axis| index[axis] = 0);
            groups.entry(index).or_default().extend(rows);
        }
        let matrix = Case::new(operator, &mut Rng::with_seed(0)).matrix;
        Self { term, matrix, radii: radii.into(), groups: groups.into_values().collect() }
    }

    fn lengths(&self, v: Array1<f64>) -> impl Iterator<Item = f64> {
        self.groups.iter().map(move |rows| norm(&v.select(Axis(0), rows)))
    }

    pub fn value(&self, x: &Array1<f64>) -> f64 {
        self.lengths(self.matrix.dot(x) * &self.radii).sum()
    }

    /// The least factor on `λ` at which `p` is in the dual ball.
    fn gauge(&self, p: &Array1<f64>) -> f64 {
        let shares = p.iter().zip(&self.radii).map(|(&p, radius)| if p == 0.0 { 0.0 } else { p / radius });
        self.lengths(shares.collect()).fold(0.0, f64::max)
    }
}

#[derive(Clone, Debug)]
pub struct TermCase<X: Scalar = f64, Y: Scalar = X> {
    pub case: Case<X, Y>,
    /// On `x` itself.
    pub lambda: f64,
    pub terms: Vec<DenseTerm>,
    /// Whether the absolute loss replaces the case's own.
    pub absolute: bool,
}

impl<X: Scalar, Y: Scalar> TermCase<X, Y> {
    pub fn problem(&self) -> Problem<X, Y> {
        let problem = self.case.problem().lambda(self.lambda);
        let problem = if self.absolute { problem.loss(losses::Absolute::new()) } else { problem };
        self.terms.iter().fold(problem, |problem, dense| problem.term(dense.term.clone()))
    }

    /// The largest slope and the curvature at zero, for the losses that act on the modulus of a complex residual.
    fn robust(&self) -> Option<(f64, f64)> {
        match self.case.loss {
            _ if self.absolute => Some((1.0, 0.0)),
            Loss::Huber(delta) => Some((delta, 1.0)),
            _ => None,
        }
    }

    /// The weight and modulus of each measurement of `v`.
    fn moduli(&self, v: &Array1<f64>) -> Vec<(f64, f64)> {
        let weights = self.case.row_weights();
        v.exact_chunks(Y::PARTS)
            .into_iter()
            .enumerate()
            .map(|(i, parts)| (weights[i * Y::PARTS], norm(&parts.to_owned())))
            .collect()
    }

    fn loss_at(&self, x: &Array1<f64>) -> f64 {
        let Some((bound, curvature)) = self.robust() else { return self.case.loss_at(x) };
        let one = |(weight, r): (f64, f64)| {
            weight * if r < bound * curvature { r * r / 2.0 } else { bound * (r - curvature * bound / 2.0) }
        };
        self.moduli(&(self.case.matrix.dot(x) - &self.case.data)).into_iter().map(one).sum()
    }

    fn loss_conjugate(&self, y: &Array1<f64>) -> f64 {
        let Some((bound, curvature)) = self.robust() else { return self.case.loss_conjugate(y) };
        let one = |(weight, y): (f64, f64)| match y {
            0.0 => 0.0,
            _ if y > weight * bound * (1.0 + ROUNDING) => f64::INFINITY,
            _ => curvature * y * y / (2.0 * weight),
        };
        self.case.data.dot(y) + self.moduli(y).into_iter().map(one).sum::<f64>()
    }

    /// Every penalty that a search scales, as they are stated.
    pub fn norm(&self, x: &Array1<f64>) -> f64 {
        self.lambda * self.case.penalty(x) + self.terms.iter().map(|term| term.value(x)).sum::<f64>()
    }

    /// The objective, and what the gap is relative to.
    pub fn objective(&self, x: &Array1<f64>, factor: f64) -> (f64, f64) {
        let extra = self.loss_at(x) - self.case.loss_at(x) + factor * self.norm(x);
        (self.case.objective(x, 0.0) + extra, self.case.size(x, 0.0) + extra)
    }

    /// The most that rounding can move the objective.
    pub fn rounding(&self, x: &Array1<f64>, factor: f64) -> f64 {
        let reach = |term: &DenseTerm| term.matrix.abs().dot(&x.abs()).dot(&term.radii);
        let rows =
            self.case.row_weights().dot(&(self.case.matrix.abs().dot(&x.abs()) + self.case.data.abs()));
        self.case.rounding(x)
            + ROUNDING
                * (factor * self.terms.iter().map(reach).sum::<f64>()
                    + if self.absolute { rows } else { 0.0 })
    }

    /// The conjugate of all penalties at the solution's dual point, under `factor`: infinite unless that is feasible.
    pub fn penalty_conjugate(&self, solution: &Solution<X, Y>, factor: f64) -> f64 {
        let (mut stacked, mut duals) = (self.case.clone(), reals(&solution.dual));
        for (term, found) in self.terms.iter().zip(&solution.terms) {
            let p = reals(&found.dual);
            if term.gauge(&p) > factor * (1.0 + ROUNDING) {
                return f64::INFINITY;
            }
            stacked.matrix = concatenate![Axis(0), stacked.matrix, term.matrix];
            duals = concatenate![Axis(0), duals, p];
        }
        if self.lambda == 0.0 {
            stacked.weights = Some(vec![0.0; self.case.operator.input_len()]);
        }
        (stacked.sample_weight, stacked.data) = (None, duals.clone());
        stacked.penalty_conjugate(&duals, factor * self.lambda)
    }

    /// Whether `x` is feasible, and the reported objective and gap are what `x` and the duals prove.
    pub fn check_certificate(&self, solution: &Solution<X, Y>) -> Result<(), String> {
        let (x, y, factor) = (reals(&solution.x), reals(&solution.dual), solution.factor);
        self.case.check_bounds(&x)?;
        let (objective, size) = self.objective(&x, factor);
        let rounding = self.rounding(&x, factor) + ROUNDING * norm(&y) * norm(&self.case.data);
        if solution.objective.is_nan() || (objective - solution.objective).abs() > rounding + 1e-12 * size {
            return Err(format!("the objective is {objective:e}, not {:e}", solution.objective));
        }
        let bound = -self.loss_conjugate(&y) - self.penalty_conjugate(solution, factor);
        let proven = objective - bound <= (1.001 * solution.gap + 1e-12) * size + rounding;
        // Without a linear term, duals of zero prove a gap of 1, and that an objective of rounding alone is optimal.
        let is_trivial =
            solution.gap >= 1.0 || size <= 2e-15 * self.objective(&(0.0 * &x), factor).1 + rounding;
        if proven || solution.gap == f64::INFINITY || (is_trivial && self.case.linear.is_none()) {
            return Ok(());
        }
        Err(format!("the gap is {:e}, not {:e}", (objective - bound) / size, solution.gap))
    }
}
