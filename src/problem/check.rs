//! Refuses a statement that is malformed, or that combines what cannot be combined.

use super::{Grouping, Statement, Target, Values};
use crate::error::{Error, require};

/// Beyond this magnitude, or below its inverse, squares and their products leave the range of `f64`.
const LARGEST_DATUM: f64 = 1e100;

/// One side of the operator.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    /// "input" or "output".
    pub name: &'static str,
    pub shape: &'a [usize],
    /// Reals in one value.
    pub parts: usize,
}

impl Side<'_> {
    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// Accepts the side's own shape, or a flat array on either hand. Two different grids of equal size
    /// are most likely a transposition.
    pub fn check_shape(&self, name: &str, shape: &[usize]) -> Result<(), Error> {
        let axes = |shape: &[usize]| shape.iter().copied().filter(|&len| len != 1).collect::<Vec<_>>();
        let (given, wanted) = (axes(shape), axes(self.shape));
        require!(
            shape.iter().product::<usize>() == self.len()
                && (given == wanted || given.len().min(wanted.len()) <= 1),
            "{name} has shape {shape:?} but the operator's {} has shape {:?}; give that shape, or {} values flat",
            self.name,
            self.shape,
            self.len()
        );
        Ok(())
    }

    /// Checks an array of finite values of this side's type.
    pub fn check(&self, name: &str, values: &Values) -> Result<(), Error> {
        self.check_shape(name, &values.shape)?;
        if let Some(at) = values.flat.iter().position(|value| !value.is_finite()) {
            let (value, index) = (values.flat[at], at / self.parts);
            return Err(Error::Invalid(format!(
                "{name} holds {value} at index {index}; replace or remove that value"
            )));
        }
        let largest = values.flat.iter().fold(0.0, |largest, value| value.abs().max(largest));
        require!(
            largest == 0.0 || (LARGEST_DATUM.recip()..LARGEST_DATUM).contains(&largest),
            "{name} reaches {largest:e}, whose square cannot be computed safely; rescale it towards 1"
        );
        Ok(())
    }
}

pub(super) fn check_weights(name: &str, weights: &Values) -> Result<(), Error> {
    let bad = weights.flat.iter().position(|weight| !(weight.is_finite() && *weight >= 0.0));
    let Some(index) = bad else { return Ok(()) };
    Err(Error::Invalid(format!(
        "{name} holds {} at index {index}; give finite values of 0 or more",
        weights.flat[index]
    )))
}

/// Refuses `name` together with the first of `others` that is present.
fn refuse_with(name: &str, others: &[(bool, &str)]) -> Result<(), Error> {
    others.iter().find(|(present, _)| *present).map_or(Ok(()), |(_, other)| {
        Err(Error::Invalid(format!("{name} cannot be combined with {other}; drop one of the two")))
    })
}

impl Statement {
    pub fn checked_target(&self) -> Result<Target, Error> {
        let target = match self.search {
            _ if self.terms.is_empty() => self.target,
            None => return Ok(Target::Lambda(1.0)),
            search => search,
        };
        let Some(target) = target else {
            return Err(Error::Invalid(
                "the problem has no lambda; set lambda, lambda_ratio, residual_norm, l1_norm or noise".into(),
            ));
        };
        match target {
            Target::Lambda(value) => self.check_lambda("lambda", value)?,
            Target::LambdaRatio(value) => self.check_lambda("lambda_ratio", value)?,
            Target::ResidualNorm(value) => self.check_constraint("residual_norm", value)?,
            Target::L1Norm(value) => self.check_constraint("l1_norm", value)?,
            Target::Noise(value) => {
                require!(
                    value.is_finite() && value > 0.0,
                    "noise is {value}; give a positive standard deviation, or residual_norm = 0 for exact data"
                );
                self.check_plain("noise")?;
            }
            Target::EstimatedNoise => self.check_plain("noise")?,
        }
        Ok(target)
    }

    fn check_constraint(&self, name: &str, value: f64) -> Result<(), Error> {
        require!(value.is_finite() && value >= 0.0, "{name} is {value}; give a finite value of 0 or more");
        self.check_least_squares(name)?;
        // The certificates need a penalty that scales with x.
        refuse_with(
            name,
            &[
                (self.l2 > 0.0, "l2"),
                (self.lower.is_some(), "lower"),
                (self.upper.is_some(), "upper"),
                (self.penalty.is_some(), "a custom penalty"),
            ],
        )
    }

    /// Refuses `name` unless the problem is least squares with a penalty on `x` itself.
    fn check_plain(&self, name: &str) -> Result<(), Error> {
        refuse_with(name, &[(!self.terms.is_empty(), "terms")])?;
        self.check_least_squares(name)
    }

    fn check_least_squares(&self, name: &str) -> Result<(), Error> {
        refuse_with(
            name,
            &[(self.loss.is_some(), "a loss other than the squared one"), (self.linear.is_some(), "linear")],
        )
    }

    pub fn check_lambda(&self, name: &str, value: f64) -> Result<(), Error> {
        require!(value.is_finite() && value >= 0.0, "{name} is {value}; give a positive, finite number");
        let has_bounds = self.is_nonnegative() || self.lower.is_some() || self.upper.is_some();
        require!(
            value > 0.0 || self.l2 > 0.0 || has_bounds && self.groups.is_none() && self.penalty.is_none(),
            "{name} is 0, which is plain least squares: no dual point certifies it; give a positive {name}, \
             add l2 or bounds, or set residual_norm = 0 for basis pursuit"
        );
        Ok(())
    }

    pub(super) fn check(&self, input: Side<'_>, output: Side<'_>) -> Result<(), Error> {
        require!(
            input.len() > 0 && output.len() > 0,
            "the operator has an empty shape; it needs at least one entry each way"
        );
        self.check_data(input, output)?;
        self.linear.as_ref().map_or(Ok(()), |linear| input.check("linear", linear))?;
        if let Some(weights) = &self.sample_weight {
            output.check_shape("sample_weight", &weights.shape)?;
            check_weights("sample_weight", weights)?;
        }
        if self.debias {
            self.check_plain("debias")?;
        }
        self.check_penalty(input)
    }

    /// Checks what can differ within a batch.
    pub fn check_data(&self, input: Side<'_>, output: Side<'_>) -> Result<(), Error> {
        output.check("the data", &self.data)?;
        self.x0.as_ref().map_or(Ok(()), |x0| input.check("x0", x0))?;
        require!(
            self.terms.is_empty() || (self.lambda.is_finite() && self.lambda >= 0.0),
            "lambda is {}; give a finite value of 0 or more",
            self.lambda
        );
        if let Some(loss) = &self.loss {
            require!(
                output.parts == 1 || self.loss_shape.is_some(),
                "only the squared, Huber and absolute losses take complex data; use one, or stack the real and imaginary parts"
            );
            for (index, &datum) in self.data.flat.iter().enumerate() {
                loss.validate(datum)
                    .map_err(|cause| Error::Invalid(format!("{cause} (at index {index})")))?;
            }
        }
        Ok(())
    }

    fn check_penalty(&self, input: Side<'_>) -> Result<(), Error> {
        require!(
            self.l2.is_finite() && self.l2 >= 0.0,
            "l2 is {}; give a finite value of 0 or more",
            self.l2
        );
        require!(
            (0.0..=1.0).contains(&self.l1_share),
            "l1_share is {}; give a value from 0 to 1",
            self.l1_share
        );
        match &self.groups {
            Some(Grouping::Labels(labels)) => input.check_shape("groups", labels.shape())?,
            Some(Grouping::Axis(axis)) => {
                require!(
                    *axis < input.shape.len(),
                    "group_axis is {axis} but x has shape {:?}; count axes from 0",
                    input.shape
                );
            }
            None => {
                require!(
                    self.l1_share == 0.0,
                    "l1_share needs groups; without them the penalty is l1 already"
                );
            }
        }
        if let Some(weights) = &self.weights {
            check_weights("weights", weights)?;
        }
        for (name, bound) in [("lower", &self.lower), ("upper", &self.upper)] {
            let Some(bound) = bound else { continue };
            if bound.flat.len() != 1 {
                input.check_shape(name, &bound.shape)?;
            }
            require!(
                !bound.flat.iter().any(|value| value.is_nan()),
                "{name} holds NaN; use an infinity for no bound"
            );
            let other = [(self.groups.is_some(), "groups"), (self.penalty.is_some(), "a custom penalty")];
            if let Some((_, other)) = other.iter().find(|(present, _)| *present) {
                return Err(Error::Invalid(format!(
                    "{name} cannot be combined with {other}; only nonnegative can"
                )));
            }
        }
        let constrained = self.is_nonnegative() || self.lower.is_some() || self.upper.is_some();
        require!(
            input.parts == 1 || !constrained,
            "nonnegative, lower and upper cannot be combined with a complex x; give the operator a real input"
        );
        require!(
            input.parts == 1 || self.l1_share == 0.0,
            "l1_share cannot be combined with a complex x; use groups alone"
        );
        require!(
            self.penalty.is_none() || self.l1_share == 0.0,
            "l1_share cannot be combined with a custom penalty; drop one"
        );
        Ok(())
    }

    pub fn is_nonnegative(&self) -> bool {
        self.nonnegative || self.loss.as_ref().is_some_and(|loss| loss.implies_nonnegative())
    }
}
