//! The relay's rewriting of the addresses in RTPS datagrams.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    splitloop_link::fuzz::rtps(data);
});
