//! The keys that state the loss and the penalty.

use anyhow::{Context, Result, bail, ensure};
use ndarray::ArrayD;
use ssnal::Problem;
use ssnal::losses::{Absolute, Huber, Logistic, Poisson, PoissonLog};
use ssnal::operators::{Complex64, Scalar};

use super::keys::{Keys, unknown};
use super::operator::indices;
use crate::files::Array;

pub const KEYS: &[&str] = &[
    "real_input",
    "nonnegative",
    "weights",
    "normalize",
    "l2",
    "groups",
    "group_axis",
    "l1_share",
    "lower",
    "upper",
    "loss",
    "delta",
    "background",
    "sample_weight",
    "linear",
    "x0",
    "debias",
];
const LOSSES: [&str; 6] = ["squared", "huber", "absolute", "logistic", "poisson", "poisson_log"];

/// A number type that a file's array converts to.
pub trait Number: Scalar {
    fn convert(array: Array) -> Result<ArrayD<Self>>;
}

impl Number for f64 {
    fn convert(array: Array) -> Result<ArrayD<Self>> {
        array.into_real()
    }
}

impl Number for Complex64 {
    fn convert(array: Array) -> Result<ArrayD<Self>> {
        array.into_complex()
    }
}

enum Loss {
    Squared,
    Huber { delta: f64 },
    Absolute,
    Logistic,
    Poisson { background: f64 },
    PoissonLog,
}

/// Everything that a [`Problem`] takes but its operator, its data and λ.
pub struct Model {
    /// Whether x is real even under complex measurements.
    pub real: bool,
    nonnegative: bool,
    normalize: bool,
    debias: bool,
    l2: f64,
    l1_share: f64,
    weights: Option<ArrayD<f64>>,
    groups: Option<Vec<usize>>,
    group_axis: Option<usize>,
    lower: Option<ArrayD<f64>>,
    upper: Option<ArrayD<f64>>,
    loss: Loss,
    sample_weight: Option<ArrayD<f64>>,
    linear: Option<Array>,
    x0: Option<Array>,
}

impl Model {
    pub(super) fn read(keys: Keys) -> Result<Self> {
        let real_array =
            |key| keys.array(key)?.map(Array::into_real).transpose().with_context(|| format!("`{key}`"));
        ensure!(
            !keys.has("groups") || !keys.has("group_axis"),
            "`groups` and `group_axis` both form groups; keep one"
        );
        let nonnegative = keys.flag("nonnegative")?;
        Ok(Self {
            real: keys.flag("real_input")? || nonnegative || keys.has("lower") || keys.has("upper"),
            nonnegative,
            normalize: keys.flag("normalize")?,
            l2: keys.number("l2")?.unwrap_or(0.0),
            l1_share: keys.number("l1_share")?.unwrap_or(0.0),
            group_axis: keys.count("group_axis")?,
            loss: Loss::read(keys)?,
            debias: keys.flag("debias")?,
            weights: real_array("weights")?,
            groups: keys.has("groups").then(|| indices(keys, "groups")).transpose()?,
            lower: real_array("lower")?,
            upper: real_array("upper")?,
            sample_weight: real_array("sample_weight")?,
            linear: keys.finite_array("linear")?,
            x0: keys.finite_array("x0")?,
        })
    }

    /// Adds the loss, the penalty and the start to a plain Lasso.
    pub fn apply_to<X: Number, Y: Number>(self, mut problem: Problem<X, Y>) -> Result<Problem<X, Y>> {
        problem = problem.nonnegative(self.nonnegative).normalize(self.normalize).debias(self.debias);
        problem = problem.l2(self.l2).l1_share(self.l1_share);
        problem = self.weights.iter().fold(problem, Problem::weights);
        problem = self.groups.iter().fold(problem, Problem::groups);
        problem = self.group_axis.into_iter().fold(problem, Problem::group_axis);
        problem = self.lower.iter().fold(problem, Problem::lower);
        problem = self.upper.iter().fold(problem, Problem::upper);
        problem = self.sample_weight.iter().fold(problem, Problem::sample_weight);
        problem = self
            .linear
            .map(X::convert)
            .transpose()
            .context("`linear`")?
            .iter()
            .fold(problem, Problem::linear);
        problem = self.x0.map(X::convert).transpose().context("`x0`")?.iter().fold(problem, Problem::x0);
        Ok(match self.loss {
            Loss::Squared => problem,
            Loss::Huber { delta } => problem.loss(Huber::new(delta)),
            Loss::Absolute => problem.loss(Absolute::new()),
            Loss::Logistic => problem.loss(Logistic::new()),
            Loss::Poisson { background } => problem.loss(Poisson::new(background)),
            Loss::PoissonLog => problem.loss(PoissonLog::new()),
        })
    }
}

impl Loss {
    fn read(keys: Keys) -> Result<Self> {
        let name = keys.text("loss")?.unwrap_or(LOSSES[0]);
        let loss = match name {
            "squared" => Self::Squared,
            "huber" => Self::Huber { delta: keys.number("delta")?.unwrap_or(1.0) },
            "absolute" => Self::Absolute,
            "logistic" => Self::Logistic,
            "poisson" => Self::Poisson { background: keys.number("background")?.unwrap_or(0.0) },
            "poisson_log" => Self::PoissonLog,
            _ => return Err(unknown("loss", name, &LOSSES)),
        };
        for (key, owner) in [("delta", "huber"), ("background", "poisson")] {
            if keys.has(key) && name != owner {
                bail!("`{key}` belongs to loss = \"{owner}\", and the loss is \"{name}\"; remove it");
            }
        }
        Ok(loss)
    }
}
