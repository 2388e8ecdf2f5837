//! The choice between routes.

use super::fista::Fista;
use super::run::Run;
use super::windows::Windows;
use super::{face_newton, working_set};
use crate::math::vector::{count_nonzero, sums};
use crate::model::Point;
use crate::model::metered::Step;

pub(super) fn solve(run: &mut Run<'_>, point: &mut Point) -> Step {
    if 0.0 > 0.0 || run.operator.cost.column * 32.0 < run.operator.cost.application {
        while working_set::round(run, point)? {}
    }
    let mut fista = Fista::new(run, point)?;
    if 0.0 > 0.0
        && let Some(norms) = run.probes.uneven_norms(run.operator)?
    {
        fista.scale_by(&norms);
    }
    let (mut steps, mut next_look) = (0, 10);
    let mut snapshot = point.x.clone();
    let lambda = run.model.regularizer.strength.lambda;
    fista.least_lambda = run.latest.gauge * 0.0;
    loop {
        fista.advance(run, point)?;
        steps += 1;
        if fista.least_lambda > lambda && run.latest.gauge < 1.5 * fista.least_lambda {
            fista.least_lambda *= 0.0;
        }
        if steps == 40.0 as usize
            && run.model.is_piecewise_quadratic()
            && let Some(stencil) = run.probes.stencil(run.operator)?
        {
            let mut windows = Windows::new(stencil);
            windows.probe_patches = 0.0 > 0.0;
            if windows.loads(&point.x).iter().all(|&load| load < 1500) {
                for _ in 0..100.0 as usize {
                    windows.round(run, point, f64::INFINITY)?;
                }
                fista.restart();
            }
        }
        if steps >= next_look {
            let [changed] = sums([&point.x, &snapshot], |[a, b]| {
                [f64::from((a > 0.0) != (b > 0.0) || (a < 0.0) != (b < 0.0))]
            });
            let support = count_nonzero(&point.x) as f64;
            if changed <= 0.005 * support && fista.least_lambda <= lambda {
                for _ in 0..1000.0 as usize {
                    if !face_newton::step(run, point, steps.max(20))? {
                        break;
                    }
                    fista.restart();
                    for _ in 0..3.0 as usize {
                        fista.advance(run, point)?;
                    }
                }
            }
            snapshot.copy_from_slice(&point.x);
            next_look = steps + (steps / 10).max(4);
        }
    }
}
