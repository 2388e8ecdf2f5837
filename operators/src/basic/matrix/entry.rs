//! The types that a matrix stores its entries in.

use bytemuck::{Pod, cast_slice_mut};
use pulp::Simd;

use crate::Scalar;
use crate::scalar::parts;

/// Adding this to a small number rounds it to an integer, which then lies in the lowest bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;

/// A way to store values of type `T`.
pub(super) trait Entry<T: Scalar>: Pod + Send + Sync {
    /// An entry that is `value` if any is.
    fn narrow(value: T) -> Self;
    fn widen(self) -> T;

    /// One vector's worth of entries, widened.
    #[inline(always)]
    fn load<S: Simd>(simd: S, entries: &[Self]) -> S::f64s {
        let mut vector = [simd.splat_f64s(0.0)];
        for (lane, value) in cast_slice_mut::<_, T>(&mut vector).iter_mut().enumerate() {
            *value = entries[lane].widen();
        }
        vector[0]
    }
}

/// The value as it is.
impl<T: Scalar> Entry<T> for [T; 1] {
    #[inline(always)]
    fn narrow(value: T) -> Self {
        [value]
    }

    #[inline(always)]
    fn widen(self) -> T {
        self[0]
    }
}

impl<T: Scalar> Entry<T> for f32 {
    #[inline(always)]
    fn narrow(value: T) -> Self {
        parts(&[value])[0] as Self
    }

    #[inline(always)]
    fn widen(self) -> T {
        T::from(f64::from(self))
    }
}

impl<T: Scalar> Entry<T> for i8 {
    /// A plain cast saturates, which is not vectorised.
    #[inline(always)]
    fn narrow(value: T) -> Self {
        (parts(&[value])[0] + ROUNDER).to_bits() as Self
    }

    #[inline(always)]
    fn widen(self) -> T {
        T::from(f64::from(self))
    }
}
