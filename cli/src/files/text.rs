//! The one place where bytes become text.

use anyhow::{Result, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Bytes looked at to recognise UTF-16 that has no byte-order mark.
const SAMPLE: usize = 256;

/// Decodes UTF-8, UTF-16 or UTF-32, else Windows-1252, and ends every line with `\n`.
///
/// Digits and punctuation are the same in all legacy code pages, so a wrong guess between those can
/// change a name but never a number.
pub fn decode_text(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, rest @ ..] => utf32(rest, u32::from_be_bytes),
        _ => unmarked_encoding(bytes).decode(bytes).0.into_owned(),
    };
    // DOS ends a file with Ctrl-Z, and some loggers pad it with zeros.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    ensure!(
        !text.bytes().any(|byte| byte < b'\t'),
        "this is neither text nor a known format (.npy, .npz, MATLAB, HDF5, FITS, TIFF, PNG, JPEG, WAV); \
         convert it to one"
    );
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// The encoding to use unless a byte-order mark says otherwise.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let (pairs, _) = bytes[..bytes.len().min(SAMPLE)].as_chunks::<2>();
    let mostly_zero = |half: usize| 2 * pairs.iter().filter(|pair| pair[half] == 0).count() > pairs.len();
    match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let units = bytes.as_chunks().0.iter();
    units.map(|&bytes| char::from_u32(unit(bytes)).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}
