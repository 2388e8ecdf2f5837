//! A seeded mutation fuzzer: a damaged file may be read or refused, and must never panic.
//!
//! `SSNAL_FUZZ_SECONDS` makes each test run that long. `SSNAL_FUZZ_CORPUS` names a folder of further
//! samples, which the `corpus` test mutates.

use std::io::{Cursor, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use super::read::parse_array;
use super::{Array, ArrayOutput, Decimal, Selection};

const QUICK_ROUNDS: u64 = 3000;
const OPTION_SETS: usize = 4;
const TOKENS: &[&str] = &[
    "\n",
    ",",
    ";",
    "\t",
    "\"",
    " ",
    ":",
    "-",
    ".",
    "e",
    "#",
    "%",
    "0",
    "nan",
    "é",
    "−",
    "sep=",
    "[",
    "]",
    "{",
    "}",
    "=",
    "4294967296",
    "18446744073709551615",
    "1e999",
    "\0\0\0\0",
];

fn mutate(bytes: &mut Vec<u8>, random: &mut fastrand::Rng) {
    let at = random.usize(..=bytes.len());
    let end = (at + random.usize(1..=8)).min(bytes.len());
    match random.u8(..10) {
        0 => bytes.truncate(at),
        1 => _ = bytes.drain(at..end),
        2 | 3 => _ = bytes.splice(at..at, TOKENS[random.usize(..TOKENS.len())].bytes()),
        4 => _ = bytes.splice(at..at, bytes[random.usize(..=at)..at].to_vec()),
        5 => bytes[at..end].fill([0, 0x7F, 0xFF][random.usize(..3)]),
        6 => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte = random.u8(..20)),
        7 => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte = random.u8(b'0'..=b'9')),
        _ => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
    }
}

/// Feeds `accepts` the samples, which it must accept, and then mutations of them.
pub fn fuzz(samples: &[Vec<u8>], accepts: impl Fn(&[u8]) -> bool) {
    assert!(samples.iter().all(|sample| accepts(sample)), "an intact sample was refused");
    let seconds = std::env::var("SSNAL_FUZZ_SECONDS").map_or(0, |text| text.parse().unwrap());
    let deadline = Instant::now() + Duration::from_secs(seconds);
    let rounds = (0..).take_while(|&round| round < QUICK_ROUNDS || Instant::now() < deadline);
    let count = rounds.inspect(|&round| {
        let mut random = fastrand::Rng::with_seed(round);
        let mut bytes = samples[random.usize(..samples.len())].clone();
        (0..random.u8(1..=4)).for_each(|_| mutate(&mut bytes, &mut random));
        let outcome = catch_unwind(AssertUnwindSafe(|| accepts(&bytes)));
        assert!(outcome.is_ok(), "round {round} panicked on b\"{}\"", bytes.escape_ascii());
    });
    println!("{} inputs", count.count());
}

/// Reading options, most of them left out, that a mutated file may or may not suit.
fn options(random: &mut fastrand::Rng) -> Selection {
    const COLUMNS: [&str; 12] = ["1", "2", "3", "9", "0", "1-2", "2-1", "a", "b", "t", "a;b", ""];
    const VARIABLES: [&str; 10] = ["a", "a.a", "a.", "0", "1", "2", "all", "SCI", "targets", ""];
    let mut rarely = |choices: &[&str]| {
        random.choice(choices).filter(|_| random.u8(..3) == 0).map(|&choice| choice.to_owned())
    };
    Selection {
        variable: rarely(&VARIABLES),
        column: rarely(&COLUMNS).into_iter().chain(rarely(&COLUMNS)).collect(),
        axes: rarely(&["X", "YX", "zyx", "é"]).filter(|_| random.bool()),
        decimal: [Decimal::Point, Decimal::Comma].get(random.usize(..8)).copied(),
        fill: (random.u8(..4) == 0).then_some(0.0),
        skip_lines: Some(random.usize(..16)).filter(|&lines| lines < 4),
        ..Selection::default()
    }
}

/// Reads each input with no options, and with a few sets of them.
fn fuzz_reader(samples: &[Vec<u8>]) {
    let reads = |bytes: &[u8], selection: &Selection| {
        let Ok(mut array) = parse_array(bytes, selection) else { return false };
        array.take_axis_column();
        let count = array.positions.as_ref().map_or_else(|| array.shape.iter().product(), Vec::len);
        assert_eq!(array.values.len(), count * array.parts());
        assert_eq!(array.axes.len(), array.shape.len());
        true
    };
    fuzz(samples, |bytes| {
        let seed = bytes.iter().fold(0_u64, |seed, &byte| seed.wrapping_mul(31).wrapping_add(byte.into()));
        let mut random = fastrand::Rng::with_seed(seed);
        (0..OPTION_SETS).for_each(|_| _ = reads(bytes, &options(&mut random)));
        reads(bytes, &Selection::default())
    });
}

fn written(name: &str, shape: &[usize]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    let mut array = Array::real(shape.into(), (0..shape.iter().product()).map(|k: usize| k as f64).collect());
    (array.format, array.calibration.interval, array.calibration.x) = ("wav", Some(0.125), Some(0.5));
    ArrayOutput::prepare(&path, &[]).unwrap().write(&array).unwrap();
    std::fs::read(path).unwrap()
}

#[test]
fn npy_and_npz() {
    let npy = written("a.npy", &[2, 3]);
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("a.npy", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(&npy).unwrap();
    let fortran =
        b"\x93NUMPY\x01\x00\x34\x00{'descr':'>c8','fortran_order':True,'shape':(1,2,)}\n0123456789abcdef";
    fuzz_reader(&[npy, fortran.into(), archive.finish().unwrap().into_inner()]);
}

#[test]
fn mat() {
    let field =
        |kind: u32, words: &[u32]| [&[kind, 4 * words.len() as u32], words, &[0][..words.len() % 2]].concat();
    let name = vec![1 << 16 | 1, u32::from(b'a')];
    let dense =
        [field(6, &[6 | 1 << 11, 0]), field(5, &[1, 2]), name.clone(), field(5, &[1, 2]), field(5, &[3, 4])];
    let sparse = [
        field(6, &[5, 2]),
        field(5, &[2, 2]),
        name,
        field(5, &[0, 1]),
        field(5, &[0, 1, 2]),
        field(5, &[7, 8]),
    ];
    let element = |fields: &[Vec<u32>]| {
        field(14, &fields.concat()).iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>()
    };
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(&element(&dense)).unwrap();
    let packed = encoder.finish().unwrap();
    let packed = [&15_u32.to_le_bytes()[..], &(packed.len() as u32).to_le_bytes(), &packed].concat();
    fuzz_reader(
        &[element(&dense), element(&sparse), packed]
            .map(|body| [&[b' '; 124][..], b"\0\x01IM", &body].concat()),
    );
}

#[test]
fn tiff() {
    let mut described = Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new_big(&mut described)
        .unwrap()
        .with_compression(tiff::encoder::Compression::Packbits);
    let mut image = encoder.new_image::<tiff::encoder::colortype::RGB16>(2, 2).unwrap();
    let ome = r#"<OME><Pixels DimensionOrder="XYCZT" SizeC="3" SizeZ="1" SizeT="1"><TiffData IFD="0"/></Pixels></OME>"#;
    image.encoder().write_tag(tiff::tags::Tag::ImageDescription, ome).unwrap();
    image.write_data(&[7; 12]).unwrap();
    fuzz_reader(&[written("a.tif", &[2, 2, 3]), described.into_inner()]);
}

#[test]
fn fits() {
    fuzz_reader(&[written("a.fits", &[2, 1, 3])]);
}

#[test]
fn png_and_wav() {
    let mut image = Vec::new();
    let mut encoder = png::Encoder::new(&mut image, 3, 2);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_depth(png::BitDepth::Two);
    encoder.set_palette(&[1, 2, 3, 4, 5, 6][..]);
    encoder.write_header().unwrap().write_image_data(&[0x44, 0x10]).unwrap();
    fuzz_reader(&[image, written("a.wav", &[3, 2])]);
}

#[test]
fn tables() {
    let samples = [
        "Title\n\nt;\"a;b\"\n0,5;1.234,5\n1;2\n",
        "# a b\n1 2\n3e2 4\n",
        "a,b\n1,2\n3,4\n",
        "Gain,2\n[Run]\nt,\"a\nb\",b\ns,mV,\n0.5,1,\n1.5,2,\n\n2.5,3,\nEnd\n",
        "t,a\n10:00,1\n10:01,2\n",
        "x\n1.5\n2\n",
        "1\t2\n3\t4",
    ];
    fuzz_reader(&samples.map(Vec::from));
}

#[test]
fn matrix_market_and_libsvm() {
    let samples = [
        "%%MatrixMarket matrix coordinate complex hermitian\n3 3 2\n1 1 1 0\n3 2 -4 1\n",
        "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
        "1.5 qid:1 1:2.5 3:4 # remark\n-1 2:0.5\n",
    ];
    fuzz_reader(&samples.map(Vec::from));
}

#[test]
#[ignore = "needs SSNAL_FUZZ_CORPUS"]
fn corpus() {
    let files = std::fs::read_dir(std::env::var("SSNAL_FUZZ_CORPUS").unwrap()).unwrap();
    fuzz_reader(&files.map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect::<Vec<_>>());
}
