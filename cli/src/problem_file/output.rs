//! The keys that say what is written: `output` and `output_part`.

use anyhow::{Context, Result};

use super::keys::{Keys, unknown};
use super::operator::{Recipe, product};

pub const KEYS: &[&str] = &["output", "output_part"];
/// The kinds whose adjoint makes a signal of its coefficients.
const ANALYSES: [&str; 7] =
    ["wavelet", "stationary_wavelet", "dct", "fft", "hadamard", "windowed_dct", "stft"];

/// The real number that stands for a complex one.
#[derive(Clone, Copy)]
pub enum Part {
    Real,
    Magnitude,
}

pub struct Outputs {
    /// Turns x into what is written.
    pub operator: Option<Recipe>,
    pub part: Option<Part>,
    /// The last factor of A, if x is its coefficients. Without `operator`, a preview draws what it gives.
    pub synthesis: Option<Recipe>,
}

impl Outputs {
    pub fn read(file: Keys) -> Result<Self> {
        let operator = file.tables("output")?.map(product).transpose().context("`output`")?;
        let part = match file.text("output_part")? {
            None => None,
            Some("real") => Some(Part::Real),
            Some("magnitude") => Some(Part::Magnitude),
            Some(other) => return Err(unknown("output_part", other, &["real", "magnitude"])),
        };
        let last = file.need("operator", Keys::tables)?.pop().filter(|&last| is_synthesis(last));
        Ok(Self { operator, part, synthesis: last.map(|last| product(vec![last])).transpose()? })
    }
}

/// Whether a table is the adjoint of an analysis, or a dictionary or stack of those and identities.
fn is_synthesis(table: Keys) -> bool {
    let adjoint = table.flag("adjoint").unwrap_or(false);
    match table.text("kind").ok().flatten().unwrap_or_default() {
        "identity" => true,
        "hstack" | "block_diagonal" | "kronecker" => {
            !adjoint && table.tables("parts").ok().flatten().into_iter().flatten().all(is_synthesis)
        }
        kind => adjoint && ANALYSES.contains(&kind),
    }
}
