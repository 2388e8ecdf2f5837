//! A penalty on a transform of `x`, as a user states it.

use std::fmt;
use std::sync::Arc;

use ndarray::{AsArray, Dimension};
use ssnal_operators::{AnyOperator, LinearOperator, Operator, Scalar, gradient};

use super::Values;
use super::check::{Side, check_weights};
use crate::error::{Error, require};
use crate::math::vector::all_finite;
use crate::model::group_norm::{GroupNorm, Layout};
use crate::model::terms;
use crate::oracle::Door;
use crate::oracle::real_view::{real_view, with_scaled_rows};

/// A penalty `λ N(L x)`, where `N` is the l1 norm or a sum of the norms of groups.
///
/// ```
/// use ssnal::{Problem, Settings, Term, operators};
///
/// let noisy = [0.1, -0.1, 0.0, 5.1, 4.9, 5.0];
/// let problem = Problem::new(operators::identity(&[6])?, &noisy).term(Term::total_variation(0.3));
/// let x = problem.solve(&Settings::default())?.x;
/// assert!((x[0] - 0.1_f64).abs() < 0.01 && (x[5] - 4.9_f64).abs() < 0.01);
/// # Ok::<(), ssnal::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Term {
    /// `None` for total variation, whose operator depends on the shape of `x`.
    operator: Option<AnyOperator>,
    lambda: f64,
    group_axis: Option<usize>,
    weights: Option<Values>,
    spacing: Option<Vec<f64>>,
    axes: Option<Vec<usize>>,
    channel_axis: Option<usize>,
    anisotropic: bool,
    dual0: Option<Values>,
}

impl Term {
    /// `λ ‖L x‖₁` for any operator `L` that takes `x`. A real one also serves a complex `x`, and the reverse.
    pub fn new(operator: impl Into<AnyOperator>, lambda: f64) -> Self {
        Self { operator: Some(operator.into()), ..Self::total_variation(lambda) }
    }

    /// `λ Σ ‖∇x‖`: isotropic total variation over all axes of `x`, with the differences of
    /// [`gradient`](crate::operators::gradient).
    pub fn total_variation(lambda: f64) -> Self {
        Self {
            operator: None,
            lambda,
            group_axis: None,
            weights: None,
            spacing: None,
            axes: None,
            channel_axis: None,
            anisotropic: false,
            dual0: None,
        }
    }

    /// Groups the entries of `L x` that differ only in their place along `axis`, and sums the groups' norms.
    pub fn group_axis(self, axis: usize) -> Self {
        Self { group_axis: Some(axis), ..self }
    }

    /// Weights of 0 or more: one for each group, for each entry of `L x`, or for each index of its first axis.
    /// Weights that differ within a group multiply its entries before the norm is taken.
    pub fn weights<'a, D: Dimension>(self, weights: impl AsArray<'a, f64, D>) -> Self {
        Self { weights: Some(Values::new(weights)), ..self }
    }

    /// For total variation, the distance between samples along each axis of `x`. Default 1.
    pub fn spacing(self, spacing: &[f64]) -> Self {
        Self { spacing: Some(spacing.into()), ..self }
    }

    /// For total variation, the axes of `x` to take differences along. Default all but the channel axis.
    pub fn axes(self, axes: &[usize]) -> Self {
        Self { axes: Some(axes.into()), ..self }
    }

    /// For total variation, an axis of channels whose differences share one norm, so that their edges coincide.
    pub fn channel_axis(self, axis: usize) -> Self {
        Self { channel_axis: Some(axis), ..self }
    }

    /// For total variation, whether each axis has a norm of its own. That favours edges along the axes.
    pub fn anisotropic(self, anisotropic: bool) -> Self {
        Self { anisotropic, ..self }
    }

    /// Starts from this dual point, such as [that of an earlier solution](crate::TermSolution::dual), beside
    /// [`x0`](crate::Problem::x0).
    pub fn dual0<'a, X: Scalar, D: Dimension>(self, dual: impl AsArray<'a, X, D>) -> Self {
        Self { dual0: Some(Values::new(dual)), ..self }
    }

    pub(crate) fn build(&self, input: Side<'_>) -> Result<terms::Term, Error> {
        require!(
            self.lambda.is_finite() && self.lambda >= 0.0,
            "lambda is {}; give a finite value of 0 or more",
            self.lambda
        );
        let (operator, grouped) = match &self.operator {
            Some(operator) => self.given(operator, input)?,
            None => self.differences(input)?,
        };
        let mut shape = operator.output_shape().to_vec();
        let real: Operator = match (operator, input.parts) {
            (AnyOperator::Real(operator), 1) => operator,
            (operator, 1) => real_view(operator.to_complex().real_input()),
            (operator, _) => real_view(operator.to_complex()),
        };
        let real_shape = real.output_shape().to_vec();
        require!(!real_shape.contains(&0), "the operator's output is empty; remove the term");
        let layout = Layout::across(&real_shape, |axis| axis >= shape.len() || grouped.contains(&axis));
        let (mut weights, row_scales) = self.split_weights(&shape, &grouped, &layout, real.output_len())?;
        weights.iter_mut().for_each(|weight| *weight *= self.lambda);
        let door = Door::of_term(row_scales.iter().cloned().fold(real, with_scaled_rows));
        if input.parts == 1 {
            shape = real_shape;
        }
        let mut start = None;
        if let Some(dual0) = &self.dual0 {
            require!(
                dual0.flat.len() == door.rows() && all_finite(&dual0.flat),
                "dual0 has shape {:?}; give finite values in the shape {shape:?} and of the type of x",
                dual0.shape
            );
            let unscaled = |(p, &scale): (&f64, &f64)| if scale == 0.0 { 0.0 } else { p / scale };
            start = Some(match &row_scales {
                Some(scales) => dual0.flat.iter().zip(scales.iter()).map(unscaled).collect(),
                None => dual0.flat.clone(),
            });
        }
        let norm = Arc::new(GroupNorm::new(layout, weights));
        Ok(terms::Term { door, norm, start, lambda: self.lambda, shape, row_scales })
    }

    /// The user's operator, and the axes of its output that groups run along.
    fn given(&self, operator: &AnyOperator, input: Side<'_>) -> Result<(AnyOperator, Vec<usize>), Error> {
        require!(
            self.spacing.is_none() && self.axes.is_none() && self.channel_axis.is_none() && !self.anisotropic,
            "spacing, axes, channel_axis and anisotropic belong to total variation; drop them or the operator"
        );
        input.check_shape("its operator's input", operator.input_shape())?;
        let shape = operator.output_shape();
        require!(
            self.group_axis.is_none_or(|axis| axis < shape.len()),
            "group_axis is {} but the operator's output has shape {shape:?}; count axes from 0",
            self.group_axis.unwrap_or(0)
        );
        Ok((operator.clone(), self.group_axis.into_iter().collect()))
    }

    /// The same for total variation.
    fn differences(&self, input: Side<'_>) -> Result<(AnyOperator, Vec<usize>), Error> {
        let shape = input.shape;
        require!(
            self.group_axis.is_none(),
            "total variation forms its own groups; use channel_axis or anisotropic"
        );
        let named = self.axes.iter().flatten().chain(&self.channel_axis);
        if let Some(axis) = named.copied().find(|&axis| axis >= shape.len()) {
            return Err(Error::Invalid(format!(
                "x has shape {shape:?} and so no axis {axis}; count axes from 0"
            )));
        }
        let mut spacing = self.spacing.clone().unwrap_or_else(|| vec![1.0; shape.len()]);
        require!(
            spacing.len() == shape.len(),
            "spacing has {} values but x has shape {shape:?}; give one for each axis",
            spacing.len()
        );
        for (axis, spacing) in spacing.iter_mut().enumerate() {
            if self.axes.as_ref().map_or(self.channel_axis == Some(axis), |axes| !axes.contains(&axis)) {
                *spacing = f64::INFINITY;
            }
        }
        let grouped =
            (!self.anisotropic).then_some(0).into_iter().chain(self.channel_axis.map(|axis| axis + 1));
        Ok((gradient(shape, &spacing)?.into(), grouped.collect()))
    }

    /// The weights of the groups, and the scales of the `len` real rows if the weights differ within a group.
    #[allow(clippy::type_complexity, reason = "the pair is used once")]
    fn split_weights(
        &self,
        shape: &[usize],
        grouped: &[usize],
        layout: &Layout,
        len: usize,
    ) -> Result<(Vec<f64>, Option<Arc<[f64]>>), Error> {
        let Some(weights) = &self.weights else { return Ok((vec![1.0], None)) };
        check_weights("weights", weights)?;
        let of_groups: Vec<usize> =
            (0..shape.len()).filter(|axis| !grouped.contains(axis)).map(|axis| shape[axis]).collect();
        let fits = |shape: &[usize]| {
            Side { name: "output", shape, parts: 1 }.check_shape("weights", &weights.shape).is_ok()
        };
        let is_by_first = fits(&shape[..shape.len().min(1)]) && weights.shape.len() <= 1;
        if fits(&of_groups) || fits(&[]) || (is_by_first && !grouped.contains(&0)) {
            return Ok((weights.flat.to_vec(), None));
        }
        require!(
            is_by_first || fits(shape),
            "weights has shape {:?}; give one for each group {of_groups:?}, for each entry {shape:?}, or for each \
             index of the first axis",
            weights.shape
        );
        let span = len / weights.flat.len();
        let (mut shared, mut differ) = (Vec::new(), false);
        layout.for_each(|_, members| {
            shared.push(weights.flat[members[0] / span]);
            differ |= members.iter().any(|&i| weights.flat[i / span] != weights.flat[members[0] / span]);
        });
        Ok(if differ {
            (vec![1.0], Some((0..len).map(|i| weights.flat[i / span]).collect()))
        } else {
            (shared, None)
        })
    }
}

impl fmt::Debug for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Term")
            .field("operator", &self.operator)
            .field("lambda", &self.lambda)
            .finish_non_exhaustive()
    }
}
