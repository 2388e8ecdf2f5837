//! Where a reader puts the values that it decodes.

use anyhow::Result;

use crate::files::pages::reserve;
use crate::files::{Array, Disk, Spill};

pub enum Sink {
    Memory(Vec<f64>),
    Spool(Disk),
}

impl Sink {
    /// For an array of this shape and stored type, whose header has been found sound.
    pub fn new(spill: Option<&Spill>, shape: &[usize], dtype: &str) -> Result<Self> {
        let (len, folder) = Spill::judge(spill, shape)?;
        let Some(folder) = folder else {
            let mut values = Vec::new();
            reserve(&mut values, len);
            return Ok(Self::Memory(values));
        };
        let fits_a_single =
            ["8", "16", "bool", "float32"].iter().any(|end| dtype.ends_with(end)) && dtype != "float128";
        Ok(Self::Spool(Disk::spool(folder, fits_a_single, shape, 0..shape.len())?))
    }

    /// `at` is the row-major index of the first of the values.
    pub fn put(&mut self, at: usize, values: &[f64]) -> Result<()> {
        match self {
            Self::Spool(disk) => return disk.put(at, values),
            Self::Memory(all) if at == all.len() => all.extend(values),
            Self::Memory(all) => {
                all.resize(all.len().max(at + values.len()), 0.0);
                all[at..][..values.len()].copy_from_slice(values);
            }
        }
        Ok(())
    }

    /// `array` with these values.
    pub fn fill(self, array: Array) -> Array {
        match self {
            Self::Memory(values) => Array { values, ..array },
            Self::Spool(disk) => Array { values: Vec::new(), on_disk: Some(disk.into()), ..array },
        }
    }
}
