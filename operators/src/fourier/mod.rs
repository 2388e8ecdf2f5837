//! Fourier and cosine transforms.

pub(crate) mod axis;
mod cosine;
mod dct;
mod fft;
pub(crate) mod plan;
mod windowed_dct;

pub use dct::dct;
pub use fft::fft;
pub use windowed_dct::windowed_dct;
