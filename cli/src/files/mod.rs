//! Arrays in files: every format that the command reads and writes.

mod array;
mod disk;
#[cfg(test)]
pub mod fuzz;
mod metadata;
mod pages;
mod read;
mod selection;
#[cfg(test)]
mod tests;
mod text;
mod windows;
mod write;

pub use array::{Array, UNNAMED_AXIS};
use disk::Disk;
pub use disk::{Spill, shape_of};
pub use metadata::{Calibration, Labels};
pub use read::{read_array, read_bytes};
use selection::listed;
pub use selection::{Decimal, Selection, Spelling};
pub use text::decode_text;
pub use windows::at;
pub use write::{ArrayOutput, Output};
