//! Decodes the strips or tiles of one page.
//!
//! The `tiff` crate reads the tags. Its own decoder is not used because it does not return samples as
//! stored: it inverts white-is-zero pages and refuses palette pages, which ImageJ writes for plain
//! measurements with a lookup table, and it fails on some valid LZW tiles.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use tiff::decoder::ChunkType;
use tiff::tags::{ByteOrder, Tag};

use super::Tiff;
use crate::files::read::binary::{Stored, unpack_bits};
use crate::limits::{MAX_EXPANSION, check_claim, checked_len, checked_len_on_disk};

pub const UNCOMPRESSED: u16 = 1;
const LZW: u16 = 5;
const DEFLATE: u16 = 8;
const OLD_DEFLATE: u16 = 32946;
const PACKBITS: u16 = 32773;
const ZSTD: u16 = 50000;
const OLD_ZSTD: u16 = 34926;
/// Zstandard writes 128 KiB of one byte in four.
const ZSTD_EXPANSION: usize = 1 << 15;

/// The bytes of an uncompressed strip that are read at a time.
const BAND: usize = 1 << 20;

const NO_PREDICTOR: u16 = 1;
const HORIZONTAL_PREDICTOR: u16 = 2;
const FLOAT_PREDICTOR: u16 = 3;

/// The size and type that all pages of a stack share.
#[derive(PartialEq)]
pub struct Page {
    pub height: usize,
    pub width: usize,
    pub samples: usize,
    /// Whether each sample has a plane of its own.
    pub planar: bool,
    pub bits: usize,
    /// NumPy's letter for the kind of number.
    kind: char,
    big_endian: bool,
}

/// The first value of a tag whose default is 1.
pub fn setting(tiff: &mut Tiff, tag: Tag) -> Result<u16> {
    Ok(tiff.find_tag_unsigned_vec(tag)?.and_then(|values| values.first().copied()).unwrap_or(1))
}

impl Page {
    pub fn current(tiff: &mut Tiff) -> Result<Self> {
        let (width, height) = tiff.dimensions()?;
        let bits = setting(tiff, Tag::BitsPerSample)?.into();
        let kind = match (setting(tiff, Tag::SampleFormat)?, bits) {
            (1, 1) => 'b',
            (1, 2..=32 | 64) => 'u',
            (2, 8..=32 | 64) => 'i',
            (3, 16 | 32 | 64) => 'f',
            (format, _) => bail!("{bits}-bit samples of format {format} are not read; save as 16 or 32-bit"),
        };
        let page = Self {
            height: height as usize,
            width: width as usize,
            samples: setting(tiff, Tag::SamplesPerPixel)?.into(),
            planar: setting(tiff, Tag::PlanarConfiguration)? == 2,
            bits,
            kind,
            big_endian: tiff.byte_order() == ByteOrder::BigEndian,
        };
        checked_len_on_disk(&[page.height, page.width, page.samples])?;
        Ok(page)
    }

    /// The narrowest whole type that holds a sample.
    pub fn stored(&self) -> Result<Stored> {
        Stored::new(self.kind, self.bits.div_ceil(8).next_power_of_two(), self.big_endian)
            .context("unknown sample type")
    }

    /// The fewest bytes of the file that the current page can take.
    pub fn least_size(&self, tiff: &mut Tiff) -> Result<usize> {
        let chunks = Chunks::current(tiff, self)?;
        let mut least = 0;
        for (index, &(_, length)) in chunks.places.iter().enumerate() {
            let decoded = chunks.rows(index, self) * chunks.row_bytes;
            let expansion = match chunks.compression {
                UNCOMPRESSED => 1,
                ZSTD | OLD_ZSTD => ZSTD_EXPANSION,
                _ => MAX_EXPANSION,
            };
            check_claim(decoded, length.saturating_mul(expansion))?;
            least += decoded.div_ceil(expansion);
        }
        Ok(least)
    }

    /// Gives `put` the samples of the current page, which has this `number` from 0, and their place in it.
    pub fn decode(
        &self,
        tiff: &mut Tiff,
        number: usize,
        put: &mut dyn FnMut(usize, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let damaged = || format!("page {} is damaged", number + 1);
        let chunks = Chunks::current(tiff, self).with_context(damaged)?;
        let (mut buffer, mut samples) = (Vec::new(), Vec::new());
        for (index, &(offset, length)) in chunks.places.iter().enumerate() {
            let (plane, top, left) = chunks.corner(index, self);
            let (rows, used) = (chunks.rows(index, self), chunks.width.min(self.width - left) * chunks.depth);
            // One uncompressed strip may hold a page that is larger than memory.
            let band =
                if chunks.compression == UNCOMPRESSED { BAND.div_ceil(chunks.row_bytes) } else { rows };
            for first in (0..rows).step_by(band) {
                buffer.resize(band.min(rows - first) * chunks.row_bytes, 0);
                let length = if band < rows { buffer.len() } else { length };
                let bytes = tiff.inner().bytes_at(offset + first * chunks.row_bytes, length);
                bytes
                    .and_then(|bytes| decompress(chunks.compression, &bytes, &mut buffer))
                    .with_context(damaged)?;
                for (y, row) in (top + first..).zip(buffer.chunks_mut(chunks.row_bytes)) {
                    self.decode_row(&chunks, row, used, &mut samples).with_context(damaged)?;
                    put(((plane * self.height + y) * self.width + left) * chunks.depth, &mut samples)?;
                }
            }
        }
        Ok(())
    }

    /// Sets `samples` to the first `count` of a row.
    fn decode_row(
        &self,
        chunks: &Chunks,
        row: &mut [u8],
        count: usize,
        samples: &mut Vec<f64>,
    ) -> Result<()> {
        let stored = self.stored()?;
        samples.clear();
        if self.bits == 8 * stored.size {
            self.undo_prediction(chunks, row)?;
            return stored.read(&*row, count, samples);
        }
        ensure!(chunks.predictor == NO_PREDICTOR, "a predictor needs 8, 16, 32 or 64-bit samples");
        samples.extend(self.unpack(row).take(count));
        Ok(())
    }

    /// Integers of an odd width. Only whole bytes follow the file's byte order.
    fn unpack(&self, row: &mut [u8]) -> impl Iterator<Item = f64> {
        if self.bits == 24 && !self.big_endian {
            row.chunks_mut(3).for_each(<[u8]>::reverse);
        }
        let range = 2_f64.powi(self.bits as i32);
        let first_negative = if self.kind == 'i' { range / 2.0 } else { range };
        unpack_bits(row, self.bits)
            .map(move |value| if value >= first_negative { value - range } else { value })
    }

    /// Turns differences from the pixel on the left back into samples, in the file's byte order.
    fn undo_prediction(&self, chunks: &Chunks, row: &mut [u8]) -> Result<()> {
        let size = self.bits / 8;
        // Where a sample keeps its byte of the given significance.
        let byte = |rank: usize| if self.big_endian { size - 1 - rank } else { rank };
        match chunks.predictor {
            NO_PREDICTOR => {}
            HORIZONTAL_PREDICTOR => {
                let stride = size * chunks.depth;
                for sample in (stride..row.len()).step_by(size) {
                    let mut sum = 0;
                    for at in (0..size).map(|rank| sample + byte(rank)) {
                        sum = (sum >> 8) + u16::from(row[at]) + u16::from(row[at - stride]);
                        row[at] = sum as u8;
                    }
                }
            }
            FLOAT_PREDICTOR => {
                // The row holds differences of bytes: all the highest bytes first, then the next.
                let mut planes = row.to_vec();
                for at in chunks.depth..planes.len() {
                    planes[at] = planes[at].wrapping_add(planes[at - chunks.depth]);
                }
                for (rank, plane) in planes.chunks(row.len() / size).rev().enumerate() {
                    row[byte(rank)..].iter_mut().step_by(size).zip(plane).for_each(|(to, from)| *to = *from);
                }
            }
            other => bail!("predictor {other} is not read"),
        }
        Ok(())
    }
}

/// How a page is cut into strips or tiles.
struct Chunks {
    /// The offset and length of each, all inside the file.
    places: Vec<(usize, usize)>,
    width: usize,
    height: usize,
    /// Samples of a pixel that lie together.
    depth: usize,
    row_bytes: usize,
    compression: u16,
    predictor: u16,
}

impl Chunks {
    fn current(tiff: &mut Tiff, page: &Page) -> Result<Self> {
        let (offsets, lengths) = match tiff.get_chunk_type() {
            ChunkType::Strip => (Tag::StripOffsets, Tag::StripByteCounts),
            ChunkType::Tile => (Tag::TileOffsets, Tag::TileByteCounts),
        };
        let mut places = Vec::new();
        for (offset, length) in tiff.get_tag_u64_vec(offsets)?.into_iter().zip(tiff.get_tag_u64_vec(lengths)?)
        {
            check_claim(length as usize, tiff.inner().len.saturating_sub(offset as usize))?;
            places.push((offset as usize, length as usize));
        }
        let compression = setting(tiff, Tag::Compression)?;
        ensure!(
            [UNCOMPRESSED, LZW, DEFLATE, OLD_DEFLATE, PACKBITS, ZSTD, OLD_ZSTD].contains(&compression),
            "TIFF compression {compression} is not read; save with LZW, Deflate, Zstd or none"
        );
        ensure!(setting(tiff, Tag::FillOrder)? == 1, "bytes with their bits reversed are not read");
        let (width, height) = tiff.chunk_dimensions();
        let (width, height) = (width as usize, page.height.min(height as usize));
        let depth = if page.planar { 1 } else { page.samples };
        // A compressed chunk is decoded whole.
        let within_limits = if compression == UNCOMPRESSED { checked_len_on_disk } else { checked_len };
        within_limits(&[height, width, depth])?;
        let expected = page.width.div_ceil(width) * page.height.div_ceil(height) * (page.samples / depth);
        ensure!(
            places.len() == expected,
            "the page has {} strips or tiles and needs {expected}",
            places.len()
        );
        let row_bytes = (width * depth * page.bits).div_ceil(8);
        Ok(Self {
            places,
            width,
            height,
            depth,
            row_bytes,
            compression,
            predictor: setting(tiff, Tag::Predictor)?,
        })
    }

    /// The plane, top row and left column of a chunk.
    fn corner(&self, index: usize, page: &Page) -> (usize, usize, usize) {
        let (across, down) = (page.width.div_ceil(self.width), page.height.div_ceil(self.height));
        (index / (across * down), index / across % down * self.height, index % across * self.width)
    }

    /// The rows of a chunk that lie inside the page.
    fn rows(&self, index: usize, page: &Page) -> usize {
        self.height.min(page.height - self.corner(index, page).1)
    }
}

/// Fills `output` from the start of a compressed chunk.
fn decompress(compression: u16, mut input: &[u8], mut output: &mut [u8]) -> Result<()> {
    const SHORT: &str = "a strip or tile ends early";
    match compression {
        DEFLATE | OLD_DEFLATE => {
            let mut decoder = flate2::bufread::ZlibDecoder::new(input);
            decoder.read_exact(output).context(SHORT)?;
            // Reaching the end of the stream checks its checksum.
            _ = decoder.read(&mut [0])?;
        }
        ZSTD | OLD_ZSTD => {
            ruzstd::decoding::StreamingDecoder::new(input)?.read_exact(output).context(SHORT)?
        }
        LZW => {
            let configuration = weezl::decode::Configuration::with_tiff_size_switch(weezl::BitOrder::Msb, 8);
            let mut decoder = configuration.with_yield_on_full_buffer(true).build();
            while !output.is_empty() {
                let step = decoder.decode_bytes(input, output);
                (input, output) = (&input[step.consumed_in..], &mut output[step.consumed_out..]);
                let moved = step.consumed_in + step.consumed_out > 0;
                ensure!(output.is_empty() || step.status.is_ok() && moved, SHORT);
            }
        }
        PACKBITS => {
            while !output.is_empty() {
                let header = input.split_off_first().context(SHORT)?.cast_signed();
                let count = if header == i8::MIN { 0 } else { usize::from(header.unsigned_abs()) + 1 };
                let run = output.split_off_mut(..count.min(output.len())).context(SHORT)?;
                match header {
                    i8::MIN => {}
                    0.. => input.read_exact(run).context(SHORT)?,
                    _ => run.fill(*input.split_off_first().context(SHORT)?),
                }
            }
        }
        _ => input.read_exact(output).context(SHORT)?,
    }
    Ok(())
}
