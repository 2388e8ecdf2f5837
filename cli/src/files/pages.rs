//! Memory for large arrays.

use ssnal::operators::__prefer_huge_pages as prefer_huge_pages;

/// Makes room for `count` more values, on huge pages where Linux grants them, as NumPy does. With ordinary
/// pages, taking the memory and returning it cost more than reading a binary file into it.
pub fn reserve<T>(values: &mut Vec<T>, count: usize) {
    let known = values.capacity();
    values.reserve(count);
    if values.capacity() > known {
        prefer_huge_pages(values);
    }
}

/// `len` zeros.
pub fn zeros(len: usize) -> Vec<f64> {
    let mut values = vec![0.0; len];
    prefer_huge_pages(&mut values);
    values
}
