//! A hint to the allocator.

/// About as many vectors of each length as a Newton step frees.
const VECTORS: usize = 16;
/// glibc ignores blocks of 32 MiB and more.
const MOST_BYTES: usize = 31 << 20;

/// Readies the heap for vectors of `len` entries that come and go.
///
/// glibc hands freed memory back to the system beyond twice the largest block that it has seen freed, and
/// faulting it in again for each Newton step costs up to a tenth of a short solve. This block is never
/// touched, so it takes no memory, and other allocators lose nothing by it.
pub(crate) fn expect_vectors(len: usize) {
    let bytes = len.saturating_mul(VECTORS * size_of::<f64>()).min(MOST_BYTES);
    drop(std::hint::black_box(Vec::<u8>::with_capacity(bytes)));
}
