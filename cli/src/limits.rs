//! The bounds on what the command accepts. `docs/file-formats.md` lists them for users.

use anyhow::{Result, bail, ensure};

/// Values in one array: 8 GiB as `f64`, and a solve holds many such vectors.
pub const MAX_VALUES: usize = 1 << 30;
/// Values in an array that stays on disk.
const MAX_VALUES_ON_DISK: usize = isize::MAX as usize >> 16;
/// Axes of one array, as in NumPy 1.
pub const MAX_AXES: usize = 32;
/// Levels of `parts` within `parts`, and of lists within lists, in a problem file; and of groups in HDF5.
pub const MAX_NESTING: usize = 32;
/// Bytes of a problem file. Large arrays belong in files of their own.
pub const MAX_PROBLEM_BYTES: u64 = 16 << 20;
/// Bytes of an array file.
pub const MAX_FILE_BYTES: u64 = 16 << 30;
/// Worker threads.
pub const MAX_THREADS: u16 = 1024;
/// How far compressed data can expand: Deflate reaches 1032 and LZW about 1400.
pub const MAX_EXPANSION: usize = 2048;

/// The number of values in `shape`, if that is within the limits.
pub fn checked_len(shape: &[usize]) -> Result<usize> {
    len_within(shape, MAX_VALUES)
}

/// The same for an array that is not loaded.
pub fn checked_len_on_disk(shape: &[usize]) -> Result<usize> {
    len_within(shape, MAX_VALUES_ON_DISK)
}

fn len_within(shape: &[usize], most: usize) -> Result<usize> {
    ensure!(shape.len() <= MAX_AXES, "{} axes are more than the limit of {MAX_AXES}", shape.len());
    ensure!(!shape.contains(&0), "the shape {shape:?} holds no values");
    match shape.iter().try_fold(1_usize, |len, &axis| len.checked_mul(axis)) {
        Some(len) if len <= most => Ok(len),
        _ => bail!("the shape {shape:?} is over the limit of {most} values; crop or split the data"),
    }
}

/// Refuses a header that promises more bytes than the file can supply.
pub fn check_claim(claimed: usize, available: usize) -> Result<()> {
    ensure!(
        claimed <= available,
        "the header claims {claimed} bytes of data and the file can hold at most {available}: \
         it is cut short or damaged, so copy or save it again"
    );
    Ok(())
}
