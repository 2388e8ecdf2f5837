//! FITS images, plain or tile-compressed, in any extension.

use anyhow::{Context, Result, bail, ensure};
use fitsio_pure::hdu::{Hdu, HduInfo, parse_fits_headers};
use fitsio_pure::image::{extract_bscale_bzero, read_image_physical};
use fitsio_pure::value::Value;
use fitsio_pure::{BLOCK_SIZE, Error};

use super::source::Source;
use crate::files::metadata::{Card, FitsHeader};
use crate::files::{Array, Selection, UNNAMED_AXIS};
use crate::limits::checked_len;

pub const MAGIC: &[u8] = b"SIMPLE  =";
const DAMAGED: &str = "the FITS file is cut short or damaged";
/// Keywords, less their digits, that describe how values are stored and are untrue of a result.
const STORAGE: &str = "SIMPLE XTENSION BITPIX NAXIS EXTEND NEXTEND INHERIT PCOUNT GCOUNT BSCALE BZERO BLANK \
                       DATAMIN DATAMAX CHECKSUM DATASUM";
/// The same for a tile-compressed image (FITS Standard 4.0, section 10.1).
const TILING: &str = "TFIELDS TTYPE TFORM TUNIT THEAP ZIMAGE ZCMPTYPE ZBITPIX ZNAXIS ZTILE ZNAME ZVAL ZMASKCMP \
                      ZQUANTIZ ZDITHER ZSIMPLE ZTENSION ZEXTEND ZBLOCKED ZPCOUNT ZGCOUNT ZHECKSUM ZDATASUM \
                      ZBLANK ZSCALE ZZERO";
/// The extensions in which world coordinates keep their lookup tables.
const COORDINATE_TABLES: [&str; 3] = ["WCSDVARR", "D2IMARR", "WCS-TAB"];
/// The types of axis along which nothing is blurred.
const SPECTRAL: [&str; 11] =
    ["FREQ", "ENER", "WAVN", "VRAD", "WAVE", "VOPT", "ZOPT", "AWAV", "VELO", "FELO", "STOKES"];

pub fn read(mut source: Source, selection: &Selection) -> Result<Array> {
    let headers = parse_fits_headers(source.len, |offset, block| {
        let bytes = source.bytes_at(offset, block.len()).map_err(|_| Error::UnexpectedEof)?;
        block.iter_mut().zip(bytes).for_each(|(to, from)| *to = printable(from));
        Ok(())
    });
    let units = headers.context(DAMAGED)?.hdus;
    let (index, note) = choose(&units, selection)?;
    let unit = &units[index];
    let (bitpix, shape) = image(unit).context(DAMAGED)?;
    let len = checked_len(&shape)?;

    let data = source.bytes_at(unit.data_start, unit.data_len)?;
    let values = read_image_physical(&data, &Hdu { data_start: 0, ..unit.clone() }).context(DAMAGED)?;
    ensure!(values.len() == len, DAMAGED);
    let missing = values.iter().filter(|value| value.is_nan()).count();
    let notes = note.into_iter().chain((missing > 0).then(|| format!("pixels marked as missing: {missing}")));
    let array = Array { notes: notes.collect(), dtype: dtype(unit, bitpix), ..Array::real(shape, values) };
    Ok(Array { axes: axes(unit, &array.shape), fits: header(&mut source, &units, index)?, ..array })
}

/// Cameras write degree signs and the like, which the standard forbids in a header.
fn printable(byte: u8) -> u8 {
    if byte.is_ascii_graphic() { byte } else { b' ' }
}

/// The stored type and the shape, slowest axis first, of a unit that holds an image.
fn image(unit: &Hdu) -> Option<(i64, Vec<usize>)> {
    let (HduInfo::Primary { bitpix, naxes }
    | HduInfo::Image { bitpix, naxes }
    | HduInfo::CompressedImage { zbitpix: bitpix, znaxes: naxes, .. }) = &unit.info
    else {
        return None;
    };
    (!naxes.is_empty() && !naxes.contains(&0)).then(|| (*bitpix, naxes.iter().rev().copied().collect()))
}

fn value<'a>(unit: &'a Hdu, keyword: &str) -> Option<&'a Value> {
    unit.cards.iter().find(|card| card.keyword_str() == keyword)?.value.as_ref()
}

fn text<'a>(unit: &'a Hdu, keyword: &str) -> &'a str {
    if let Some(Value::String(text)) = value(unit, keyword) { text.trim() } else { "" }
}

fn is_coordinate_table(unit: &Hdu) -> bool {
    COORDINATE_TABLES.contains(&text(unit, "EXTNAME"))
}

/// The unit that the user names by its number, by `EXTNAME` or as `SCI,2`. Else it is the primary or only image.
fn choose(units: &[Hdu], selection: &Selection) -> Result<(usize, Option<String>)> {
    let images: Vec<usize> = (0..units.len())
        .filter(|&index| image(&units[index]).is_some() && !is_coordinate_table(&units[index]))
        .collect();
    if images.is_empty() {
        ensure!(units.len() > 1, "the FITS file holds no image, or is damaged after its first header");
        bail!(
            "the FITS file holds tables and no image; save a column as CSV, as with `astropy.table.Table.read`"
        );
    }
    let versioned = |index: usize| match value(&units[index], "EXTVER") {
        Some(Value::Integer(version)) => format!("{},{version}", text(&units[index], "EXTNAME")),
        _ => format!("{},1", text(&units[index], "EXTNAME")),
    };
    let aliases = |index: usize| [text(&units[index], "EXTNAME").into(), versioned(index), index.to_string()];
    let called = |name: &str| -> Vec<usize> {
        let has_name = |&index: &usize| aliases(index).iter().any(|alias| alias.eq_ignore_ascii_case(name));
        images.iter().copied().filter(has_name).collect()
    };
    if let Some(&[index]) = selection.variable.as_deref().map(called).as_deref() {
        return Ok((index, None));
    }
    let name = |&index: &usize| {
        let unique =
            |alias: &String| !alias.is_empty() && !alias.starts_with(',') && called(alias).len() == 1;
        aliases(index).into_iter().find(unique).unwrap_or(index.to_string())
    };
    let names: Vec<String> = images.iter().map(name).collect();
    if let (None, [0, _, ..]) = (&selection.variable, &images[..]) {
        let remedy = selection.remedy("variable", &names[1]);
        return Ok((0, Some(format!("the primary image was read; {remedy} reads an extension"))));
    }
    Ok((images[selection.choose_variable(&names)?], None))
}

/// The type of the physical values. Unsigned integers are stored with an offset.
fn dtype(unit: &Hdu, bitpix: i64) -> &'static str {
    match (bitpix, extract_bscale_bzero(&unit.cards)) {
        (8, (1.0, 0.0)) => "uint8",
        (8, (1.0, -128.0)) => "int8",
        (16, (1.0, 0.0)) => "int16",
        (16, (1.0, 32768.0)) => "uint16",
        (32, (1.0, 0.0)) => "int32",
        (32, (1.0, 2147483648.0)) => "uint32",
        (64, (1.0, 0.0)) => "int64",
        (-32, _) => "float32",
        _ => "float64",
    }
}

/// The first two axes of FITS are the picture's, unless their types say otherwise of a cube.
fn axes(unit: &Hdu, shape: &[usize]) -> String {
    let (mut axes, mut space) = (String::new(), "XY".chars());
    for (number, &length) in (1..).zip(shape.iter().rev()) {
        let kind = if shape.len() > 2 { text(unit, &format!("CTYPE{number}")) } else { "" };
        let letter = match kind {
            _ if length == 1 && shape.len() > 2 => UNNAMED_AXIS,
            "TIME" | "UTC" | "TAI" | "TT" => 'T',
            _ if SPECTRAL.iter().any(|spectral| kind.starts_with(spectral)) => 'C',
            _ => space.next().unwrap_or(UNNAMED_AXIS),
        };
        axes.insert(0, if axes.contains(letter) { UNNAMED_AXIS } else { letter });
    }
    // A spectrum with no extent on the sky is a trace.
    if axes.contains('X') { axes } else { axes.replacen('C', "X", 1) }
}

/// The cards of a unit, then those that it inherits from the primary header.
fn header(source: &mut Source, units: &[Hdu], index: usize) -> Result<FitsHeader> {
    let mut cards = kept_cards(source, &units[index])?;
    let inherits = match value(&units[index], "INHERIT") {
        Some(Value::Logical(inherits)) => *inherits,
        _ => image(&units[0]).is_none(),
    };
    if index > 0 && inherits {
        let (own, mut overridden) = (cards.len(), false);
        for card in kept_cards(source, &units[0])? {
            // A long text goes on in `CONTINUE` cards, which share the fate of their first.
            if keyword(&card) != "CONTINUE" {
                overridden = card[8] == b'=' && cards[..own].iter().any(|other| other[..8] == card[..8]);
            }
            cards.extend((!overridden && keyword(&card) != "EXTNAME").then_some(card));
        }
    }
    let mut extensions = Vec::new();
    for table in units[1..].iter().filter(|unit| is_coordinate_table(unit)) {
        extensions.extend(
            source.bytes_at(table.header_start, table.data_start + table.data_len - table.header_start)?,
        );
        extensions.resize(extensions.len().next_multiple_of(BLOCK_SIZE), 0);
    }
    Ok(FitsHeader { cards, extensions })
}

fn keyword(card: &Card) -> &str {
    str::from_utf8(&card[..8]).unwrap_or("").trim_end()
}

fn kept_cards(source: &mut Source, unit: &Hdu) -> Result<Vec<Card>> {
    let bytes = source.bytes_at(unit.header_start, unit.data_start - unit.header_start)?;
    let tiling = if matches!(unit.info, HduInfo::CompressedImage { .. }) { TILING } else { "" };
    let is_kept = |card: &Card| {
        let stem = keyword(card).trim_end_matches(|letter: char| letter.is_ascii_digit());
        !STORAGE.split_whitespace().chain(tiling.split_whitespace()).any(|dropped| dropped == stem)
            && !card.starts_with(b"EXTNAME = 'COMPRESSED_IMAGE'")
    };
    let cards = bytes.as_chunks().0.iter().map(|card: &Card| card.map(printable));
    Ok(cards.take_while(|card| keyword(card) != "END").filter(is_kept).collect())
}
