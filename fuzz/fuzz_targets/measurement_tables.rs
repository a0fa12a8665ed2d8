//! The reader of tables of measurements.
#![no_main]

use libfuzzer_sys::fuzz_target;
use splitloop_import::Measurements;

fuzz_target!(|bytes: &[u8]| {
    let count = 1 + bytes.len() % 2;
    if let Ok(mut table) = Measurements::new("y.csv", bytes, count, &[]) {
        for row in table.by_ref().flatten() {
            assert!(row.values.len() == count && row.values.iter().all(|value| value.is_finite()));
        }
        table.period_warning(0.01);
    }
});
