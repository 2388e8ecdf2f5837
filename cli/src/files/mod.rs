//! Arrays in files: every format that the command reads and writes.

mod array;
#[cfg(test)]
pub mod fuzz;
mod metadata;
mod pages;
mod read;
mod selection;
#[cfg(test)]
mod tests;
mod text;
mod write;

pub use array::{Array, UNNAMED_AXIS};
pub use metadata::{Calibration, Labels};
pub use read::{read_array, read_bytes};
use selection::listed;
pub use selection::{Decimal, Selection, Spelling};
pub use text::decode_text;
pub use write::{ArrayOutput, Output};
