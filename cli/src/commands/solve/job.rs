//! Runs a problem's task for given number types, and puts the outcome in a form that has none.

use anyhow::{Result, bail, ensure};
use ndarray::{ArrayD, Axis};
use serde_json::{Value, json};
use ssnal::{BatchItem, Lambdas, LinearOperator, Operator, Problem, Settings, Solution, Status, Term};

use super::rendering::Rendering;
use crate::commands::run::describe;
use crate::files::{Array, ArrayOutput};
use crate::limits::checked_len;
use crate::problem_file::{Model, Number, Target};

pub struct Job<'a> {
    pub data: Array,
    pub model: Model,
    pub terms: Vec<Term>,
    /// Under terms, the λ on x itself.
    pub lambda: Option<f64>,
    pub target: Target,
    pub batch: bool,
    pub settings: Settings,
    pub output: &'a ArrayOutput,
    pub rendering: &'a Rendering,
}

pub struct Answer {
    pub x: Array,
    /// The array to write, without its values.
    pub blank: Array,
    pub report: Value,
    /// That of the first solution that is not converged, if any.
    pub status: Status,
    /// The largest of all solutions.
    pub gap: f64,
}

impl Job<'_> {
    pub fn solve<X: Number, Y: Number>(self, operator: Operator<X, Y>) -> Result<Answer> {
        // A batch or a path stacks its solutions along a new first axis.
        let stacked = match &self.target {
            _ if self.batch => Some(self.data.shape.first().copied().unwrap_or(1)),
            Target::Several(Lambdas::Absolute(values) | Lambdas::Ratios(values)) => Some(values.len()),
            Target::Several(Lambdas::Geometric { count, .. }) => Some(*count),
            _ => None,
        };
        let shape: Vec<usize> = stacked.iter().chain(operator.input_shape()).copied().collect();
        checked_len(&shape)?;
        let mut x = Array { complex: X::PARTS == 2, ..Array::real(shape, Vec::new()) };
        let mut blank = self.rendering.blank(&self.data, &x, stacked)?;
        self.output.check_fits(&blank)?;
        if let ("text", &[rows, columns], false) = (self.data.format, self.data.shape.as_slice(), self.batch)
        {
            ensure!(
                rows != operator.output_len(),
                "`data` has {columns} columns and the operator gives one; choose it, as in \
                 data = {{ file = \"…\", column = {columns} }}"
            );
        }
        let data = Y::convert(self.data)?;
        ensure!(!self.batch || data.ndim() > 1, "a batch needs `data` with one data vector in each row");
        let first = if self.batch { data.index_axis(Axis(0), 0) } else { data.view() };
        let problem = self.terms.into_iter().fold(Problem::new(operator, first), Problem::term);
        let problem = self.lambda.into_iter().fold(self.model.apply_to(problem)?, Problem::lambda);
        let problem = with_target(problem, &self.target);

        let mut choice = None;
        let solutions = match &self.target {
            target if self.batch => problem.batch(&items(&data, target)?, &self.settings)?,
            Target::Several(lambdas) => problem.path(lambdas, &self.settings)?,
            Target::CrossValidated(lambdas, folds) => {
                let found = problem.cross_validate(lambdas, *folds, &self.settings)?;
                let point = |k: usize| json!({ "lambda": found.lambdas[k], "error": found.errors[k], "standard_error": found.standard_errors[k] });
                choice = Some((0..found.lambdas.len()).map(point).collect::<Value>());
                vec![found.solution]
            }
            _ => vec![problem.solve(&self.settings)?],
        };
        for value in solutions.iter().flat_map(|solution| solution.debiased.as_ref().unwrap_or(&solution.x)) {
            x.values.extend(bytemuck::cast_slice::<X, f64>(&[*value]));
        }
        if stacked.is_some() {
            // A path that was stopped is shorter than planned.
            (x.shape[0], blank.shape[0]) = (solutions.len(), solutions.len());
        }
        let mut answer = summarise(x, blank, &solutions, stacked.is_some());
        choice.into_iter().for_each(|choice| answer.report["cross_validation"] = choice);
        Ok(answer)
    }
}

fn with_target<X: Number, Y: Number>(problem: Problem<X, Y>, target: &Target) -> Problem<X, Y> {
    match *target {
        Target::Lambda(lambda) => problem.lambda(lambda),
        Target::LambdaRatio(ratio) => problem.lambda_ratio(ratio),
        Target::ResidualNorm(norm) => problem.residual_norm(norm),
        Target::L1Norm(norm) => problem.l1_norm(norm),
        Target::Noise(noise) => problem.noise(noise),
        Target::EstimatedNoise => problem.estimate_noise(),
        Target::Several(_) | Target::CrossValidated(..) => problem,
    }
}

/// The rows of `data`, each with its own λ if the target lists them.
fn items<X: Number, Y: Number>(data: &ArrayD<Y>, target: &Target) -> Result<Vec<BatchItem<X, Y>>> {
    let items = data.outer_iter().map(BatchItem::new);
    let Target::Several(lambdas @ (Lambdas::Absolute(values) | Lambdas::Ratios(values))) = target else {
        return Ok(items.collect());
    };
    let set = if let Lambdas::Ratios(_) = lambdas { BatchItem::lambda_ratio } else { BatchItem::lambda };
    if values.len() != items.len() {
        bail!(
            "the batch has {} data vectors and {} values of λ; give one, or one for each",
            items.len(),
            values.len()
        );
    }
    Ok(items.zip(values).map(|(item, &value)| set(item, value)).collect())
}

fn summarise<X, Y>(x: Array, blank: Array, solutions: &[Solution<X, Y>], stacked: bool) -> Answer {
    let mut statuses = solutions.iter().map(|solution| solution.status);
    let status = statuses.find(|&status| status != Status::Converged).unwrap_or(Status::Converged);
    let gap = solutions.iter().map(|solution| solution.gap).fold(0.0, f64::max);
    let report = match solutions {
        [lone] if !stacked => describe(lone),
        _ => json!({
            "solutions": solutions.iter().map(describe).collect::<Value>(),
            "status": status.to_string(),
            "gap": gap,
            "applications": solutions.iter().map(|solution| solution.applications).sum::<usize>(),
        }),
    };
    Answer { x, blank, report, status, gap }
}
