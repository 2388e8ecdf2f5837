//! A shared handle to any operator.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use ndarray::{ArrayD, ArrayView, AsArray, Dimension};

use crate::error::{Result, require};
use crate::support::limits::{MAX_DEPTH, checked_len};
use crate::support::scratch::{Scratch, filled};
use crate::support::shape::{self, shapes};
use crate::support::sparse::densify;
use crate::{Cost, LinearOperator, OperatorError, Scalar};

/// Any [`LinearOperator`] from `X` to `Y`. Clones share the operator.
///
/// Every call checks the lengths of its slices. Threads may share an operator and call it at once.
#[derive(Clone)]
pub struct Operator<X: Scalar = f64, Y: Scalar = X>(Arc<Shared<X, Y>>);

struct Shared<X: Scalar, Y: Scalar> {
    operator: Box<dyn LinearOperator<Input = X, Output = Y>>,
    input_len: usize,
    output_len: usize,
    cost: Option<Cost>,
    profile: Profile,
    scratch: Scratch,
    /// The operator that this one is the adjoint of, if it was made so.
    adjoint_of: Option<Operator<Y, X>>,
}

/// What the algebra knows about an operator beyond the trait.
#[derive(Clone, Copy)]
pub(crate) struct Profile {
    /// How many operators lie inside one another here.
    pub(crate) depth: usize,
    /// The mean share of non-zero entries in its matrix, which prices a column of a product.
    pub(crate) density: f64,
    /// Whether it has an `apply_sparse` of its own. If not, the handle supplies one without allocating.
    pub(crate) sparse_path: bool,
}

impl Profile {
    /// An operator with no parts and no `apply_sparse`.
    pub(crate) const DENSE: Self = Self { depth: 1, density: 1.0, sparse_path: false };

    /// An operator with no parts and an `apply_sparse`.
    pub(crate) fn sparse(density: f64) -> Self {
        Self { depth: 1, density, sparse_path: true }
    }

    /// An operator that wraps one with this profile.
    pub(crate) fn wrapped(self) -> Self {
        Self { depth: self.depth + 1, sparse_path: true, ..self }
    }
}

impl<X: Scalar, Y: Scalar> Operator<X, Y> {
    /// Wraps an operator.
    pub fn new(operator: impl LinearOperator<Input = X, Output = Y> + 'static) -> Self {
        Self::assemble(operator, Profile::sparse(1.0))
    }

    /// Makes an operator of two closures: `apply(x, y)` sets `y = A x`, and `apply_adjoint(y, x)` sets
    /// `x = Aᴴ y`. Each gets slices of the right lengths and must overwrite all of its output.
    pub fn from_fn(
        input_shape: &[usize],
        output_shape: &[usize],
        apply: impl Fn(&[X], &mut [Y]) -> std::result::Result<(), OperatorError> + Send + Sync + 'static,
        apply_adjoint: impl Fn(&[Y], &mut [X]) -> std::result::Result<(), OperatorError> + Send + Sync + 'static,
    ) -> Self {
        let (input, output) = (input_shape.to_vec(), output_shape.to_vec());
        Self::assemble(Closures { input, output, apply, apply_adjoint, types: PhantomData }, Profile::DENSE)
    }

    /// The number of entries of `x`.
    pub fn input_len(&self) -> usize {
        self.0.input_len
    }

    /// The number of entries of `A x`.
    pub fn output_len(&self) -> usize {
        self.0.output_len
    }

    /// `A x` as a new array. `x` has the input shape, or is flat, and may have any layout.
    pub fn apply_array<'a, D: Dimension>(&self, x: impl AsArray<'a, X, D>) -> Result<ArrayD<Y>> {
        call_on_array(x.into(), self.input_shape(), self.output_shape(), |x, y| self.apply(x, y))
    }

    /// `Aᴴ y` as a new array. `y` has the output shape, or is flat, and may have any layout.
    pub fn apply_adjoint_array<'a, D: Dimension>(&self, y: impl AsArray<'a, Y, D>) -> Result<ArrayD<X>> {
        call_on_array(y.into(), self.output_shape(), self.input_shape(), |y, x| self.apply_adjoint(y, x))
    }

    /// Wraps a built-in operator, unless it is past a limit. Errors start with `name`.
    pub(crate) fn build(
        name: &str,
        operator: impl LinearOperator<Input = X, Output = Y> + 'static,
        profile: Profile,
    ) -> Result<Self> {
        checked_len(&format!("{name}: the input"), operator.input_shape())?;
        checked_len(&format!("{name}: the output"), operator.output_shape())?;
        require!(
            profile.depth <= MAX_DEPTH,
            "{name}: operators are nested deeper than the limit of {MAX_DEPTH}; combine them in fewer steps"
        );
        Ok(Self::assemble(operator, profile))
    }

    /// As [`Self::build`], for methods that return no error: past a limit, every call reports it.
    pub(crate) fn build_or_defer(
        name: &str,
        operator: impl LinearOperator<Input = X, Output = Y> + 'static,
        profile: Profile,
    ) -> Self {
        let (input, output) = (operator.input_shape().to_vec(), operator.output_shape().to_vec());
        Self::build(name, operator, profile).unwrap_or_else(|error| {
            let message = error.to_string();
            let refuse = move || Err(OperatorError::Invalid(message.clone()));
            let refuse_adjoint = refuse.clone();
            Self::from_fn(&input, &output, move |_, _| refuse(), move |_, _| refuse_adjoint())
        })
    }

    pub(crate) fn profile(&self) -> Profile {
        self.0.profile
    }

    pub(crate) fn adjoint_of(&self) -> Option<&Operator<Y, X>> {
        self.0.adjoint_of.as_ref()
    }

    /// Records, in a handle that has just been built, which operator it is the adjoint of.
    pub(crate) fn with_adjoint(mut self, adjoint: &Operator<Y, X>) -> Self {
        Arc::get_mut(&mut self.0).expect("the handle is new").adjoint_of = Some(adjoint.clone());
        self
    }

    fn assemble(operator: impl LinearOperator<Input = X, Output = Y> + 'static, profile: Profile) -> Self {
        Self(Arc::new(Shared {
            input_len: shape::len(operator.input_shape()),
            output_len: shape::len(operator.output_shape()),
            cost: operator.cost(),
            operator: Box::new(operator),
            profile,
            scratch: Scratch::default(),
            adjoint_of: None,
        }))
    }

    fn check_lengths(&self, x: usize, y: usize) -> Result {
        let (input, output) = (self.input_shape(), self.output_shape());
        require!(x == self.input_len(), "x has {x} entries, but the operator's input has shape {input:?}");
        require!(y == self.output_len(), "y has {y} entries, but the operator's output has shape {output:?}");
        Ok(())
    }
}

fn call_on_array<A: Scalar, B: Scalar, D: Dimension>(
    argument: ArrayView<A, D>,
    expected: &[usize],
    result_shape: &[usize],
    call: impl FnOnce(&[A], &mut [B]) -> Result,
) -> Result<ArrayD<B>> {
    require!(
        shape::common(argument.shape(), expected).is_some(),
        "the array has shape {:?}, but the operator needs {expected:?}",
        argument.shape()
    );
    let mut result = filled(checked_len("the result", result_shape)?, B::default())?;
    call(argument.as_standard_layout().as_slice().expect("the layout is standard"), &mut result)?;
    Ok(ArrayD::from_shape_vec(result_shape, result).expect("the length is that of the shape"))
}

impl<X: Scalar, Y: Scalar> LinearOperator for Operator<X, Y> {
    type Input = X;
    type Output = Y;

    fn input_shape(&self) -> &[usize] {
        self.0.operator.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.0.operator.output_shape()
    }

    fn apply(&self, x: &[X], y: &mut [Y]) -> Result {
        self.check_lengths(x.len(), y.len())?;
        self.0.operator.apply(x, y)
    }

    fn apply_adjoint(&self, y: &[Y], x: &mut [X]) -> Result {
        self.check_lengths(x.len(), y.len())?;
        self.0.operator.apply_adjoint(y, x)
    }

    fn apply_sparse(&self, entries: &[(usize, X)], y: &mut [Y]) -> Result {
        let len = self.input_len();
        self.check_lengths(len, y.len())?;
        for &(index, _) in entries {
            require!(index < len, "index {index} is outside an input of {len} entries");
        }
        if self.0.profile.sparse_path {
            self.0.operator.apply_sparse(entries, y)
        } else {
            densify(entries, len, &self.0.scratch, |x| self.0.operator.apply(x, y))
        }
    }

    fn apply_normal(&self, x: &[X], out: &mut [X]) -> Result {
        self.check_lengths(x.len(), self.output_len())?;
        self.check_lengths(out.len(), self.output_len())?;
        if self.0.cost.is_some_and(|cost| cost.normal.is_some()) {
            return self.0.operator.apply_normal(x, out);
        }
        let mut y = self.0.scratch.take(self.output_len())?;
        self.0.operator.apply(x, &mut y)?;
        self.0.operator.apply_adjoint(&y, out)
    }

    fn cost(&self) -> Option<Cost> {
        self.0.cost
    }
}

impl<X: Scalar, Y: Scalar> fmt::Debug for Operator<X, Y> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = |parts| if parts == 1 { "real" } else { "complex" };
        let (input, output) = (self.input_shape(), self.output_shape());
        write!(formatter, "Operator({} {input:?} -> {} {output:?})", kind(X::PARTS), kind(Y::PARTS))
    }
}

struct Closures<X, Y, F, G> {
    input: Vec<usize>,
    output: Vec<usize>,
    apply: F,
    apply_adjoint: G,
    types: PhantomData<(X, Y)>,
}

impl<X: Scalar, Y: Scalar, F, G> LinearOperator for Closures<X, Y, F, G>
where
    F: Fn(&[X], &mut [Y]) -> Result + Send + Sync,
    G: Fn(&[Y], &mut [X]) -> Result + Send + Sync,
{
    type Input = X;
    type Output = Y;
    shapes!(input, output);

    fn apply(&self, x: &[X], y: &mut [Y]) -> Result {
        (self.apply)(x, y)
    }

    fn apply_adjoint(&self, y: &[Y], x: &mut [X]) -> Result {
        (self.apply_adjoint)(y, x)
    }
}
