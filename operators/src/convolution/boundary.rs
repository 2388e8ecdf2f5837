//! What lies beyond the edge of an array.

use std::str::FromStr;

use crate::OperatorError;

/// How a convolution continues the array `a b c d` past its edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Boundary {
    /// `c d | a b c d | a b`
    Periodic,
    /// `0 0 | a b c d | 0 0`
    Zero,
    /// `b a | a b c d | d c`
    Symmetric,
}

impl Boundary {
    /// The entry of an axis of `len` values that stands at `position`, if any.
    pub(super) fn source(self, position: isize, len: usize) -> Option<usize> {
        if (position as usize) < len {
            return Some(position as usize);
        }
        let wrapped = position.rem_euclid(self.period(len)? as isize) as usize;
        Some(wrapped.min(2 * len - 1 - wrapped))
    }

    /// After how many positions the continued axis repeats.
    pub(super) fn period(self, len: usize) -> Option<usize> {
        match self {
            Self::Periodic => Some(len),
            Self::Zero => None,
            Self::Symmetric => Some(2 * len),
        }
    }

    /// Fills the entries of `line` around the `len` values that start at `start`.
    pub(super) fn fill_margins(self, line: &mut [f64], start: usize, len: usize) {
        let end = start + len;
        if self == Self::Periodic && start <= len && line.len() - end <= len {
            line.copy_within(len..end, 0);
            line.copy_within(start..line.len() - len, end);
        } else if self == Self::Zero {
            line[..start].fill(0.0);
            line[end..].fill(0.0);
        } else {
            for position in (0..start).chain(end..line.len()) {
                let source = self.source(position as isize - start as isize, len);
                line[position] = source.map_or(0.0, |source| line[start + source]);
            }
        }
    }
}

impl FromStr for Boundary {
    type Err = OperatorError;

    /// Reads `periodic`, `zero` or `symmetric`.
    fn from_str(name: &str) -> Result<Self, OperatorError> {
        match name {
            "periodic" => Ok(Self::Periodic),
            "zero" => Ok(Self::Zero),
            "symmetric" => Ok(Self::Symmetric),
            _ => Err(OperatorError::Invalid(format!(
                "unknown boundary {name:?}; use periodic, zero or symmetric"
            ))),
        }
    }
}
