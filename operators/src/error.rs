//! What can go wrong when an operator is built or called.

/// Why an operator could not be built or applied.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OperatorError {
    /// An argument or a shape is not usable. The message names the cause and the remedy.
    #[error("{0}")]
    Invalid(String),
    /// A user's own operator failed. This is its error, unchanged.
    #[error("the operator failed: {0}")]
    Failed(#[source] Box<dyn std::error::Error + Send + Sync>),
}

impl OperatorError {
    /// Wraps the error (or message) of a user's own operator.
    pub fn failed(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Failed(error.into())
    }
}

pub(crate) type Result<T = ()> = std::result::Result<T, OperatorError>;

/// Returns [`OperatorError::Invalid`] with a formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::OperatorError::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use require;
