//! Nanoseconds that basic steps take on one current core. Costs and choices of path come from these.

/// Reading or writing one `f64` in a pass over an array.
pub(crate) const STREAM: f64 = 0.15;
/// One multiply-add in a vectorised filter.
pub(crate) const FILTER_TAP: f64 = 0.055;
/// One multiply-add in a matrix product.
pub(crate) const PRODUCT_TERM: f64 = 0.045;
/// One entry reached through an index, or one step of a chain that cannot be vectorised.
pub(crate) const INDEXED: f64 = 0.8;
/// Reading one byte of a matrix that does not fit the nearest caches.
pub(crate) const MATRIX_BYTE: f64 = 0.04;
/// A complex FFT of a smooth length `n`, per `n log₂ n`.
pub(crate) const BUTTERFLY: f64 = 0.2;
/// The same with one line in each vector lane.
pub(crate) const LANE_BUTTERFLY: f64 = 0.12;
/// One ray crossing one line of pixels.
pub(crate) const CROSSING: f64 = 0.5;
/// Starting a kernel on one row.
pub(crate) const ROW: f64 = 15.0;
/// The least work that repays waking another thread.
pub(crate) const TASK: f64 = 150_000.0;

/// Reading and writing `len` values.
pub(crate) fn pass<T>(len: usize) -> f64 {
    2.0 * STREAM * len as f64 * (size_of::<T>() / size_of::<f64>()) as f64
}
