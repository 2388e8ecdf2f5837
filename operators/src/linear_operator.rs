//! The trait that every operator implements.

use crate::{OperatorError, Scalar};

/// A linear map `y = A x` between row-major arrays, and its adjoint.
///
/// The adjoint satisfies `Re⟨A x, y⟩ = Re⟨x, Aᴴ y⟩`. With a real input and a complex output it is
/// therefore the real part of `Aᴴ y`.
///
/// Both calls overwrite the whole of their output, whatever it held. The provided methods change
/// speed only.
pub trait LinearOperator: Send + Sync {
    /// The number type of `x`.
    type Input: Scalar;
    /// The number type of `A x`.
    type Output: Scalar;

    /// The shape of `x`. Give an image's true grid: it lets a solver find a blur's structure.
    fn input_shape(&self) -> &[usize];

    /// The shape of `A x`.
    fn output_shape(&self) -> &[usize];

    /// Sets `y = A x`.
    fn apply(&self, x: &[Self::Input], y: &mut [Self::Output]) -> Result<(), OperatorError>;

    /// Sets `x = Aᴴ y`.
    fn apply_adjoint(&self, y: &[Self::Output], x: &mut [Self::Input]) -> Result<(), OperatorError>;

    /// Sets `y = A x` for the `x` that is zero but for the given `(index, value)` entries, whose
    /// indices are distinct.
    fn apply_sparse(
        &self,
        entries: &[(usize, Self::Input)],
        y: &mut [Self::Output],
    ) -> Result<(), OperatorError> {
        let mut x = vec![Self::Input::default(); self.input_shape().iter().product()];
        let len = x.len();
        for &(index, value) in entries {
            *x.get_mut(index).ok_or_else(|| {
                OperatorError::Invalid(format!("index {index} is outside an input of {len} entries"))
            })? = value;
        }
        self.apply(&x, y)
    }

    /// Sets `out = AᴴA x`, to within the operator's own accuracy.
    ///
    /// Implement it only if it beats `apply` followed by `apply_adjoint`, and say so with
    /// [`Cost::with_normal`]. A solver may then use it for everything but the certificate.
    fn apply_normal(&self, x: &[Self::Input], out: &mut [Self::Input]) -> Result<(), OperatorError> {
        let mut y = vec![Self::Output::default(); self.output_shape().iter().product()];
        self.apply(x, &mut y)?;
        self.apply_adjoint(&y, out)
    }

    /// What a call costs, if known. A solver treats an operator of unknown cost as expensive.
    fn cost(&self) -> Option<Cost> {
        None
    }
}

/// A rough, fixed estimate of an operator's calls, in nanoseconds on one current core.
///
/// It comes from sizes, never from a clock, so that a solve repeats exactly. A factor of two is
/// close enough.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// One `apply` or `apply_adjoint`.
    pub application: f64,
    /// One `apply_sparse` with a single entry.
    pub column: f64,
    /// One `apply_normal`, if the operator has a quicker way to it than its two halves.
    pub normal: Option<f64>,
}

impl Cost {
    /// The cost of an operator that gains nothing from a sparse input.
    pub fn new(application: f64) -> Self {
        Self { application, column: application, normal: None }
    }

    /// Sets the cost of one column.
    #[must_use]
    pub fn with_column(self, column: f64) -> Self {
        Self { column, ..self }
    }

    /// Offers `apply_normal` as a shortcut, at this cost.
    #[must_use]
    pub fn with_normal(self, normal: f64) -> Self {
        Self { normal: Some(normal), ..self }
    }
}
