//! Running out of memory as an ordinary error, and the peak that a run reached.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

/// The system allocator, but a refused request ends the run with a message and the status of bad
/// input, where Rust would abort.
pub struct ExitWhenExhausted;

fn granted(block: *mut u8, bytes: usize) -> *mut u8 {
    if block.is_null() {
        // Standard error is unbuffered, so this allocates nothing.
        let _ = writeln!(
            std::io::stderr(),
            "error: out of memory when asking for {} MiB; lower --memory-budget, or give deconvolve a --memory-limit",
            bytes.div_ceil(1 << 20)
        );
        std::process::exit(crate::BAD_INPUT.into());
    }
    block
}

// SAFETY: every call goes to `System` with its arguments unchanged, and `granted` never unwinds.
unsafe impl GlobalAlloc for ExitWhenExhausted {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

/// The most resident memory so far in bytes, where the system tells it (Linux).
pub fn peak_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}
