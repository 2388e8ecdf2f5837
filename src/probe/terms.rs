//! What the probes show of the operators of a model with terms.

use std::sync::Arc;

use super::cosines::Cosines;
use super::majorant::Majorant;
use super::sample::Sample;
use super::stand_in::StandIn;
use crate::model::Model;
use crate::oracle::{Door, Oracle, Step};

pub(crate) struct Survey {
    pub cosines: Arc<Cosines>,
    pub stand_in: Option<StandIn>,
    /// `A` or its stand-in, then each term's `L`, with the bound on its Gram matrix.
    pub operators: Vec<(Door, Majorant)>,
}

impl Survey {
    pub fn take(oracle: &mut Oracle, model: &Model, sample: &Sample) -> Step<Self> {
        let shape = oracle.door().input_shape();
        let cosines = Cosines::new(&shape[..shape.len() - usize::from(model.parts > 1)], model.parts)?;
        let stand_in = StandIn::probe(oracle, &cosines, sample, model.fit.is_squared())?;
        let first = stand_in.as_ref().map_or(oracle.door(), |stand_in| &stand_in.door).clone();
        let doors = [first].into_iter().chain(model.terms.iter().map(|term| term.door.clone()));
        let bounded = |door| Majorant::probe(&door, &mut oracle.meter, &cosines).map(|bound| (door, bound));
        Ok(Self { operators: doors.map(bounded).collect::<Step<_>>()?, cosines: Arc::new(cosines), stand_in })
    }
}
