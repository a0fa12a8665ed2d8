//! What the kernel says of this process in `/proc/self/status`.

use std::fs;

/// Whether a bit is set in one of its masks, such as `CapEff`.
pub fn has_bit(field: &str, bit: u32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask >> bit & 1 == 1)
}
