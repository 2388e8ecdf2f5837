//! Fourier, cosine and Walsh–Hadamard transforms.

pub(crate) mod butterfly;
mod cosine;
mod dct;
mod fft;
mod grid;
mod hadamard;
pub(crate) mod padded;
pub(crate) mod plan;
mod stft;
pub(crate) mod strip;
pub(crate) mod tile;
mod windowed_dct;

pub use dct::dct;
pub use fft::{fft, fft_along};
pub use hadamard::hadamard;
pub use stft::stft;
pub use windowed_dct::windowed_dct;
