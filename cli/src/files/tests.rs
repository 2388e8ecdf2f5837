//! Corners of the binary formats, on files built byte by byte.

use std::io::Cursor;

use ndarray::{ArrayD, ShapeBuilder};
use tiff::encoder::{TiffEncoder, colortype::Gray8};
use tiff::tags::Tag;

use super::read::parse_array;
use super::{Array, Selection};

fn parse(bytes: &[u8]) -> Array {
    parse_array(bytes, &Selection::default()).unwrap()
}

#[test]
fn column_major_values_are_reordered() {
    for shape in [&[5][..], &[1, 4], &[11, 19], &[3, 1, 4, 5, 9]] {
        let stored: Vec<f64> = (0..shape.iter().product()).map(|k: usize| k as f64).collect();
        let expected = ArrayD::from_shape_vec(shape.f(), stored.clone()).unwrap();
        let pairs = stored.iter().flat_map(|&value| [value, -value]).collect();
        assert!(Array::real(shape.into(), stored).into_row_major().values.iter().eq(&expected));
        let complex = Array { complex: true, ..Array::real(shape.into(), pairs) }.into_row_major();
        assert!(complex.numbers().map(|z| (z.re, z.im)).eq(expected.iter().map(|&value| (value, -value))));
    }
}

#[test]
fn the_first_value_that_is_not_finite_is_found() {
    let mut array = Array::real(vec![3, 1000], vec![1.0; 3000]);
    assert!(array.check_finite().is_ok());
    array.values[2998..].fill(f64::NAN);
    assert!(array.check_finite().unwrap_err().to_string().contains("[2, 998]"));
}

/// Two pages, described as ImageJ's slices with a unit of `@m`.
fn described_tiff() -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap();
    for _ in 0..2 {
        let mut image = encoder.new_image::<Gray8>(2, 2).unwrap();
        image.encoder().write_tag(Tag::ImageDescription, "ImageJ=1\nslices=2\nunit=@m\n").unwrap();
        image.write_data(&[7; 4]).unwrap();
    }
    file.into_inner()
}

#[test]
fn a_tiff_description_may_be_in_a_legacy_code_page() {
    let mut file = described_tiff();
    let unit = file.windows(2).position(|pair| pair == b"@m").unwrap();
    file[unit] = 0xB5;
    let array = parse(&file);
    assert_eq!((array.axes.as_str(), array.calibration.unit.as_deref()), ("ZYX", Some("µm")));
}

#[test]
fn a_tiff_description_longer_than_its_file_gets_a_note() {
    let mut file = described_tiff();
    let start = [Tag::ImageDescription.to_u16(), 2].map(u16::to_ne_bytes).concat();
    let entry = file.windows(4).position(|bytes| bytes == start).unwrap();
    file[entry + 4..entry + 8].fill(0x7F);
    let array = parse(&file);
    assert_eq!(array.values, [7.0; 8]);
    assert!(array.notes[0].contains("description is damaged"));
}

#[test]
fn matlab_marks_logical_sparse_bytes_as_doubles() {
    let (flags, shape, name) = ([6, 8, 5 | 1 << 9, 2], [5, 8, 2, 2], [1 << 16 | 1, u32::from(b'a')]);
    let (rows, starts, values) = ([5, 8, 1, 0], [5, 12, 0, 1, 2, 0], [9, 2, 0x0101, 0]);
    let words = [&[14, 96][..], &flags, &shape, &name, &rows, &starts, &values].concat();
    let body: Vec<u8> = words.into_iter().flat_map(u32::to_le_bytes).collect();
    let array = parse(&[&[b' '; 124][..], b"\0\x01IM", &body].concat());
    assert_eq!(array.into_dense().unwrap().values, [0.0, 1.0, 1.0, 0.0]);
}

#[test]
fn wav_forms_that_are_not_read_are_named() {
    let message = |bytes: &[u8]| parse_array(bytes, &Selection::default()).unwrap_err().to_string();
    assert!(message(b"RF64\xff\xff\xff\xffWAVEds64\0").contains("RF64"));
    let wide =
        b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\x01\0\x01\0\x01\0\0\0\x08\0\0\0\x08\0\x40\0data\x08\0\0\0samples!";
    assert!(message(wide).contains("64-bit"));
}
