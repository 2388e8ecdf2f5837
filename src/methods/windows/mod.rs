//! Many active columns, each like its neighbours: exact Newton solves on windows of the grid.
//!
//! This is an additive Schwarz method (Tai and Xu, *Global and uniform convergence of subspace correction methods for
//! some convex optimization problems*, 2002) on the probed Gram matrix.
//!
//! A blur is ill-conditioned because adjacent columns are nearly the same, which is local. A round
//! solves all windows at once by pivoting, each with its surroundings held. Margins keep the windows
//! apart, and they shift from round to round. The true operator then gives the step length and the next
//! gradient, for two applications a round.

mod local;
mod round;
mod tiling;

use super::{Advance, Context, Method};
use crate::model::Point;
use crate::oracle::Step;
use crate::probe::patches::Patches;
use round::{Plan, Rounds};

/// Rounds that together cover the grid. Progress is judged from one such cycle to the next.
const CYCLE: usize = 4;
/// A cycle is slow if it gains more than this share of what the one before gained.
const SLOW: f64 = 0.5;
/// The factor on a window's volume when it grows.
const GROWTH: f64 = 2.0;

#[derive(Default)]
pub(crate) struct Windows {
    /// Set up once there is a stencil.
    rounds: Option<Rounds>,
    /// The round that was last priced.
    plan: Option<Plan>,
    /// The gain and the price of each round at the problem's own `λ`.
    history: Vec<(f64, f64)>,
    /// Patches that have not been worth their probes so far.
    unused_patches: Option<Patches>,
}

impl Windows {
    /// Plans a round from `point`, unless that is done already or windows do not suit the problem.
    fn plan(&mut self, cx: &Context<'_>, point: &Point) -> Option<Plan> {
        let (penalty, stencil) = (cx.model.regularizer.blocks.entrywise()?, cx.probes.known_stencil()?);
        let rounds = self.rounds.get_or_insert_with(|| Rounds::new(cx, stencil));
        let known = self.plan.take().filter(|plan| plan.from == cx.model.objective(point));
        Some(known.unwrap_or_else(|| rounds.plan(cx, penalty, point))).filter(|plan| plan.price.is_finite())
    }

    /// After each cycle, enlarges the windows or patches the stencil if that is what holds them back.
    fn adapt(&mut self, cx: &Context<'_>, point: &Point) -> Step {
        let (Some(rounds), ([.., earlier, latest], [])) =
            (&mut self.rounds, self.history.as_chunks::<CYCLE>())
        else {
            return Ok(());
        };
        let gain = |cycle: &[(f64, f64)]| cycle.iter().map(|&(gain, _)| gain).sum::<f64>();
        let (share, cycle_work) =
            (gain(latest) / gain(earlier), latest.iter().map(|&(_, work)| work).sum::<f64>());
        if rounds.patches.is_none() && !rounds.stencil.periodic && !rounds.stencil.is_exact() {
            // What is left to gain goes with the gap's square.
            let cycles =
                if share < 1.0 { 2.0 * (cx.tol / cx.gap.estimate).ln() / share.ln() } else { f64::INFINITY };
            let patches = self.unused_patches.take().map_or_else(|| Patches::new(&rounds.stencil), Ok)?;
            let needed: Vec<usize> =
                (0..point.x.len()).filter(|&i| point.x[i] != 0.0 && patches.lacks(i)).collect();
            // More patches follow the first, so those may take half of the memory and half of the work at stake.
            let pays = 2 * patches.room_for(needed.len()) <= cx.oracle.memory_budget
                && cx.applications(2.0 * patches.plan(&needed, &[]).len() as f64)
                    <= (0.5 * cycles * cycle_work).min(cx.spent());
            *(if pays { &mut rounds.patches } else { &mut self.unused_patches }) = Some(patches);
        } else if share > SLOW {
            rounds.tiling.grow(GROWTH);
        }
        Ok(())
    }
}

impl Method for Windows {
    fn price(&mut self, cx: &mut Context<'_>, point: &Point) -> Step<Option<f64>> {
        if cx.model.regularizer.blocks.entrywise().is_some() && !cx.probes.has_sought_stencil() {
            return Ok(Some(cx.applications(4.0)));
        }
        self.plan = self.plan(cx, point);
        // A stencil that is no blur says little, so its rounds must prove themselves over a whole cycle.
        let rounds = if cx.probes.is_blur() { 1.0 } else { CYCLE as f64 };
        Ok(self.plan.as_ref().map(|plan| rounds * plan.price))
    }

    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        if !cx.probes.has_sought_stencil() {
            return Ok(if cx.probes.stencil(cx.oracle)?.is_some() {
                Advance::Stayed
            } else {
                Advance::Stuck
            });
        }
        let (Some(plan), Some(rounds), Some(penalty)) =
            (self.plan(cx, point), &mut self.rounds, cx.model.regularizer.blocks.entrywise())
        else {
            return Ok(Advance::Stuck);
        };
        let (price, is_staged) = (plan.price, plan.strength.lambda > cx.model.lambda());
        let gain = rounds.run(cx, penalty, point, plan)?;
        if !is_staged {
            self.history.push((gain.unwrap_or(0.0), price));
            self.adapt(cx, point)?;
        }
        let has_gained = |&(gain, _): &(f64, f64)| gain > 0.0;
        Ok(match gain {
            Some(_) => Advance::Moved,
            None if is_staged || self.history.iter().rev().take(CYCLE).any(has_gained) => Advance::Stayed,
            None => Advance::Stuck,
        })
    }

    fn needs_sparse_iterates(&self) -> bool {
        true
    }
}
