//! Why a problem was refused or a solve could not go on.

use ssnal_operators::OperatorError;

/// Why there is no solution to return. A solve that merely stops early is not an error: see
/// [`Status`](crate::Status).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The problem or a setting is not usable. The message names the cause and the remedy.
    #[error("{0}")]
    Invalid(String),
    /// The operator could not be built, or one of its calls failed.
    #[error(transparent)]
    Operator(#[from] OperatorError),
    /// `⟨A x, y⟩` and `⟨x, Aᴴ y⟩` differ.
    #[error(
        "apply_adjoint is not the adjoint of apply: <Ax, y> and <x, A'y> have a relative mismatch of \
         {mismatch:.1e}; check the adjoint's scale, conjugate and boundary, and that apply is linear"
    )]
    #[non_exhaustive]
    WrongAdjoint {
        /// The difference of the two products, over their typical size.
        mismatch: f64,
    },
    /// The operator returned NaN or an infinity.
    #[error(
        "the operator returned NaN or infinity at application {application}; check it, and the data's scale"
    )]
    #[non_exhaustive]
    NotFinite {
        /// Which call it was, counting from 1.
        application: usize,
    },
}

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($message)+)).into());
        }
    };
}
pub(crate) use require;
