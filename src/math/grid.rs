//! Index arithmetic on row-major grids of up to three axes.

/// Axes of a [`Grid`].
pub(crate) const AXES: usize = 3;
/// A position on a grid, or the offset between two.
pub(crate) type Position = [isize; AXES];

/// The extent of a row-major grid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grid(pub Position);

impl Grid {
    /// The grid of an array's last three axes. Any axes before them are merged into the first.
    pub fn of(shape: &[usize]) -> Self {
        let mut extent = [1; AXES];
        for (back, &len) in shape.iter().rev().filter(|&&len| len > 1).enumerate() {
            extent[(AXES - 1).saturating_sub(back)] *= len as isize;
        }
        Self(extent)
    }

    /// The grid of the offsets from `-reach` to `reach`.
    pub fn around(reach: Position) -> Self {
        Self(reach.map(|reach| 2 * reach + 1))
    }

    pub fn len(self) -> usize {
        self.0.iter().product::<isize>() as usize
    }

    pub fn shape(self) -> [usize; AXES] {
        self.0.map(|len| len as usize)
    }

    pub fn center(self) -> Position {
        self.0.map(|len| len / 2)
    }

    /// The flat index of a position. It is linear, so it also flattens offsets.
    pub fn flat(self, [i, j, k]: Position) -> isize {
        (i * self.0[1] + j) * self.0[2] + k
    }

    pub fn position(self, index: usize) -> Position {
        let (row, k) = (index as isize / self.0[2], index as isize % self.0[2]);
        [row / self.0[1], row % self.0[1], k]
    }

    /// The flat index of a position, if it is on the grid.
    pub fn index(self, position: Position) -> Option<usize> {
        (0..AXES).all(|a| (0..self.0[a]).contains(&position[a])).then(|| self.flat(position) as usize)
    }

    /// The flat index of a position that is less than one extent off a grid that wraps around.
    pub fn wrapped_index(self, position: Position) -> usize {
        let wrap =
            |at: isize, len: isize| if at < 0 { at + len } else { at - if at >= len { len } else { 0 } };
        self.flat(combine(position, self.0, wrap)) as usize
    }

    /// The flat index that each position has once the centre is rolled to the origin, in row-major order.
    pub fn indices_from_center(self) -> impl Iterator<Item = usize> {
        self.positions().map(move |position| self.wrapped_index(minus(position, self.center())))
    }

    /// Whether no neighbour along any axis has a larger value. Rows are taken to run on into the next.
    #[inline]
    pub fn is_peak(self, values: &[f64], index: usize) -> bool {
        let is_below = |other: usize| values.get(other).is_none_or(|&value| value <= values[index]);
        let strides = [1, self.0[2], self.0[2] * self.0[1]].map(|stride| stride as usize);
        strides.into_iter().all(|stride| is_below(index + stride) && is_below(index.wrapping_sub(stride)))
    }

    /// Every position, in row-major order.
    pub fn positions(self) -> impl Iterator<Item = Position> {
        let [planes, rows, columns] = self.0;
        (0..planes).flat_map(move |i| (0..rows).flat_map(move |j| (0..columns).map(move |k| [i, j, k])))
    }
}

/// `rule` applied axis by axis.
#[inline(always)]
pub(crate) fn combine(a: Position, b: Position, rule: impl Fn(isize, isize) -> isize) -> Position {
    std::array::from_fn(|axis| rule(a[axis], b[axis]))
}

pub(crate) fn plus(a: Position, b: Position) -> Position {
    combine(a, b, |a, b| a + b)
}

pub(crate) fn minus(a: Position, b: Position) -> Position {
    combine(a, b, |a, b| a - b)
}
