//! Why a problem was refused or a solve could not go on.

use ssnal_operators::OperatorError;

/// The largest mismatch of an adjoint that is put down to rounding. Single precision gives about 1e-7,
/// and a hundred times that for long sums.
pub(crate) const ROUNDING_MISMATCH: f64 = 1e-4;
/// An adjoint whose mismatch at its best scale is below this may be another discretisation of the true one.
const APPROXIMATE: f64 = 0.5;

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
         {mismatch:.1e}; {}",
        adjoint_remedy(*.rescaled)
    )]
    #[non_exhaustive]
    WrongAdjoint {
        /// The difference of the two products, over their typical size.
        mismatch: f64,
        /// The factor that brings the adjoint nearest to the true one, and the mismatch that then remains.
        #[doc(hidden)]
        rescaled: Option<(f64, f64)>,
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

fn adjoint_remedy(rescaled: Option<(f64, f64)>) -> String {
    const CHECK: &str = "check the adjoint's scale, conjugate and boundary, and that apply is linear";
    const GO_ON: &str = "set check_adjoint to false for an approximate x with no certificate";
    let rounded = |value: f64, digits: usize| format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    match rescaled {
        Some((factor, rest)) if rest <= ROUNDING_MISMATCH => format!(
            "it is {} times the adjoint, so multiply its result by {}",
            rounded(factor.recip(), 6),
            rounded(factor, 6)
        ),
        Some((factor, rest)) if rest <= APPROXIMATE => format!(
            "{CHECK}. If it is only approximate, as the back-projection of most CT libraries is, use a matched \
             pair such as ssnal's radon, or multiply its result by {} (which leaves a mismatch of {rest:.1e}) \
             and {GO_ON}",
            rounded(factor, 3)
        ),
        _ => format!("{CHECK}. If it can only be approximate, {GO_ON}"),
    }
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
