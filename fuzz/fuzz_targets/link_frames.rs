//! A frame in CDR, with a peer's report or a tunnel's datagrams in it.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    splitloop_link::fuzz::frame(data);
});
