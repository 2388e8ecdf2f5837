//! One operator seen another way: scaled, transposed, reshaped or hidden.

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::MAX_DEPTH;
use crate::support::shape::{self, shapes};
use crate::support::simd;
use crate::{Cost, LinearOperator, Operator, Scalar};

impl<X: Scalar, Y: Scalar> Operator<X, Y> {
    /// `factor · self`.
    pub fn scale(&self, factor: f64) -> Result<Self> {
        require!(factor.is_finite(), "scale: the factor is {factor}, but it must be finite");
        Self::build("scale", View { factor, ..View::of(self) }, self.profile().wrapped())
    }

    /// `selfᴴ`, which swaps `apply` and `apply_adjoint`.
    #[must_use]
    pub fn adjoint(&self) -> Operator<Y, X> {
        // The original has its sparse path and its shortcut to `AᴴA`, which a second wrapper would hide.
        if let Some(original) = self.adjoint_of() {
            return original.clone();
        }
        let profile = Profile { sparse_path: false, ..self.profile().wrapped() };
        let adjoint = Operator::build_or_defer("adjoint", Adjoint(self.clone()), profile);
        // A refusal must not keep the chain alive, or dropping it would recurse without limit.
        if profile.depth > MAX_DEPTH { adjoint } else { adjoint.with_adjoint(self) }
    }

    /// `selfᴴ · self`, by [`LinearOperator::apply_normal`].
    #[must_use]
    pub fn normal(&self) -> Operator<X> {
        let profile = Profile { depth: self.profile().depth + 1, ..Profile::DENSE };
        Operator::build_or_defer("normal", Normal(self.clone()), profile)
    }

    /// The same map between arrays of other shapes and the same sizes.
    pub fn reshape(&self, input_shape: &[usize], output_shape: &[usize]) -> Result<Self> {
        for (new, old) in [(input_shape, self.input_shape()), (output_shape, self.output_shape())] {
            require!(
                shape::len(new) == shape::len(old),
                "reshape: {old:?} cannot become {new:?}; the number of entries must stay the same"
            );
        }
        let view = View { input: input_shape.to_vec(), output: output_shape.to_vec(), ..View::of(self) };
        Self::build("reshape", view, self.profile().wrapped())
    }

    /// The same map, with only its shapes, `apply` and `apply_adjoint` visible, as if made by
    /// [`Operator::from_fn`].
    #[must_use]
    pub fn black_box(&self) -> Self {
        let profile = Profile { depth: self.profile().depth + 1, ..Profile::DENSE };
        Self::build_or_defer("black_box", View { cost: None, ..View::of(self) }, profile)
    }
}

struct View<X: Scalar, Y: Scalar> {
    inner: Operator<X, Y>,
    input: Vec<usize>,
    output: Vec<usize>,
    factor: f64,
    cost: Option<Cost>,
}

impl<X: Scalar, Y: Scalar> View<X, Y> {
    fn of(inner: &Operator<X, Y>) -> Self {
        let (input, output) = (inner.input_shape().to_vec(), inner.output_shape().to_vec());
        Self { inner: inner.clone(), input, output, factor: 1.0, cost: inner.cost() }
    }

    fn rescale<T: Scalar>(&self, values: &mut [T]) {
        if self.factor != 1.0 {
            simd::scale(values, self.factor);
        }
    }
}

impl<X: Scalar, Y: Scalar> LinearOperator for View<X, Y> {
    type Input = X;
    type Output = Y;
    shapes!(input, output);

    fn apply(&self, x: &[X], y: &mut [Y]) -> Result {
        self.inner.apply(x, y).map(|()| self.rescale(y))
    }

    fn apply_adjoint(&self, y: &[Y], x: &mut [X]) -> Result {
        self.inner.apply_adjoint(y, x).map(|()| self.rescale(x))
    }

    fn apply_sparse(&self, entries: &[(usize, X)], y: &mut [Y]) -> Result {
        self.inner.apply_sparse(entries, y).map(|()| self.rescale(y))
    }

    fn apply_normal(&self, x: &[X], out: &mut [X]) -> Result {
        self.inner.apply_normal(x, out)?;
        // The square of the factor might overflow where the result does not.
        (0..2).for_each(|_| self.rescale(out));
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        let rescaled = if self.factor == 1.0 { 0 } else { self.inner.output_len() };
        Some(self.cost?.with_pass::<Y>(rescaled))
    }
}

struct Adjoint<X: Scalar, Y: Scalar>(Operator<X, Y>);

impl<X: Scalar, Y: Scalar> LinearOperator for Adjoint<X, Y> {
    type Input = Y;
    type Output = X;

    fn input_shape(&self) -> &[usize] {
        self.0.output_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.0.input_shape()
    }

    fn apply(&self, y: &[Y], x: &mut [X]) -> Result {
        self.0.apply_adjoint(y, x)
    }

    fn apply_adjoint(&self, x: &[X], y: &mut [Y]) -> Result {
        self.0.apply(x, y)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.0.cost()?.application))
    }
}

struct Normal<X: Scalar, Y: Scalar>(Operator<X, Y>);

impl<X: Scalar, Y: Scalar> LinearOperator for Normal<X, Y> {
    type Input = X;
    type Output = X;

    fn input_shape(&self) -> &[usize] {
        self.0.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.0.input_shape()
    }

    fn apply(&self, x: &[X], y: &mut [X]) -> Result {
        self.0.apply_normal(x, y)
    }

    fn apply_adjoint(&self, y: &[X], x: &mut [X]) -> Result {
        self.0.apply_normal(y, x)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.0.cost()?.of_normal()))
    }
}
