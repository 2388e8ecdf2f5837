//! The problem as a user states it.

mod check;
mod prepare;
pub(crate) mod report;
mod term;

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use bytemuck::cast_slice;
use ndarray::{ArcArray, AsArray, Dimension, IxDyn};
use ssnal_operators::{LinearOperator, Operator, Scalar};

pub use self::term::Term;
use crate::Penalty;
use crate::losses::{Absolute, Huber, Loss};
use crate::model::robust::Shape;

/// How the penalty's weight is set.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Target {
    Lambda(f64),
    LambdaRatio(f64),
    ResidualNorm(f64),
    L1Norm(f64),
    Noise(f64),
    EstimatedNoise,
}

/// An array in row-major order, with complex values as pairs.
#[derive(Clone)]
pub(crate) struct Values {
    pub flat: Arc<[f64]>,
    pub shape: Vec<usize>,
}

impl Values {
    pub fn new<'a, T: Scalar, D: Dimension>(array: impl AsArray<'a, T, D>) -> Self {
        let array = array.into();
        let ordered = array.as_standard_layout();
        let flat = cast_slice(ordered.as_slice().expect("the layout is standard")).into();
        Self { flat, shape: array.shape().to_vec() }
    }
}

/// Which entries form groups.
#[derive(Clone)]
pub(crate) enum Grouping {
    Labels(ArcArray<usize, IxDyn>),
    Axis(usize),
}

/// Everything but the operator, free of number types.
#[derive(Clone)]
pub(crate) struct Statement {
    pub data: Values,
    /// The last one set.
    pub target: Option<Target>,
    /// Under terms these two hold together: the `λ` on `x` itself, and how the factor on every `λ` is found.
    pub lambda: f64,
    pub search: Option<Target>,
    pub terms: Vec<Term>,
    pub nonnegative: bool,
    pub weights: Option<Values>,
    pub normalize: bool,
    pub l2: f64,
    pub groups: Option<Grouping>,
    pub l1_share: f64,
    pub lower: Option<Values>,
    pub upper: Option<Values>,
    pub penalty: Option<Arc<dyn Penalty>>,
    pub loss: Option<Arc<dyn Loss>>,
    /// Set if the loss depends on the modulus of the residual alone.
    pub loss_shape: Option<Shape>,
    pub sample_weight: Option<Values>,
    pub linear: Option<Values>,
    pub x0: Option<Values>,
    pub debias: bool,
}

impl Statement {
    pub fn set_target(&mut self, target: Target) {
        self.target = Some(target);
        match target {
            Target::Lambda(lambda) => self.lambda = lambda,
            search => self.search = Some(search),
        }
    }
}

/// `min h(A x) − ⟨c, x⟩ + p(x)`: by default the Lasso, `½ ‖A x − b‖² + λ ‖x‖₁`.
///
/// `X` and `Y` are the number types of `x` and of the data. Arrays are slices or `ndarray` arrays, flat or
/// in the operator's shape. Everything is checked when the problem is solved.
///
/// ```
/// use ssnal::{Problem, Settings, Status, operators};
///
/// let identity = operators::identity(&[2])?;
/// let solution = Problem::new(identity, &[3.0, 0.5]).lambda(1.0).solve(&Settings::default())?;
/// assert_eq!(solution.status, Status::Converged);
/// assert!((solution.x[0] - 2.0_f64).abs() < 0.01 && solution.x[1] == 0.0);
/// # Ok::<(), ssnal::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Problem<X: Scalar = f64, Y: Scalar = X> {
    pub(crate) operator: Operator<X, Y>,
    pub(crate) statement: Statement,
}

impl<X: Scalar, Y: Scalar> Problem<X, Y> {
    /// The Lasso for the operator `A` and the data `b`. It still needs its `λ`.
    pub fn new<'a, D: Dimension>(
        operator: impl LinearOperator<Input = X, Output = Y> + 'static,
        data: impl AsArray<'a, Y, D>,
    ) -> Self {
        let statement = Statement {
            data: Values::new(data),
            target: None,
            lambda: 0.0,
            search: None,
            terms: Vec::new(),
            nonnegative: false,
            weights: None,
            normalize: false,
            l2: 0.0,
            groups: None,
            l1_share: 0.0,
            lower: None,
            upper: None,
            penalty: None,
            loss: None,
            loss_shape: None,
            sample_weight: None,
            linear: None,
            x0: None,
            debias: false,
        };
        Self { operator: Operator::new(operator), statement }
    }

    pub(crate) fn with(mut self, change: impl FnOnce(&mut Statement)) -> Self {
        change(&mut self.statement);
        self
    }

    /// Sets `λ`. It must be positive, or zero with bounds, [`l2`](Self::l2) or a [`term`](Self::term).
    pub fn lambda(self, lambda: f64) -> Self {
        self.with(|statement| statement.set_target(Target::Lambda(lambda)))
    }

    /// Sets `λ` to this share of the least `λ` at which every penalised entry is zero.
    pub fn lambda_ratio(self, ratio: f64) -> Self {
        self.with(|statement| statement.set_target(Target::LambdaRatio(ratio)))
    }

    /// In place of `λ`: the least `‖x‖₁` with `‖A x − b‖ ≤ residual_norm`. Zero is basis pursuit, met to
    /// `tol · ‖b‖`. If no `x` meets it, the solve ends as [`Infeasible`](crate::Status::Infeasible).
    ///
    /// Weights and groups change the norm of `x` as they change the penalty.
    pub fn residual_norm(self, residual_norm: f64) -> Self {
        self.with(|statement| statement.set_target(Target::ResidualNorm(residual_norm)))
    }

    /// In place of `λ`: the least `½ ‖A x − b‖²` with `‖x‖₁ ≤ l1_norm`.
    ///
    /// Weights and groups change the norm of `x` as they change the penalty.
    pub fn l1_norm(self, l1_norm: f64) -> Self {
        self.with(|statement| statement.set_target(Target::L1Norm(l1_norm)))
    }

    /// Sets `λ` just high enough that white noise of this standard deviation, in each measurement,
    /// would most likely give `x = 0`.
    pub fn noise(self, noise: f64) -> Self {
        self.with(|statement| statement.set_target(Target::Noise(noise)))
    }

    /// As [`noise`](Self::noise), with the level estimated from the data.
    pub fn estimate_noise(self) -> Self {
        self.with(|statement| statement.set_target(Target::EstimatedNoise))
    }

    /// Adds a penalty on a transform of `x`, such as total variation. There may be any number.
    ///
    /// [`lambda`](Self::lambda) is then optional, and weighs the penalty on `x` itself. `lambda_ratio`,
    /// `residual_norm`, `l1_norm`, paths and cross-validation keep it and the terms' own in proportion, and move them
    /// all by one [`factor`](crate::Solution::factor).
    pub fn term(self, term: Term) -> Self {
        self.with(|statement| statement.terms.push(term))
    }

    /// Requires `x ≥ 0`.
    pub fn nonnegative(self, nonnegative: bool) -> Self {
        self.with(|statement| statement.nonnegative = nonnegative)
    }

    /// The penalty `λ Σ wᵢ |xᵢ|`. A zero weight leaves its entry unpenalised. With
    /// [`groups`](Self::groups), give one weight for each group, or equal weights within each.
    pub fn weights<'a, D: Dimension>(self, weights: impl AsArray<'a, f64, D>) -> Self {
        self.with(|statement| statement.weights = Some(Values::new(weights)))
    }

    /// Multiplies each weight by its column's norm (a group's by their root mean square). This is the
    /// problem on unit columns, with `x` in its own units. It takes up to `min(m, n)` applications.
    pub fn normalize(self, normalize: bool) -> Self {
        self.with(|statement| statement.normalize = normalize)
    }

    /// Adds `(l2 / 2) ‖x‖²`: the elastic net.
    pub fn l2(self, l2: f64) -> Self {
        self.with(|statement| statement.l2 = l2)
    }

    /// The penalty `λ Σ w_g ‖x_g‖`, where entries of equal label form a group `g`.
    pub fn groups<'a, D: Dimension>(self, labels: impl AsArray<'a, usize, D>) -> Self {
        let labels = labels.into().to_shared().into_dyn();
        self.with(|statement| statement.groups = Some(Grouping::Labels(labels)))
    }

    /// Groups the entries that differ only in their place along `axis` of `x`: joint sparsity across channels.
    pub fn group_axis(self, axis: usize) -> Self {
        self.with(|statement| statement.groups = Some(Grouping::Axis(axis)))
    }

    /// The sparse-group penalty `λ Σ w_g [(1 − α) ‖x_g‖ + α ‖x_g‖₁]`, with `α` between 0 and 1.
    pub fn l1_share(self, l1_share: f64) -> Self {
        self.with(|statement| statement.l1_share = l1_share)
    }

    /// Requires `x ≥ lower`, given as one value for all entries or one for each. It may be `−∞`.
    pub fn lower<'a, D: Dimension>(self, lower: impl AsArray<'a, f64, D>) -> Self {
        self.with(|statement| statement.lower = Some(Values::new(lower)))
    }

    /// Requires `x ≤ upper`, given as one value for all entries or one for each. It may be `∞`.
    pub fn upper<'a, D: Dimension>(self, upper: impl AsArray<'a, f64, D>) -> Self {
        self.with(|statement| statement.upper = Some(Values::new(upper)))
    }

    /// Penalises `φ` of each magnitude in place of the magnitude itself.
    pub fn penalty(self, penalty: impl Penalty + 'static) -> Self {
        self.with(|statement| statement.penalty = Some(Arc::new(penalty)))
    }

    /// Replaces the squared loss.
    pub fn loss(self, loss: impl Loss + 'static) -> Self {
        let known: &dyn Any = &loss;
        let huber = known.downcast_ref::<Huber>().map(|huber| Shape::huber(huber.delta()));
        let shape = huber.or(known.is::<Absolute>().then_some(Shape::ABSOLUTE));
        let loss: Arc<dyn Loss> = Arc::new(loss);
        self.with(|statement| (statement.loss, statement.loss_shape) = (Some(loss), shape))
    }

    /// Multiplies each measurement's loss by a weight of 0 or more.
    pub fn sample_weight<'a, D: Dimension>(self, weights: impl AsArray<'a, f64, D>) -> Self {
        self.with(|statement| statement.sample_weight = Some(Values::new(weights)))
    }

    /// Adds `−Re⟨c, x⟩` to the objective.
    pub fn linear<'a, D: Dimension>(self, c: impl AsArray<'a, X, D>) -> Self {
        self.with(|statement| statement.linear = Some(Values::new(c)))
    }

    /// Starts from `x0`, moved within the constraints, instead of zero.
    pub fn x0<'a, D: Dimension>(self, x0: impl AsArray<'a, X, D>) -> Self {
        self.with(|statement| statement.x0 = Some(Values::new(x0)))
    }

    /// Also refits the entries on the support by least squares, into
    /// [`Solution::debiased`](crate::Solution::debiased). It needs the squared loss.
    pub fn debias(self, debias: bool) -> Self {
        self.with(|statement| statement.debias = debias)
    }
}

impl<X: Scalar, Y: Scalar> fmt::Debug for Problem<X, Y> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Problem")
            .field("input_shape", &self.operator.input_shape())
            .field("output_shape", &self.operator.output_shape())
            .field("target", &self.statement.target)
            .finish_non_exhaustive()
    }
}
