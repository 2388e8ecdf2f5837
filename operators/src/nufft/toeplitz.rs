//! `AᴴA` as a convolution, embedded in a periodic one of twice the size.

use crate::Complex64;
use crate::error::Result;
use crate::fourier::padded::{Extent, PaddedFft};
use crate::fourier::plan::fast_len;
use crate::support::scratch::{AlignedVec, filled};
use crate::support::shape;

pub(super) struct Toeplitz {
    fft: PaddedFft,
    response: AlignedVec,
}

impl Toeplitz {
    /// The periods on which no two lags meet.
    pub(super) fn periods(shape: &[usize]) -> Vec<usize> {
        shape.iter().map(|&len| fast_len(2 * len)).collect()
    }

    /// `lags(shifts, out)` sets entry `k` of `out` to the convolution's kernel at `k − shape / 2 + shifts`.
    pub(super) fn new(
        shape: &[usize],
        mut lags: impl FnMut(&[isize], &mut [Complex64]) -> Result,
    ) -> Result<Self> {
        let (periods, doubled): (_, Vec<_>) =
            (Self::periods(shape), shape.iter().map(|len| 2 * len).collect());
        let (mut kernel, strides) =
            (filled(shape::len(&doubled), Complex64::ZERO)?, shape::strides(&doubled));
        let (mut block, (&row_len, leading)) =
            (filled(shape::len(shape), Complex64::ZERO)?, shape.split_last().expect("there is an axis"));
        // Along each axis, one block has the lags from −len and the other those from 0.
        for corner in 0..1 << shape.len() {
            let starts = shape.iter().enumerate().map(|(axis, len)| (corner >> axis & 1) * len);
            let shift = |(start, len): (usize, &usize)| (start + len / 2) as isize - *len as isize;
            lags(&starts.clone().zip(shape).map(shift).collect::<Vec<_>>(), &mut block)?;
            let origin: usize = starts.zip(&strides).map(|(start, stride)| start * stride).sum();
            for (row, values) in block.chunks(row_len).enumerate() {
                let start = origin + shape::offset(row, leading, &strides[..leading.len()]);
                kernel[start..][..row_len].copy_from_slice(values);
            }
        }
        let fft = |samples: &[usize], factor: fn(f64) -> f64| {
            let extent = |(&len, &period): (&usize, &usize)| Extent {
                factors: vec![factor(period as f64); len],
                period,
                bins: period,
            };
            PaddedFft::new(samples.iter().zip(&periods).map(extent).collect())
        };
        // A real response averages each lag with the conjugate of its opposite, which it equals but for errors.
        Ok(Self { response: fft(&doubled, f64::recip).response(&kernel)?, fft: fft(shape, |_| 1.0) })
    }

    pub(super) fn apply(&self, x: &[Complex64], out: &mut [Complex64]) -> Result {
        self.fft.filter(&self.response, x, out)
    }
}
