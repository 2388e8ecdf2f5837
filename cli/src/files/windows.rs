//! Parts of a real array, whether its values are in memory or on disk.

use std::ops::Range;

use anyhow::Result;
use ndarray::{ArrayD, ArrayViewD, ArrayViewMutD, AxisDescription, Dimension, Slice};

use super::Array;

/// The values that a writer takes at a time.
const BAND: usize = 1 << 18;

/// The argument of `slice_each_axis` that picks `window`.
pub fn at(window: &[Range<usize>]) -> impl Fn(AxisDescription) -> Slice {
    |axis| Slice::from(window[axis.axis.index()].clone())
}

impl Array {
    pub fn window(&self, window: &[Range<usize>]) -> Result<ArrayD<f64>> {
        match &self.on_disk {
            Some(disk) => disk.read(&self.shape, window),
            None => Ok(ArrayViewD::from_shape(&self.shape[..], &self.values)?
                .slice_each_axis(at(window))
                .to_owned()),
        }
    }

    pub fn assign(&mut self, window: &[Range<usize>], values: &ArrayD<f64>) -> Result<()> {
        if let Some(disk) = &self.on_disk {
            return disk.write(&self.shape, window, values);
        }
        ArrayViewMutD::from_shape(&self.shape[..], &mut self.values)?
            .slice_each_axis_mut(at(window))
            .assign(values);
        Ok(())
    }

    /// Visits all values, a few at a time, with the axes in this `order` from the slowest on.
    pub fn for_bands(
        &self,
        order: &[usize],
        mut visit: impl FnMut(ArrayViewD<f64>) -> Result<()>,
    ) -> Result<()> {
        let (mut sides, mut room) = (vec![1; order.len()], BAND);
        for (side, &axis) in sides.iter_mut().zip(order).rev() {
            *side = self.shape[axis].min(room);
            room = (room / self.shape[axis]).max(1);
        }
        let counts: Vec<usize> =
            order.iter().zip(&sides).map(|(&axis, side)| self.shape[axis].div_ceil(*side)).collect();
        let mut window = vec![0..0; order.len()];
        for cell in ndarray::indices(counts) {
            for ((&axis, side), k) in order.iter().zip(&sides).zip(cell.slice()) {
                window[axis] = k * side..self.shape[axis].min((k + 1) * side);
            }
            visit(self.window(&window)?.view().permuted_axes(order))?;
        }
        Ok(())
    }
}
