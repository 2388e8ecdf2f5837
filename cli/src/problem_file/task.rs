//! The keys that say how λ is set and what is done around the solve.

use anyhow::{Context, Result, bail, ensure};
use ssnal::{Folds, Lambdas};

use super::keys::Keys;

/// The first six each set λ.
pub const KEYS: &[&str] =
    &["lambda", "lambda_ratio", "residual_norm", "l1_norm", "noise", "path", "folds", "seed", "batch"];
const TARGET_KEYS: usize = 6;
/// The path where the file gives no count or no end.
const DEFAULT_PATH: (usize, f64) = (50, 1e-3);

/// How λ is set.
pub enum Target {
    Lambda(f64),
    LambdaRatio(f64),
    ResidualNorm(f64),
    L1Norm(f64),
    Noise(f64),
    EstimatedNoise,
    /// A path, or in a batch one value for each item.
    Several(Lambdas),
    CrossValidated(Lambdas, Folds),
}

pub struct Task {
    /// `None` if the file leaves it to the command line.
    pub target: Option<Target>,
    /// Under terms, the λ on x itself. `target` is then only what moves all λ by one factor.
    pub lambda: Option<f64>,
    /// Whether the data's first axis runs over separate problems.
    pub batch: bool,
}

impl Task {
    pub(super) fn read(keys: Keys) -> Result<Self> {
        let has_terms = keys.has("term") || keys.has("total_variation");
        let is_own = has_terms && keys.table.get("lambda").is_some_and(|lambda| !lambda.is_array());
        let lambda = is_own.then(|| keys.need("lambda", Keys::number)).transpose()?;
        let given: Vec<&str> =
            KEYS[usize::from(is_own)..TARGET_KEYS].iter().copied().filter(|key| keys.has(key)).collect();
        let mut target = match given[..] {
            [] => None,
            [key] => Some(target(keys, key)?),
            [first, second, ..] => bail!("`{first}` and `{second}` both set λ; keep one"),
        };
        let batch = keys.flag("batch")?;
        ensure!(
            !batch || !keys.has("path") && !keys.has("folds"),
            "`batch` cannot be combined with `path` or `folds`"
        );
        ensure!(keys.has("folds") || !keys.has("seed"), "`seed` belongs to `folds`; remove it");
        if let Some(count) = keys.count("folds")? {
            let lambdas = match target {
                None => Lambdas::Geometric { count: DEFAULT_PATH.0, smallest_ratio: DEFAULT_PATH.1 },
                Some(Target::Several(lambdas)) => lambdas,
                Some(_) => bail!(
                    "`folds` chooses among several λ; give a list or a `path` in place of `{}`",
                    given[0]
                ),
            };
            target = Some(Target::CrossValidated(
                lambdas,
                Folds::new(count).seed(keys.count("seed")?.unwrap_or(0) as u64),
            ));
        }
        Ok(Self { target, lambda, batch })
    }
}

fn target(keys: Keys, key: &str) -> Result<Target> {
    let number = || keys.need(key, Keys::number);
    let is_list = keys.table[key].is_array();
    Ok(match key {
        "lambda" if is_list => Target::Several(Lambdas::Absolute(keys.need(key, Keys::numbers)?)),
        "lambda" => Target::Lambda(number()?),
        "lambda_ratio" if is_list => Target::Several(Lambdas::Ratios(keys.need(key, Keys::numbers)?)),
        "lambda_ratio" => Target::LambdaRatio(number()?),
        "residual_norm" => Target::ResidualNorm(number()?),
        "l1_norm" => Target::L1Norm(number()?),
        "noise" if keys.table[key].as_str() == Some("estimate") => Target::EstimatedNoise,
        "noise" => Target::Noise(number().context("`noise` is a standard deviation or \"estimate\"")?),
        _ => {
            let table = keys.table[key]
                .as_table()
                .context("`path` must be a table, as in { count = 50, smallest_ratio = 1e-3 }")?;
            let path = Keys { table, ..keys };
            path.allow(&["count", "smallest_ratio"]).context("`path`")?;
            Target::Several(Lambdas::Geometric {
                count: path.count("count")?.unwrap_or(DEFAULT_PATH.0),
                smallest_ratio: path.number("smallest_ratio")?.unwrap_or(DEFAULT_PATH.1),
            })
        }
    })
}
