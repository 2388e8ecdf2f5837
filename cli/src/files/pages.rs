//! Memory for large arrays.

/// Makes room for `count` more values, on huge pages where Linux grants them, as NumPy does. With ordinary
/// pages, taking the memory and returning it cost more than reading a binary file into it.
pub fn reserve<T>(values: &mut Vec<T>, count: usize) {
    let known = values.capacity();
    values.reserve(count);
    if values.capacity() > known {
        advise(values.spare_capacity_mut());
    }
}

#[cfg(target_os = "linux")]
fn advise<T>(block: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = block.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    if let Some(pages @ 1..) = size_of_val(block).checked_sub(skipped).map(|len| len / HUGE_PAGE) {
        // SAFETY: the range lies in `block`, and this advice changes no content.
        unsafe { libc::madvise(start.add(skipped).cast(), pages * HUGE_PAGE, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise<T>(_: &mut [T]) {}

/// `len` zeros.
pub fn zeros(len: usize) -> Vec<f64> {
    let mut values = vec![0.0; len];
    advise(&mut values);
    values
}
