//! Large blocks of memory.

/// The size of a huge page on x86-64, and a multiple of every ordinary page size.
#[cfg(target_os = "linux")]
const HUGE_PAGE: usize = 2 << 20;
/// Smaller blocks can come from pages that were in use a moment ago. In a virtual machine a huge page has
/// often gone back to the host, and fetching it costs more than the faults that it saves.
#[cfg(target_os = "linux")]
const LEAST_BYTES: usize = 14 << 20;

/// Asks Linux to back a large vector that is not yet written with huge pages, as NumPy does for its arrays.
/// Filling it is then several times faster, and so is a walk along a long stride.
#[cfg(target_os = "linux")]
pub fn prefer_huge_pages<T>(vector: &mut Vec<T>) {
    let start = vector.as_mut_ptr().cast::<u8>();
    let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
    let len = (vector.capacity() * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if len >= LEAST_BYTES {
        // SAFETY: the range lies in the vector's block, and this advice changes no content. A refusal
        // leaves ordinary pages.
        unsafe { libc::madvise(start.wrapping_add(skipped).cast(), len, libc::MADV_HUGEPAGE) };
    }
}

/// Other systems take no such advice.
#[cfg(not(target_os = "linux"))]
pub fn prefer_huge_pages<T>(_: &mut Vec<T>) {}
