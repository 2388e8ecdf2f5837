//! The objective, its dual and its optimality conditions from a dense matrix, with no code of the solver's.

use std::collections::BTreeMap;

use ssnal::Solution;
use ssnal::ndarray::Array1;
use ssnal::operators::Scalar;

use crate::case::{Case, Loss, norm, reals};

/// Rounding in a sum of products, relative to the product of the factors' norms.
const ROUNDING: f64 = 32.0 * f64::EPSILON;
/// The same for an unpenalised entry's gradient, which only an iteration can bring to zero.
const BALANCE: f64 = 1e-12;

fn x_log_x(t: f64) -> f64 {
    if t > 0.0 {
        t * t.ln()
    } else if t > -ROUNDING {
        0.0
    } else {
        f64::INFINITY
    }
}

impl Loss {
    fn value(self, z: f64, b: f64) -> f64 {
        match self {
            Self::Huber(delta) if (z - b).abs() > delta => delta * ((z - b).abs() - delta / 2.0),
            Self::Squared | Self::Huber(_) => (z - b).powi(2) / 2.0,
            Self::Logistic if b * z < -30.0 => -b * z + (b * z).exp(),
            Self::Logistic => (-b * z).exp().ln_1p(),
            Self::PoissonLog => z.exp() - b * z,
            Self::Poisson(background) if b == 0.0 => z + background,
            Self::Poisson(background) => z + background - b * (z + background).ln(),
        }
    }

    fn slope(self, z: f64, b: f64) -> f64 {
        match self {
            Self::Squared => z - b,
            Self::Huber(delta) => (z - b).clamp(-delta, delta),
            Self::Logistic => 0.5 * (0.5 * z).tanh() - 0.5 * b,
            Self::PoissonLog => z.exp() - b,
            Self::Poisson(_) if b == 0.0 => 1.0,
            Self::Poisson(background) => 1.0 - b / (z + background),
        }
    }

    fn conjugate(self, y: f64, b: f64) -> f64 {
        match self {
            Self::Huber(delta) if y.abs() > delta * (1.0 + ROUNDING) => f64::INFINITY,
            Self::Squared | Self::Huber(_) => y * y / 2.0 + y * b,
            Self::Logistic => x_log_x(-b * y) + x_log_x(1.0 + b * y),
            Self::PoissonLog => x_log_x(y + b) - y - b,
            Self::Poisson(_) if y > 1.0 + ROUNDING => f64::INFINITY,
            Self::Poisson(background) if b == 0.0 => -background * y,
            Self::Poisson(background) => b * (b / (1.0 - y)).ln() - b - background * y,
        }
    }
}

/// Real entries under one norm, with their weight.
struct Group {
    members: Vec<usize>,
    weight: f64,
}

impl<X: Scalar, Y: Scalar> Case<X, Y> {
    pub fn row_weights(&self) -> Array1<f64> {
        (0..self.data.len()).map(|i| self.sample_weight.as_ref().map_or(1.0, |w| w[i / Y::PARTS])).collect()
    }

    fn partition(&self) -> Vec<Group> {
        let mut by_label = BTreeMap::<usize, Vec<usize>>::new();
        for j in 0..self.matrix.ncols() {
            by_label
                .entry(self.groups.as_ref().map_or(j / X::PARTS, |g| g[j / X::PARTS]))
                .or_default()
                .push(j);
        }
        let rows =
            if self.loss == Loss::Squared { self.row_weights() } else { Array1::ones(self.data.len()) };
        let group = |members: Vec<usize>| {
            let squares: f64 = members.iter().map(|&j| self.matrix.column(j).pow2().dot(&rows)).sum();
            let scale =
                if self.normalize && squares > 0.0 { (squares / members.len() as f64).sqrt() } else { 1.0 };
            Group { weight: scale * self.weights.as_ref().map_or(1.0, |w| w[members[0] / X::PARTS]), members }
        };
        by_label.into_values().map(group).collect()
    }

    fn range(&self, j: usize) -> (f64, f64) {
        let (lower, upper) =
            self.bounds.as_ref().map_or((f64::NEG_INFINITY, f64::INFINITY), |(l, u)| (l[j], u[j]));
        (if self.nonnegative { lower.max(0.0) } else { lower }, upper)
    }

    fn linear_term(&self) -> Array1<f64> {
        self.linear.clone().map_or_else(|| Array1::zeros(self.matrix.ncols()), Array1::from)
    }

    /// `Σ wᵢ term(i, wᵢ, bᵢ)` over the measurements of positive weight.
    fn sum_rows(&self, term: impl Fn(usize, f64, f64) -> f64) -> f64 {
        let weights = self.row_weights();
        (0..weights.len())
            .filter(|&i| weights[i] > 0.0)
            .map(|i| weights[i] * term(i, weights[i], self.data[i]))
            .sum()
    }

    pub fn loss_at(&self, x: &Array1<f64>) -> f64 {
        let image = self.matrix.dot(x);
        self.sum_rows(|i, _, b| self.loss.value(image[i], b))
    }

    /// The norm that `λ` multiplies.
    pub fn penalty(&self, x: &Array1<f64>) -> f64 {
        let term = |Group { members, weight }: Group| {
            let part: Array1<f64> = members.iter().map(|&j| x[j]).collect();
            weight * ((1.0 - self.l1_share) * norm(&part) + self.l1_share * part.abs().sum())
        };
        self.partition().into_iter().map(term).sum()
    }

    pub fn objective(&self, x: &Array1<f64>, lambda: f64) -> f64 {
        self.loss_at(x) - self.linear_term().dot(x) + lambda * self.penalty(x) + self.l2 / 2.0 * x.dot(x)
    }

    /// `inf h`.
    fn least_loss(&self) -> f64 {
        self.sum_rows(|_, _, b| -self.loss.conjugate(0.0, b))
    }

    /// What the gap is relative to.
    pub fn size(&self, x: &Array1<f64>, lambda: f64) -> f64 {
        let linear = self.linear_term().dot(x);
        self.objective(x, lambda) - self.least_loss() + linear + linear.abs()
    }

    fn image_size(&self, x: &Array1<f64>) -> f64 {
        self.matrix.pow2().sum().sqrt() * norm(x)
    }

    /// The most that rounding can move the objective.
    pub fn rounding(&self, x: &Array1<f64>) -> f64 {
        let error = ROUNDING * (self.image_size(x) + norm(&self.data));
        let terms =
            if matches!(self.loss, Loss::Squared | Loss::Huber(_)) { 0.0 } else { self.data.len() as f64 };
        error * (norm(&self.slopes(x)) + error)
            + ROUNDING * (10.0 * self.least_loss().abs() + terms + norm(&self.linear_term()) * norm(x))
    }

    /// `‖gradient‖∞` at zero, which for the plain Lasso is the largest useful `λ`.
    pub fn largest_gradient(&self) -> f64 {
        let gradient =
            self.matrix.t().dot(&self.slopes(&Array1::zeros(self.matrix.ncols()))) - self.linear_term();
        gradient.fold(0.0, |largest, value| value.abs().max(largest))
    }

    /// The soft threshold of a group's entries, one-sided under non-negativity.
    fn thresholded(&self, members: &[usize], v: &Array1<f64>, by: f64) -> Array1<f64> {
        let one =
            |v: f64| if self.nonnegative { (v - by).max(0.0) } else { (v.abs() - by).max(0.0).copysign(v) };
        members.iter().map(|&j| one(v[j])).collect()
    }

    /// `p*(c − Aᵀy)`, forgiving rounding in the product.
    pub fn penalty_conjugate(&self, y: &Array1<f64>, lambda: f64) -> f64 {
        let pull = self.linear_term() - self.matrix.t().dot(y);
        let size = self.matrix.pow2().sum().sqrt() * norm(y) + norm(&self.linear_term());
        let term = |Group { members, weight }: Group| {
            let (threshold, slack) = (lambda * weight, size * if weight > 0.0 { ROUNDING } else { BALANCE });
            let slack = slack + ROUNDING * threshold;
            if self.bounds.is_some() {
                let (u, (lower, upper)) = (pull[members[0]], self.range(members[0]));
                let excess = (u.abs() - threshold - slack).max(0.0).copysign(u);
                let best = if excess == 0.0 { 0.0 } else { excess / self.l2 }.clamp(lower, upper);
                let value = u * best - threshold * best.abs() - self.l2 / 2.0 * best * best;
                return if best.is_finite() { value } else { f64::INFINITY };
            }
            let reach = norm(&self.thresholded(&members, &pull, self.l1_share * threshold));
            let excess = reach - (1.0 - self.l1_share) * threshold - slack;
            if excess > 0.0 { excess * excess / (2.0 * self.l2) } else { 0.0 }
        };
        self.partition().into_iter().map(term).sum()
    }

    /// `h*(y)`.
    pub fn loss_conjugate(&self, y: &Array1<f64>) -> f64 {
        self.sum_rows(|i, w, b| self.loss.conjugate(y[i] / w, b))
    }

    pub fn check_bounds(&self, x: &Array1<f64>) -> Result<(), String> {
        let outside = (0..x.len()).find(|&j| !(self.range(j).0..=self.range(j).1).contains(&x[j]));
        outside.map_or(Ok(()), |j| Err(format!("x[{j}] = {} is outside {:?}", x[j], self.range(j))))
    }

    /// Whether `x` is feasible, and the reported objective and gap are what `x` and `dual` prove.
    pub fn check_certificate(&self, solution: &Solution<X, Y>) -> Result<(), String> {
        let (x, y) = (reals(&solution.x), reals(&solution.dual));
        self.check_bounds(&x)?;
        let objective = self.objective(&x, solution.lambda);
        let size = self.size(&x, solution.lambda);
        let rounding = self.rounding(&x) + ROUNDING * norm(&y) * (norm(&self.data) + self.image_size(&x));
        if solution.objective.is_nan() || (objective - solution.objective).abs() > rounding + 1e-12 * size {
            return Err(format!("the objective is {objective:e}, not {:e}", solution.objective));
        }
        let bound = -self.loss_conjugate(&y) - self.penalty_conjugate(&y, solution.lambda);
        let proven = objective - bound <= (1.001 * solution.gap + 1e-12) * size + rounding;
        // Without a linear term, y = 0 proves a gap of 1.
        if proven || solution.gap >= if self.linear.is_none() { 1.0 } else { f64::INFINITY } {
            return Ok(());
        }
        Err(format!("the gap is {:e}, not {:e}", (objective - bound) / size, solution.gap))
    }

    /// `∇h(A x)`.
    fn slopes(&self, x: &Array1<f64>) -> Array1<f64> {
        let (image, weights) = (self.matrix.dot(x), self.row_weights());
        let slope = |i: usize| {
            if weights[i] > 0.0 { weights[i] * self.loss.slope(image[i], self.data[i]) } else { 0.0 }
        };
        (0..image.len()).map(slope).collect()
    }

    /// `‖x − prox_p(x − gradient)‖∞`, which is zero exactly at the optimum.
    pub fn violation(&self, x: &Array1<f64>, lambda: f64) -> f64 {
        let moved = x - &self.matrix.t().dot(&self.slopes(x)) + self.linear_term();
        let mut worst: f64 = 0.0;
        for Group { members, weight } in self.partition() {
            let part = self.thresholded(&members, &moved, self.l1_share * lambda * weight);
            let factor =
                (1.0 - (1.0 - self.l1_share) * lambda * weight / norm(&part)).max(0.0) / (1.0 + self.l2);
            for (&j, value) in members.iter().zip(part) {
                worst = worst.max((x[j] - (factor * value).clamp(self.range(j).0, self.range(j).1)).abs());
            }
        }
        worst
    }

    /// `‖A x − b‖` under the sample weights.
    pub fn residual(&self, x: &Array1<f64>) -> f64 {
        (2.0 * self.loss_at(x)).sqrt()
    }

    /// `⟨b, y⟩`, and the norm of `y` that is dual to that of [`Self::residual`].
    fn pair(&self, y: &Array1<f64>) -> (f64, f64) {
        (self.data.dot(y), self.sum_rows(|i, w, _| (y[i] / w).powi(2)).sqrt())
    }

    /// Whether a solution proves the least norm within `residual_norm`, to `tol`.
    pub fn check_residual_form(
        &self,
        solution: &Solution<X, Y>,
        residual_norm: f64,
        tol: f64,
    ) -> Result<(), String> {
        let (x, y) = (reals(&solution.x), reals(&solution.dual));
        let data_norm = self.residual(&Array1::zeros(x.len()));
        let rounding = ROUNDING * (data_norm + self.image_size(&x));
        let most = if residual_norm > 0.0 { residual_norm } else { tol * data_norm };
        let ((product, length), objective) = (self.pair(&y), self.penalty(&x));
        let bound = -product - residual_norm * length - self.penalty_conjugate(&y, 1.0);
        match self.residual(&x) <= most + rounding
            && objective - bound <= 1.001 * tol * objective + rounding * length
        {
            true if (solution.objective - objective).abs() <= 1e-12 * objective => Ok(()),
            _ => Err(format!(
                "residual {:e} of {most:e}, norm {objective:e} over {bound:e}",
                self.residual(&x)
            )),
        }
    }

    /// Whether a solution proves the least squares within `l1_norm`, to `tol`.
    pub fn check_norm_form(&self, solution: &Solution<X, Y>, l1_norm: f64, tol: f64) -> Result<(), String> {
        let (x, y) = (reals(&solution.x), reals(&solution.dual));
        let ((product, length), objective) = (self.pair(&y), self.loss_at(&x));
        let at_zero = self.loss_at(&Array1::zeros(x.len()));
        // The dual norm of Aᵀy is the least λ at which the penalty's conjugate is finite.
        let (mut below, mut above) = (1e-200_f64, 1e100_f64);
        for _ in 0..70 {
            let middle = (below * above).sqrt();
            *if self.penalty_conjugate(&y, middle) == 0.0 { &mut above } else { &mut below } = middle;
        }
        let bound = -product - length * length / 2.0 - l1_norm * above;
        let allowed = 1.001 * tol * objective.max(tol * at_zero) + 10.0 * ROUNDING * at_zero;
        if self.penalty(&x) <= l1_norm * (1.0 + ROUNDING) && objective - bound <= allowed {
            return Ok(());
        }
        Err(format!("norm {:e} of {l1_norm:e}, loss {objective:e} over {bound:e}", self.penalty(&x)))
    }
}
