//! Which method works on a problem with terms.
//!
//! First-order steps begin. Once they have cost as much as SSNAL is expected to, the two take turns on one iterate,
//! each for a multiple of the work so far. A wrong guess at either then costs a bounded factor.

use super::Terms;
use crate::Method;
use crate::engine::certify::Certified;
use crate::engine::monitor::{Monitor, Verdict};
use crate::methods::primal_dual::PrimalDual;
use crate::methods::saddle::Saddle;
use crate::methods::ssnal::terms::TermsSsnal;
use crate::methods::{self, Advance, Method as _};
use crate::oracle::Step;

/// First-order iterates before any Newton step. They tune the steps that SSNAL's penalties are multiples of.
const OPENING: usize = 8;
/// After this many iterates without progress SSNAL gets a turn at any price, before the solve is given up as stalled.
const LONG_IDLE: usize = 100;
/// A turn ends when the solve's work has grown by this factor: SSNAL's, which gains most at its end, and the other's.
const TURNS: (f64, f64) = (4.0, 2.0);

pub(super) fn run(method: Method, monitor: &mut Monitor, terms: &mut Terms<'_>) -> Step<Verdict<Certified>> {
    let (mut first_order, mut newton) = (PrimalDual::new(), TermsSsnal::new());
    for _ in 0..OPENING {
        if let Turn::Over(verdict) = step(&mut first_order, monitor, terms)? {
            return Ok(*verdict);
        }
    }
    let mut rest_until = 0.0;
    loop {
        let began = terms.spent();
        let is_newtons_turn = match method {
            Method::Auto if began >= rest_until && !first_order.is_finishing(&terms.cx) => newton
                .price(&mut terms.cx, &terms.at)?
                .is_some_and(|price| began >= price || terms.cx.idle >= LONG_IDLE),
            method => method == Method::Ssnal,
        };
        if !is_newtons_turn {
            if let Turn::Over(verdict) = step(&mut first_order, monitor, terms)? {
                return Ok(*verdict);
            }
            continue;
        }
        while method == Method::Ssnal || terms.spent() <= TURNS.0 * began {
            match step(&mut newton, monitor, terms)? {
                Turn::Over(verdict) => return Ok(*verdict),
                Turn::Stuck if method == Method::Ssnal => return Ok(Verdict::Stalled),
                Turn::Stuck => break,
                Turn::Going => {}
            }
        }
        newton.release(&mut terms.at);
        rest_until = TURNS.1 * terms.spent();
    }
}

enum Turn {
    Going,
    Stuck,
    Over(Box<Verdict<Certified>>),
}

fn step(
    method: &mut dyn methods::Method<Saddle>,
    monitor: &mut Monitor,
    terms: &mut Terms<'_>,
) -> Step<Turn> {
    if method.advance(&mut terms.cx, &mut terms.at)? == Advance::Stuck {
        return Ok(Turn::Stuck);
    }
    let verdict = monitor.observe(terms, &mut ())?;
    terms.cx.idle = monitor.idle();
    Ok(verdict.map(Box::new).map_or(Turn::Going, Turn::Over))
}
