//! Binary numbers of any width and byte order, widened to `f64`.

use std::io::Read;

use anyhow::{Context, Result};

use crate::files::pages::reserve;

/// Values decoded at a time, so that a compressed stream is never held whole.
const BLOCK: usize = 1 << 13;
/// Integers from here on are not all exact in an `f64`.
const EXACT_INTEGERS: f64 = (1_u64 << 53) as f64;

/// Appends the numbers in some bytes to a list.
type Decoder = fn(&[u8], &mut Vec<f64>);

/// How one number is stored.
#[derive(Clone, Copy, Debug)]
pub struct Stored {
    /// The NumPy name.
    pub name: &'static str,
    pub size: usize,
    big_endian: bool,
    from_little_endian: Decoder,
}

macro_rules! decoder {
    ($convert:expr) => {
        |bytes, values| values.extend(bytes.as_chunks().0.iter().map(|&number| $convert(number) as f64))
    };
}

impl Stored {
    /// The type of NumPy's `kind` (`b`, `i`, `u` or `f`) that is `size` bytes long.
    pub fn new(kind: char, size: usize, big_endian: bool) -> Option<Self> {
        let (name, from_little_endian): (_, Decoder) = match (kind, size) {
            ('b', 1) => ("bool", decoder!(|[byte]: [u8; 1]| byte.min(1))),
            ('i', 1) => ("int8", decoder!(i8::from_le_bytes)),
            ('i', 2) => ("int16", decoder!(i16::from_le_bytes)),
            ('i', 4) => ("int32", decoder!(i32::from_le_bytes)),
            ('i', 8) => ("int64", decoder!(i64::from_le_bytes)),
            ('u', 1) => ("uint8", decoder!(u8::from_le_bytes)),
            ('u', 2) => ("uint16", decoder!(u16::from_le_bytes)),
            ('u', 4) => ("uint32", decoder!(u32::from_le_bytes)),
            ('u', 8) => ("uint64", decoder!(u64::from_le_bytes)),
            ('f', 2) => ("float16", decoder!(|bytes| half::f16::from_le_bytes(bytes).to_f32())),
            ('f', 4) => ("float32", decoder!(f32::from_le_bytes)),
            ('f', 8) => ("float64", decoder!(f64::from_le_bytes)),
            ('f', 16) => ("float128", decoder!(long_double)),
            _ => return None,
        };
        Some(Self { name, size, big_endian, from_little_endian })
    }

    /// Appends the next `count` numbers of `source` to `values`.
    pub fn read(&self, mut source: impl Read, count: usize, values: &mut Vec<f64>) -> Result<()> {
        reserve(values, count);
        let mut buffer = vec![0; count.min(BLOCK) * self.size];
        for done in (0..count).step_by(BLOCK) {
            let block = &mut buffer[..(count - done).min(BLOCK) * self.size];
            source.read_exact(block).context("the data is cut short or damaged; copy or save it again")?;
            if self.big_endian {
                block.chunks_mut(self.size).for_each(<[u8]>::reverse);
            }
            (self.from_little_endian)(block, values);
        }
        Ok(())
    }

    /// A note for the user if widening to `f64` may have rounded these values.
    pub fn rounding_note(&self, values: &[f64]) -> Option<String> {
        let large = || values.iter().any(|value| value.abs() >= EXACT_INTEGERS);
        (self.size > 8 || self.name.ends_with("int64") && large())
            .then(|| format!("{} values were rounded to float64", self.name))
    }
}

/// C's `long double` as NumPy reads it on this machine: 80-bit extended on x86, else IEEE quadruple.
fn long_double(bytes: [u8; 16]) -> f64 {
    let bits = u128::from_le_bytes(bytes);
    let (head, significand) = if cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        ((bits >> 64) as u16, bits as u64)
    } else {
        ((bits >> 112) as u16, (bits >> 49) as u64 | 1 << 63)
    };
    let magnitude = match i32::from(head & 0x7FFF) {
        0x7FFF if significand << 1 != 0 => f64::NAN,
        exponent => significand as f64 / 2_f64.powi(63) * f64::from(exponent - 16383).exp2(),
    };
    if head >> 15 == 1 { -magnitude } else { magnitude }
}

/// The NumPy name of the complex type made of two `real`.
pub fn complex_name(real: &str) -> &'static str {
    match real {
        "float32" => "complex64",
        "float128" => "complex256",
        _ => "complex128",
    }
}

/// The unsigned samples of `depth` bits (at most 32) in `bytes`, the highest bits first.
pub fn unpack_bits(bytes: &[u8], depth: usize) -> impl Iterator<Item = f64> {
    let (mut bytes, mut window, mut held) = (bytes.iter(), 0_u64, 0);
    std::iter::from_fn(move || {
        while held < depth {
            (window, held) = (window << 8 | u64::from(*bytes.next()?), held + 8);
        }
        held -= depth;
        Some((window >> held & ((1 << depth) - 1)) as f64)
    })
}
