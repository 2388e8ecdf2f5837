//! Which method works on a problem with terms.

use super::Terms;
use crate::Method;
use crate::engine::certify::Certified;
use crate::engine::monitor::{Monitor, Verdict};
use crate::methods::Method as _;
use crate::methods::primal_dual::PrimalDual;
use crate::oracle::Step;

pub(super) fn run(_method: Method, monitor: &mut Monitor, terms: &mut Terms<'_>) -> Step<Verdict<Certified>> {
    let mut first_order = PrimalDual::new();
    loop {
        first_order.advance(&mut terms.cx, &mut terms.at)?;
        if let Some(verdict) = monitor.observe(terms, &mut ())? {
            return Ok(verdict);
        }
        terms.cx.idle = monitor.idle();
    }
}
