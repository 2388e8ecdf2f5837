//! Convolution of one line by a real-input FFT.

use super::stencil::Stencil;
use super::{Response, spectral_cost};
use crate::error::Result;
use crate::fourier::plan::{self, RealPlan};
use crate::scalar::parts_mut;
use crate::support::scratch::{Scratch, aligned, filled};
use crate::support::shape::shapes;
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::{Complex64, Cost, LinearOperator};

/// Zeros fill the line up to `period`, at which the convolution is periodic.
pub(super) struct SpectralLine {
    shape: [usize; 1],
    period: usize,
    plan: RealPlan,
    response: Vec<Complex64>,
    scratch: Scratch,
}

impl SpectralLine {
    pub(super) fn duration(period: usize) -> f64 {
        2.0 * plan::real_duration(period) + 2.0 * timing::pass::<f64>(period)
    }

    pub(super) fn new(len: usize, period: usize, stencil: &Stencil) -> Result<Self> {
        let plan = RealPlan::new(period);
        let mut response = filled(period / 2 + 1, Complex64::ZERO)?;
        let mut impulse_response = stencil.impulse_response(&[period], (period as f64).recip())?;
        plan.forward(&mut impulse_response, &mut response, &mut filled(plan.work_len(), Complex64::ZERO)?);
        Ok(Self { shape: [len], period, plan, response, scratch: Scratch::default() })
    }

    fn filter(&self, kind: Response, from: &[f64], to: &mut [f64]) -> Result {
        let pitch = aligned::<Complex64>(self.response.len());
        let mut memory = self.scratch.take::<Complex64>(2 * pitch + self.plan.work_len())?;
        let (line, memory) = memory.split_at_mut(pitch);
        let (bins, work) = memory.split_at_mut(pitch);
        let (line, bins) = (&mut parts_mut(line)[..self.period], &mut bins[..self.response.len()]);
        line[..from.len()].copy_from_slice(from);
        line[from.len()..].fill(0.0);
        self.plan.forward(line, bins, work);
        vectorized!(for (bin, response) in bins.iter_mut().zip(&self.response) {
            *bin *= match kind {
                Response::Forward => *response,
                Response::Adjoint => response.conj(),
                Response::Normal => (response.norm_sqr() * self.period as f64).into(),
            };
        });
        self.plan.inverse(bins, line, work);
        to.copy_from_slice(&line[..to.len()]);
        Ok(())
    }
}

impl LinearOperator for SpectralLine {
    type Input = f64;
    type Output = f64;
    shapes!(shape);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        self.filter(Response::Forward, x, y)
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.filter(Response::Adjoint, y, x)
    }

    fn apply_normal(&self, x: &[f64], out: &mut [f64]) -> Result {
        self.filter(Response::Normal, x, out)
    }

    fn cost(&self) -> Option<Cost> {
        Some(spectral_cost(Self::duration(self.period), self.period != self.shape[0]))
    }
}
