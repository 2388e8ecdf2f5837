//! Transposing a block of a row-major array.

/// Side of the squares that are moved together, so that every cache line touched is used in full.
const SQUARE: usize = 8;

/// Sets `to[c · to_pitch + r] = from[r · from_pitch + c]` for all `rows` and `columns`.
pub(crate) fn transpose<T: Copy>(
    from: &[T],
    from_pitch: usize,
    to: &mut [T],
    to_pitch: usize,
    [rows, columns]: [usize; 2],
) {
    for top in (0..rows).step_by(SQUARE) {
        let height = SQUARE.min(rows - top);
        for column in 0..columns {
            for (row, value) in to[column * to_pitch + top..][..height].iter_mut().enumerate() {
                *value = from[(top + row) * from_pitch + column];
            }
        }
    }
}
