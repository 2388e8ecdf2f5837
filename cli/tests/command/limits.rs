//! Files that claim too much are refused before memory is spent on them.

use std::io::Write;

use crate::support::{Folder, IDENTITY, npy};

/// A little-endian TIFF with one square 8-bit page in one strip of 8 bytes.
fn tiff(side: u32, compression: u32, next_page: u32) -> Vec<u8> {
    let tags = [(256_u32, side), (257, side), (258, 8), (259, compression), (262, 1), (273, 0), (279, 8)];
    let words = tags.iter().flat_map(|&(tag, value)| [tag | 4 << 16, 1, value]).chain([next_page]);
    b"II*\0\x08\0\0\0\x07\0".iter().copied().chain(words.flat_map(u32::to_le_bytes)).collect()
}

fn png(side: u32) -> Vec<u8> {
    let mut bytes = Vec::new();
    png::Encoder::new(&mut bytes, side, side)
        .write_header()
        .unwrap()
        .write_chunk(png::chunk::IDAT, &[0; 8])
        .unwrap();
    bytes
}

#[test]
fn a_header_cannot_claim_more_than_its_file_holds() {
    let mat = [&[b' '; 124][..], b"\0\x01IM\x0e\0\0\0\xff\xff\xff\x7f"].concat();
    let wav =
        b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\x01\0\x01\0\x01\0\0\0\x02\0\0\0\x02\0\x10\0data\0\0\0\x70".to_vec();
    let sparse = b"%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n1 1 1\n".to_vec();
    let dense = b"%%MatrixMarket matrix array real general\n30000 30000\n1\n".to_vec();
    for content in [
        npy("<f8", "30000, 30000", &[0; 8]),
        tiff(30000, 1, 0),
        tiff(30000, 8, 0),
        png(30000),
        mat,
        wav,
        sparse,
        dense,
    ] {
        Folder::new().write("f", content).refuses("inspect f", "claims");
    }
}

#[test]
fn sizes_over_the_limit_are_refused() {
    let overflowing = npy("<f8", "4294967296, 4294967296", &[]);
    for content in
        [overflowing, npy("|u1", &"1, ".repeat(40), &[0]), tiff(1 << 31, 1, 0), b"1 99999999999:1\n".to_vec()]
    {
        Folder::new().write("f", content).refuses("inspect f", "limit");
    }
}

#[test]
fn a_circle_of_tiff_pages_ends() {
    let folder = Folder::new();
    assert_eq!(folder.write("f", tiff(2, 1, 0)).report("inspect f")["sum"], f64::from(b'I' + b'I' + b'*'));
    folder.write("f", tiff(2, 1, 8)).refuses("inspect f", "damaged");
}

#[test]
fn a_problem_file_has_bounded_depth_and_size() {
    let nested = |depth| {
        "{ kind = 'product', parts = [".repeat(depth)
            + "{ kind = 'identity', shape = [1] }"
            + &"] }".repeat(depth)
    };
    let folder = Folder::new();
    for (rest, wanted) in [
        (format!("operator = [{}]", nested(34)), "nested deeper"),
        (format!("operator = [{}]", nested(100_000)), "nested deeper"),
        (format!("x0 = {}1{}\n{IDENTITY}", "[".repeat(100_000), "]".repeat(100_000)), "nested deeper"),
        ("operator = { kind = 'dct', shape = [1000000, 1000000] }".into(), "limit"),
        ("operator = { kind = 'polynomial', values = [[1, 2]], degree = 1000000 }".into(), "limit"),
    ] {
        folder
            .write("p.toml", format!("data = [1]\nlambda = 1\n{rest}"))
            .refuses("solve p.toml -o x.npy", wanted);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_decompression_bomb_is_an_error_under_a_memory_cap() {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    archive.start_file("a.npy", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(&npy("|u1", "40000000,", &vec![0; 40_000_000])).unwrap();
    let folder = Folder::new();
    folder.write("a.npz", archive.finish().unwrap().into_inner());
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", "ulimit -v 200000 && exec \"$0\" inspect \"$1\"", crate::support::BINARY]);
    let output = shell.arg(folder.path("a.npz")).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(crate::support::errors(&output).contains("out of memory"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_large_file_past_the_limits_is_refused_from_its_header() {
    let cards = ["SIMPLE  = T", "BITPIX  = 8", "NAXIS   = 2", "NAXIS1  = 40000", "NAXIS2  = 40000", "END"];
    let fits = format!("{:2880}", cards.map(|card| format!("{card:80}")).concat());
    let wav = b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\x01\0\x01\0\x01\0\0\0\x01\0\0\0\x01\0\x08\0data\0\0\0\x50";
    for header in [tiff(40000, 1, 0), png(40000), fits.into(), wav.into()] {
        let folder = Folder::new();
        let file = std::fs::File::options().write(true).open(folder.write("f", header).path("f")).unwrap();
        file.set_len(2880 + 40000 * 40000).unwrap();
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", "ulimit -v 200000 && exec \"$0\" inspect \"$1\"", crate::support::BINARY]);
        let errors = crate::support::errors(&shell.arg(folder.path("f")).output().unwrap());
        assert!(errors.contains("over the limit"), "{errors}");
    }
}
