//! One array times many.

use ndarray::{AsArray, Dimension};

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::scalar::conjugate;
use crate::support::limits::check_values;
use crate::support::parallel::{Rows, share};
use crate::support::shape::{self, shapes};
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator, Scalar};

/// Entries of `x` that meet all maps together: few enough to stay in the nearest cache meanwhile.
const TILE: usize = 1024;

/// `y[c] = maps[c] · x`, entry by entry, from `shape` to the `[coils, ...shape]` of `maps`.
///
/// These are the coils' sensitivities in parallel MRI, or the patterns of structured illumination.
pub fn coil_maps<'a, T: Scalar, D: Dimension>(maps: impl AsArray<'a, T, D>) -> Result<Operator<T>> {
    let maps = maps.into();
    check_values("coil_maps: `maps`", &maps)?;
    require!(maps.ndim() > 1, "coil_maps: `maps` has shape {:?}; it needs [coils, ...shape]", maps.shape());
    let (input, output) = (maps.shape()[1..].to_vec(), maps.shape().to_vec());
    let profile = Profile::sparse(1.0 / shape::len(&input) as f64);
    Operator::build("coil_maps", CoilMaps { input, output, maps: maps.iter().copied().collect() }, profile)
}

struct CoilMaps<T> {
    input: Vec<usize>,
    output: Vec<usize>,
    maps: Vec<T>,
}

impl<T: Scalar> CoilMaps<T> {
    fn duration(&self) -> f64 {
        1.5 * timing::pass::<T>(self.maps.len())
    }
}

impl<T: Scalar> LinearOperator for CoilMaps<T> {
    type Input = T;
    type Output = T;
    shapes!(input, output);

    fn apply(&self, x: &[T], y: &mut [T]) -> Result {
        share(Rows(y, x.len()), self.duration(), |first, Rows(y, len)| {
            for (y, map) in y.chunks_mut(len).zip(self.maps.chunks(len).skip(first)) {
                vectorized!(y.iter_mut().zip(map).zip(x).for_each(|((y, &map), &x)| *y = map * x));
            }
        });
        Ok(())
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T]) -> Result {
        let len = x.len();
        share(Rows(x, TILE), self.duration(), |first, Rows(x, _)| {
            for (tile, x) in (first..).zip(x.chunks_mut(TILE)) {
                x.fill(T::default());
                for (y, map) in y.chunks(len).zip(self.maps.chunks(len)) {
                    let terms = map[tile * TILE..].iter().zip(&y[tile * TILE..]);
                    vectorized!(x.iter_mut().zip(terms).for_each(|(x, (&map, &y))| *x += conjugate(map) * y));
                }
            }
        });
        Ok(())
    }

    fn apply_sparse(&self, entries: &[(usize, T)], y: &mut [T]) -> Result {
        let len = shape::len(&self.input);
        y.fill(T::default());
        for (y, map) in y.chunks_mut(len).zip(self.maps.chunks(len)) {
            entries.iter().for_each(|&(index, x)| y[index] = map[index] * x);
        }
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()).with_column(timing::pass::<T>(self.maps.len()) / 2.0))
    }
}
