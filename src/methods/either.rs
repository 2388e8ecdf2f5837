//! Two methods that do the same job, of which the first is the better wherever it suits.

use super::{Advance, Context, Method};
use crate::model::Point;
use crate::oracle::Step;

pub(crate) struct Either<A, B> {
    /// `None` once it has proven unsuited, or stuck.
    preferred: Option<A>,
    fallback: B,
}

impl<A, B> Either<A, B> {
    pub fn new(preferred: A, fallback: B) -> Self {
        Self { preferred: Some(preferred), fallback }
    }
}

impl<A: Method, B: Method> Method for Either<A, B> {
    fn price(&mut self, cx: &mut Context<'_>, point: &Point) -> Step<Option<f64>> {
        if let Some(preferred) = &mut self.preferred
            && let Some(price) = preferred.price(cx, point)?
        {
            return Ok(Some(price));
        }
        self.preferred = None;
        self.fallback.price(cx, point)
    }

    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        let Some(preferred) = &mut self.preferred else { return self.fallback.advance(cx, point) };
        match preferred.advance(cx, point)? {
            Advance::Stuck => {
                self.preferred = None;
                Ok(Advance::Stayed)
            }
            advance => Ok(advance),
        }
    }

    fn restart(&mut self) {
        self.preferred.iter_mut().for_each(Method::restart);
        self.fallback.restart();
    }
}
