//! The greeting that anyone may send to a party's port.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    splitloop_link::fuzz::greeting(data);
});
