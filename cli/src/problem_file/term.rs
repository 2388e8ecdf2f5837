//! The `[[term]]` tables.

use anyhow::{Context, Result, ensure};
use ssnal::Term;

use super::keys::Keys;
use super::operator::{self, indices};
use crate::files::Array;

const KEYS: [&str; 9] = [
    "lambda",
    "operator",
    "group_axis",
    "weights",
    "total_variation",
    "spacing",
    "axes",
    "channel_axis",
    "anisotropic",
];

/// A term whose keys are checked and whose files are read. It is told whether to hide its operator's structure.
pub type TermRecipe = Box<dyn FnOnce(bool) -> Result<Term> + Send>;

/// The file's `[[term]]` tables, and the short form `total_variation = λ`.
pub fn read(file: Keys) -> Result<Vec<TermRecipe>> {
    let short = file.number("total_variation")?;
    let mut recipes: Vec<TermRecipe> =
        short.map(|lambda| Box::new(move |_| Ok(Term::total_variation(lambda))) as _).into_iter().collect();
    for keys in file.tables("term")?.unwrap_or_default() {
        let place = format!("term {}", recipes.len() + 1);
        let build = table(keys).with_context(|| place.clone())?;
        recipes.push(Box::new(move |black_box| build(black_box).context(place)));
    }
    Ok(recipes)
}

fn table(keys: Keys) -> Result<TermRecipe> {
    let misplaced = super::known_keys().into_iter().find(|key| keys.has(key) && !KEYS.contains(key));
    ensure!(
        misplaced.is_none(),
        "`{}` belongs to the whole problem; move it above the first table",
        misplaced.unwrap_or("")
    );
    keys.allow(&KEYS)?;
    let (lambda, recipe) = match keys.number("total_variation")? {
        Some(lambda) => {
            ensure!(
                !keys.has("lambda") && !keys.has("operator"),
                "`total_variation` gives both the λ and the operator; remove `lambda` and `operator`"
            );
            (lambda, None)
        }
        None => (keys.need("lambda", Keys::number)?, Some(operator::read(keys)?)),
    };
    let weights = keys.array("weights")?.map(Array::into_real).transpose().context("`weights`")?;
    let axes = keys.has("axes").then(|| indices(keys, "axes")).transpose()?;
    let (group_axis, channel_axis) = (keys.count("group_axis")?, keys.count("channel_axis")?);
    let (spacing, anisotropic) = (keys.numbers("spacing")?, keys.flag("anisotropic")?);
    Ok(Box::new(move |black_box| {
        let mut term = match recipe.map(|build| build()).transpose()? {
            Some(operator) => Term::new(if black_box { operator.black_box() } else { operator }, lambda),
            None => Term::total_variation(lambda),
        };
        term = weights.iter().fold(term.anisotropic(anisotropic), Term::weights);
        term = group_axis.into_iter().fold(term, Term::group_axis);
        term = channel_axis.into_iter().fold(term, Term::channel_axis);
        term = spacing.as_deref().into_iter().fold(term, Term::spacing);
        Ok(axes.as_deref().into_iter().fold(term, Term::axes))
    }))
}
