//! Writes 64-bit floats as the primary image of a FITS file, under the input's header.

use std::io::Write;

use anyhow::Result;
use fitsio_pure::header::format_card;
use fitsio_pure::primary::build_primary_header;
use fitsio_pure::{BLOCK_SIZE, CARD_SIZE};

use crate::files::Array;

const FLOAT64: i64 = -64;

pub fn write(file: &mut impl Write, array: &Array) -> Result<()> {
    let lengths: Vec<usize> = array.shape.iter().rev().copied().collect();
    let card = |text: &str| format!("{text:CARD_SIZE$}").into_bytes();
    let mut header: Vec<u8> = build_primary_header(FLOAT64, &lengths)?.iter().flat_map(format_card).collect();
    if !array.fits.extensions.is_empty() {
        header.extend(card(&format!("EXTEND  = {:>20}", "T")));
    }
    header.extend(array.fits.cards.as_flattened());
    header.extend(card(concat!("HISTORY Values computed by ssnal ", env!("CARGO_PKG_VERSION"))));
    header.extend(card("END"));
    header.resize(header.len().next_multiple_of(BLOCK_SIZE), b' ');
    file.write_all(&header)?;
    array.values.iter().try_for_each(|value| file.write_all(&value.to_be_bytes()))?;
    let length = size_of_val(&array.values[..]);
    file.write_all(&vec![0; length.next_multiple_of(BLOCK_SIZE) - length])?;
    Ok(file.write_all(&array.fits.extensions)?)
}
