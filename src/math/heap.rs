//! A hint to the allocator. Page faults otherwise take a fifth of a short solve.

use std::hint::black_box;

use ssnal_operators::__prefer_huge_pages as prefer_huge_pages;

/// About as many vectors of each length as a solve has alive at once.
const VECTORS: usize = 32;
/// glibc maps blocks of 32 MiB and more by themselves, whatever it has seen.
const MOST_BYTES: usize = 31 << 20;

/// Readies the heap for vectors of `len` entries that come and go.
///
/// Once glibc has seen a block freed, it serves smaller ones from its heap and keeps twice as much when they
/// are freed. The second block then marks that part of the heap for huge pages. Neither is touched, so they
/// take no memory, and other allocators lose nothing by them.
pub(crate) fn expect_vectors(len: usize) {
    let bytes = len.saturating_mul(VECTORS * size_of::<f64>()).min(MOST_BYTES);
    drop(black_box(Vec::<u8>::with_capacity(bytes)));
    prefer_huge_pages(&mut black_box(Vec::<u8>::with_capacity(bytes)));
}
