//! States a model as a [`Saddle`]: its parts, what the probes say of them, and the first steps.

use std::sync::Arc;

use crate::Route;
use crate::math::vector::{add_scaled, count_nonzero, dot, norm_squared, update};
use crate::methods::Context;
use crate::methods::saddle::{Metric, Part, Saddle};
use crate::model::fit::Fit;
use crate::model::summand::Summand;
use crate::model::terms::Multipliers;
use crate::model::{Model, Point};
use crate::oracle::{Door, Meter, Oracle, Step};
use crate::probe::majorant::Majorant;

/// The first step of a term as a multiple of its radius over the typical size of its image,
const FIRST_TERM_STEP: f64 = 3.0;
/// and that of the penalty as a multiple of the loss's mean curvature. A few tunings correct both.
const FIRST_PENALTY_STEP: f64 = 1.0;
/// Polishing steps that find duals for a start that comes without them.
const WARM_UP_STEPS: usize = 20;

/// The squared loss restated for a stand-in `R` with `RᵀR = AᵀA`: `½ ‖R x − data‖² + offset`.
pub(super) struct Restated {
    /// `(Rᵀ)⁺`.
    inverse: Door,
    data: Arc<[f64]>,
    pub offset: f64,
}

impl Restated {
    /// The dual of the true loss that has the same `Aᵀy` as the restated one: one application.
    pub fn true_dual(&self, oracle: &mut Oracle, fit: &Fit, dual: &[f64]) -> Step<Vec<f64>> {
        let (mut image, mut x, mut y) =
            (dual.to_vec(), vec![0.0; oracle.columns()], vec![0.0; oracle.rows()]);
        add_scaled(&mut image, 1.0, &self.data);
        self.inverse.adjoint(&mut oracle.meter, &image, &mut x)?;
        oracle.apply(&x, &mut y)?;
        add_scaled(&mut y, -1.0, &fit.data);
        Ok(y)
    }
}

/// The saddle point problem of the context's model, at `start`.
pub(super) fn saddle(cx: &mut Context<'_>, start: &Point) -> Step<(Saddle, Option<Restated>)> {
    let Context { model, oracle, probes, .. } = cx;
    let survey = probes.survey(oracle, model)?;
    let cosines = survey.cosines.clone();
    let (mut fit, mut restated, mut y) = (model.fit.clone(), None, start.residual.clone());
    let mut operators = survey.operators.clone();
    if survey.stand_in.as_ref().is_some_and(|stand_in| stand_in.inverse_transpose.is_some())
        && !fit.is_squared()
    {
        // It was probed for the squared loss, and has only the Gram matrix of the operator.
        operators[0].0 = oracle.door().clone();
    } else if let Some(stand_in) = &survey.stand_in {
        oracle.meter.note(Route::StandIn);
        if let Some(inverse) = &stand_in.inverse_transpose {
            let (mut pullback, mut data) = (vec![0.0; cosines.len()], vec![0.0; inverse.rows()]);
            oracle.adjoint(&fit.data, &mut pullback)?;
            inverse.apply(&mut oracle.meter, &pullback, &mut data)?;
            y.resize(data.len(), 0.0);
            stand_in.door.apply(&mut oracle.meter, &start.x, &mut y)?;
            add_scaled(&mut y, -1.0, &data);
            let offset = start.loss - 0.5 * norm_squared(&y);
            fit = Fit::squared(data.into());
            restated = Some(Restated { inverse: inverse.clone(), data: fit.data.clone(), offset });
        }
    }
    let norms = model.terms.iter().map(|term| Summand::Norm(term.norm.clone(), model.lambda()));
    let summands = [Summand::Loss(fit)].into_iter().chain(norms);
    let part = |((door, bound), summand)| Part { door: Some(door), summand, bound };
    let mut parts: Vec<Part> = operators.into_iter().zip(summands).map(part).collect();
    if !model.regularizer.is_absent() {
        parts.push(Part {
            door: None,
            summand: Summand::Penalty(model.regularizer.clone()),
            bound: Majorant::IDENTITY,
        });
    }
    let len = cosines.len();
    if let Some(Multipliers { loss: Some(earlier), lambda, .. }) =
        start.multipliers.as_deref().filter(|_| model.fit.is_robust())
    {
        let shrinkage = (model.lambda() / lambda).min(1.0);
        update(&mut y, [earlier], move |_, [y]| shrinkage * y);
    }
    let mut duals = vec![y];
    duals.extend(parts[1..].iter().map(|part| vec![0.0; part.door.as_ref().map_or(len, Door::rows)]));
    let mut steps = first_steps(&parts, &model.fit, start);
    if let Some(earlier) = start.multipliers.as_ref().filter(|earlier| earlier.steps.len() == steps.len()) {
        // The tuned steps are too long for a start that has far to go again, as far as λ has moved.
        let growth = model.lambda() / earlier.lambda;
        let distrust = growth.ln().abs().min(0.5);
        for (step, last) in steps.iter_mut().zip(&earlier.steps) {
            *step = step.powf(distrust) * last.powf(1.0 - distrust);
        }
    }
    let mut saddle = Saddle {
        room: vec![0.0; duals.iter().map(Vec::len).fold(len, usize::max)],
        parts,
        linear: model.linear.clone(),
        x: start.x.clone(),
        duals,
        steps: Vec::new(),
        metric: Metric::new(cosines),
        is_ripe: false,
        earlier: Vec::new(),
        direction: vec![0.0; len],
    };
    saddle.set_steps(steps);
    if count_nonzero(&start.x) > 0 {
        warm_up(&mut saddle, &mut oracle.meter, model, start)?;
    }
    Ok((saddle, restated))
}

/// Gives the terms and the penalty duals that suit a start other than zero. The first step would undo it otherwise.
fn warm_up(at: &mut Saddle, meter: &mut Meter, model: &Model, start: &Point) -> Step {
    let mut is_guessed = false;
    for (k, term) in model.terms.iter().enumerate() {
        let (dual, lambda) = (&mut at.duals[k + 1], model.lambda());
        match (&start.multipliers, &term.start) {
            (Some(earlier), _) => {
                term.norm.ascend(dual, &earlier.duals[k], (lambda / earlier.lambda).min(1.0), 1.0, lambda)
            }
            (None, Some(given)) => term.norm.ascend(dual, given, 1.0, 1.0, lambda),
            (None, None) => {
                let image = at.parts[k + 1].image(meter, &at.x, &mut at.room)?;
                term.norm.ascend(dual, image, at.steps[k + 1], 1.0, lambda);
                is_guessed = true;
            }
        }
    }
    let last = at.parts.len() - 1;
    if at.parts[last].door.is_none() {
        // The subgradient at x that comes nearest to balancing the other duals.
        at.find_imbalance(meter)?;
        update(&mut at.duals[last], [&at.direction], |_, [imbalance]| -imbalance);
        at.direction.copy_from_slice(&at.x);
        at.parts[last].summand.ascend(&mut at.duals[last], &mut at.direction, at.steps[last], 1.0);
    }
    if is_guessed {
        at.polish(meter, &start.x, 0.0, WARM_UP_STEPS)?;
    }
    Ok(())
}

/// Guesses at the steps, from the sizes that the start suggests for `x` and for each dual.
fn first_steps(parts: &[Part], fit: &Fit, start: &Point) -> Vec<f64> {
    let or_one = |value: f64| if value.is_normal() && value > 0.0 { value } else { 1.0 };
    // The curvature of the parabola with the loss's slope and height. It is 1 for the squared loss.
    let curvature = or_one(0.5 * norm_squared(&start.residual) / (start.loss - fit.least));
    let reach = or_one(curvature * parts[0].bound.largest()).recip();
    let size = or_one((dot(&start.x, &start.x) + reach * reach * norm_squared(&start.gradient)).sqrt());
    let step = |part: &Part| match &part.summand {
        Summand::Loss(_) => curvature,
        Summand::Norm(norm, lambda) => {
            FIRST_TERM_STEP * lambda * norm.weight_norm() / (size * part.bound.mean.sqrt())
        }
        Summand::Penalty(_) => FIRST_PENALTY_STEP * curvature * parts[0].bound.mean,
    };
    parts.iter().map(step).map(or_one).collect()
}
