//! Turns a statement into the real operator and model that the solver takes.

use std::sync::Arc;

use ssnal_operators::{LinearOperator, Operator, Scalar, adjoint_test};

use super::check::Side;
use super::{Grouping, Problem, Statement, Target, Term, Values};
use crate::Settings;
use crate::engine::session::Session;
use crate::error::{Error, ROUNDING_MISMATCH, require};
use crate::model::Model;
use crate::model::fit::Fit;
use crate::model::penalties::entrywise::{Entry, Entrywise};
use crate::model::penalties::groups::Groups;
use crate::model::penalties::radial::{Profile, Radial};
use crate::model::penalties::{Blocks, Regularizer, Strength};
use crate::model::robust::{Robust, Shape};
use crate::oracle::real_view::{real_view, with_scaled_rows};

impl<X: Scalar, Y: Scalar> Problem<X, Y> {
    pub(crate) fn input(&self) -> Side<'_> {
        Side { name: "input", shape: self.operator.input_shape(), parts: X::PARTS }
    }

    pub(crate) fn output(&self) -> Side<'_> {
        Side { name: "output", shape: self.operator.output_shape(), parts: Y::PARTS }
    }

    /// Checks everything but `λ`, and readies the problem for solves. The model has a `λ` of zero.
    pub(crate) fn session(&self, settings: &Settings) -> Result<(Session, Model), Error> {
        self.statement.check(self.input(), self.output())?;
        let session =
            self.statement.session(self.real_operator(), self.input(), &settings.with_lasting_stop());
        if matches!(session, Err(Error::WrongAdjoint { .. })) && self.statement.row_scales().is_some() {
            require!(
                adjoint_test(&self.operator)? > ROUNDING_MISMATCH,
                "the operator passes the adjoint test as a whole, but not under sample_weight: on the measurements \
                 that count, its output is mostly rounding or apply_adjoint is wrong; check both, or weigh others"
            );
        }
        session
    }

    /// The operator that the solver sees: real, and with the weights of a squared loss in its rows.
    pub(crate) fn real_operator(&self) -> Operator {
        let operator = real_view(self.operator.clone());
        match self.statement.row_scales() {
            Some(scales) => with_scaled_rows(operator, scales),
            None => operator,
        }
    }
}

impl Statement {
    fn session(
        &self,
        operator: Operator,
        input: Side<'_>,
        settings: &Settings,
    ) -> Result<(Session, Model), Error> {
        let built = |(k, term): (usize, &Term)| {
            term.build(input).map_err(|error| Error::Invalid(format!("term {}: {error}", k + 1)))
        };
        let mut model = Model {
            terms: self.terms.iter().enumerate().map(built).collect::<Result<_, _>>()?,
            parts: input.parts,
            fit: self.fit(&self.data.flat),
            regularizer: Regularizer {
                strength: Strength { lambda: 0.0, l2: self.l2 },
                blocks: self.blocks(input, None)?,
            },
            linear: self.linear.as_ref().map(|c| c.flat.clone()).filter(|c| c.iter().any(|&c| c != 0.0)),
        };
        let mut session = Session::new(operator, settings)?;
        session.check_terms(&model)?;
        if self.normalize {
            session.squared_norms = Some(session.measure_columns()?.into());
            model.regularizer.blocks = self.blocks(input, session.squared_norms.as_deref())?;
        }
        Ok((session, model))
    }

    /// `√w` for each real row, where a weighted squared loss is solved as a plain one.
    pub fn row_scales(&self) -> Option<Arc<[f64]>> {
        let weights =
            self.sample_weight.as_ref().filter(|_| self.loss.is_none() && self.robust_shape().is_none())?;
        let parts = self.data.flat.len() / weights.flat.len();
        Some(weights.flat.iter().flat_map(|weight| std::iter::repeat_n(weight.sqrt(), parts)).collect())
    }

    /// The loss, if it is one for [`Robust`]. The Lasso's methods are faster wherever they apply.
    fn robust_shape(&self) -> Option<Shape> {
        let has_terms = !self.terms.is_empty();
        if self.loss.is_none() {
            // Weights in the rows would hide a blur from the probes, but the constrained forms need them there.
            let is_constrained = matches!(self.search, Some(Target::ResidualNorm(_) | Target::L1Norm(_)));
            return (has_terms && self.sample_weight.is_some() && !is_constrained).then_some(Shape::SQUARED);
        }
        self.loss_shape
            .filter(|shape| has_terms || shape.softness == 0.0 || self.measurements() < self.data.flat.len())
    }

    fn measurements(&self) -> usize {
        self.data.shape.iter().product()
    }

    /// The data term for `data`, which is shaped like the statement's own.
    pub fn fit(&self, data: &Arc<[f64]>) -> Fit {
        let weights = || {
            self.sample_weight
                .as_ref()
                .map_or_else(|| vec![1.0; self.measurements()].into(), |w| w.flat.clone())
        };
        if let Some(shape) = self.robust_shape() {
            return Fit::robust(
                data.clone(),
                Robust::new(shape, data.len() / self.measurements(), &weights()),
            );
        }
        match (&self.loss, self.row_scales()) {
            (None, None) => Fit::squared(data.clone()),
            (None, Some(scales)) => {
                Fit::squared(data.iter().zip(&*scales).map(|(b, scale)| b * scale).collect())
            }
            (Some(loss), _) => Fit::general(data.clone(), loss.clone(), weights()),
        }
    }

    pub fn blocks(&self, input: Side<'_>, squared_norms: Option<&[f64]>) -> Result<Arc<dyn Blocks>, Error> {
        let own = if self.terms.is_empty() { 1.0 } else { self.lambda };
        if own == 0.0 {
            require!(
                self.weights.is_none() && self.groups.is_none() && self.penalty.is_none() && !self.normalize,
                "weights, groups, normalize and a custom penalty belong to lambda, the penalty on x itself; set \
                 lambda, or give the term its own"
            );
            return self.entrywise(input.len(), |_| 0.0);
        }
        let norm_of = |members: &[usize]| {
            let squares = squared_norms.map_or(1.0, |squares| {
                members.iter().map(|&i| squares[i]).sum::<f64>() / members.len() as f64
            });
            // A zero column has nothing to normalise, and stays at zero under any positive weight.
            own * if squares > 0.0 { squares.sqrt() } else { 1.0 }
        };
        if input.parts == 1 && self.groups.is_none() && self.penalty.is_none() {
            self.weights.as_ref().map_or(Ok(()), |weights| input.check_shape("weights", &weights.shape))?;
            return self.entrywise(input.len(), |i| value_at(&self.weights, i, 1.0) * norm_of(&[i]));
        }
        let groups = self.partition(input);
        let mut weights = self.group_weights(input, &groups)?;
        weights.iter_mut().zip(groups.iter()).for_each(|(weight, members)| *weight *= norm_of(members));
        if self.l1_share == 1.0 {
            return self.entrywise(input.len(), |i| weights[groups.group_of(i)]);
        }
        let profile = Profile {
            penalty: self.penalty.clone(),
            l1_share: self.l1_share,
            nonnegative: self.is_nonnegative(),
        };
        Ok(Arc::new(Radial::new(groups, weights, profile)))
    }

    fn entrywise(&self, len: usize, weight: impl Fn(usize) -> f64) -> Result<Arc<dyn Blocks>, Error> {
        let least = if self.is_nonnegative() { 0.0 } else { f64::NEG_INFINITY };
        let entry = |i| Entry {
            weight: weight(i),
            lower: value_at(&self.lower, i, least).max(least),
            upper: value_at(&self.upper, i, f64::INFINITY),
        };
        let bounded = if self.lower.is_some() || self.upper.is_some() { len } else { 0 };
        for (i, Entry { lower, upper, .. }) in (0..bounded).map(|i| (i, entry(i))) {
            require!(
                lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY,
                "no value lies between lower = {lower} and upper = {upper} at index {i}; widen the bounds"
            );
        }
        let is_plain = bounded == 0 && self.weights.is_none() && !self.normalize;
        Ok(Arc::new(Entrywise::new(if is_plain { 1 } else { len }, entry)))
    }

    /// The groups of real entries. The parts of a complex value always share one.
    fn partition(&self, input: Side<'_>) -> Groups {
        let labels: Vec<usize> = match &self.groups {
            None => (0..input.len()).collect(),
            Some(Grouping::Labels(labels)) => labels.iter().copied().collect(),
            Some(Grouping::Axis(axis)) => {
                let inner: usize = input.shape[axis + 1..].iter().product();
                (0..input.len()).map(|i| i / (inner * input.shape[*axis]) * inner + i % inner).collect()
            }
        };
        Groups::from_labels(
            &labels.iter().flat_map(|&label| std::iter::repeat_n(label, input.parts)).collect::<Vec<_>>(),
        )
    }

    fn group_weights(&self, input: Side<'_>, groups: &Groups) -> Result<Vec<f64>, Error> {
        let Some(Values { flat: weights, shape }) = &self.weights else { return Ok(vec![1.0; groups.len()]) };
        if weights.len() == groups.len() && groups.len() != input.len() {
            return Ok(weights.to_vec());
        }
        input.check_shape("weights", shape)?;
        let shared = |members: &[usize]| {
            let weight = weights[members[0] / input.parts];
            require!(
                members.iter().all(|&i| weights[i / input.parts] == weight),
                "weights differ within the group of entry {}; give one weight for each group",
                members[0] / input.parts
            );
            Ok(weight)
        };
        groups.iter().map(shared).collect()
    }
}

/// Entry `i` of an array that may be absent, or hold one value for all.
fn value_at(values: &Option<Values>, i: usize, default: f64) -> f64 {
    values.as_ref().map_or(default, |values| values.flat[i.min(values.flat.len() - 1)])
}
