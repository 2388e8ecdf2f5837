//! Fourier and cosine transforms.

pub(crate) mod butterfly;
mod cosine;
mod dct;
mod fft;
mod grid;
pub(crate) mod plan;
pub(crate) mod strip;
pub(crate) mod tile;
mod windowed_dct;

pub use dct::dct;
pub use fft::fft;
pub use windowed_dct::windowed_dct;
