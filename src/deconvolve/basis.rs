//! What the scene is sparse in.

use std::str::FromStr;

use crate::Error;

/// The wavelet that the name `wavelet` stands for.
const DEFAULT_WAVELET: &str = "sym4";

/// What the scene is sparse in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Basis {
    /// Pixels: for fluorescence, stars and spikes.
    #[default]
    Pixels,
    /// The [`wavelet`](crate::operators::wavelet) of this name: for photographs.
    Wavelet(String),
    /// Cosines: for sound and regular texture.
    Dct,
}

impl FromStr for Basis {
    type Err = Error;

    /// Reads `pixels`, `dct`, `wavelet` (which is `sym4`) or a wavelet's name.
    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "pixels" => Ok(Self::Pixels),
            "dct" => Ok(Self::Dct),
            "wavelet" => Ok(Self::Wavelet(DEFAULT_WAVELET.into())),
            _ if ssnal_operators::wavelet(&[2], name, 1).is_ok() => Ok(Self::Wavelet(name.into())),
            _ => Err(Error::Invalid(format!(
                "unknown basis {name:?}; use pixels, dct, wavelet, or one of haar, db1 to db10 and sym2 to sym10"
            ))),
        }
    }
}
