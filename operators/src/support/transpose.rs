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
    let whole = rows / SQUARE * SQUARE;
    for left in (0..columns).step_by(SQUARE) {
        let width = SQUARE.min(columns - left);
        for top in (0..whole).step_by(SQUARE) {
            let lines: [_; SQUARE] =
                std::array::from_fn(|row| &from[(top + row) * from_pitch + left..][..width]);
            for column in 0..width {
                to[(left + column) * to_pitch + top..][..SQUARE]
                    .copy_from_slice(&lines.map(|line| line[column]));
            }
        }
        for row in whole..rows {
            for column in left..left + width {
                to[column * to_pitch + row] = from[row * from_pitch + column];
            }
        }
    }
}
