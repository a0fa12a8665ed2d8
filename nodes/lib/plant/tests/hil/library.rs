//! A library with the C interface of Quanser's HIL SDK, for tests.
//!
//! It passes each call to `test_card`, which is a process of its own because a real card outlives
//! the program that opened it. The board's identifier is the path of that card's socket.
//!
//! Every function has the safety contract of its namesake in `hil.h`.

#![allow(unsafe_code, missing_docs, clippy::missing_safety_doc)]

use std::ffi::{CStr, c_char, c_int};
use std::fmt::Display;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::slice;

const NO_CARD: i32 = -108;

pub struct Card(BufReader<UnixStream>);

impl Card {
    /// The result code, then any values.
    fn ask(&mut self, request: &str) -> Vec<i32> {
        let mut reply = String::new();
        let sent = (self.0.get_mut()).write_all(format!("{request}\n").as_bytes());
        match sent.and_then(|()| self.0.read_line(&mut reply)) {
            Ok(1..) => reply.split_whitespace().flat_map(str::parse).collect(),
            _ => vec![NO_CARD],
        }
    }

    fn code(&mut self, request: &str) -> i32 {
        self.ask(request)[0]
    }
}

/// Each function takes channels and one value for each, and sends `name channel value …`.
macro_rules! writers {
    ($($name:ident: $value:ty),*) => {$(
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name(
            card: &mut Card,
            channels: *const u32,
            count: u32,
            values: *const $value,
        ) -> i32 {
            // SAFETY: the caller passes `count` of each.
            let (channels, values) = unsafe { (list(channels, count), list(values, count)) };
            let pairs = channels.iter().zip(values).map(|(c, v)| format!("{c} {v}"));
            card.code(&request(stringify!($name), pairs))
        }
    )*};
}

/// Each function takes channels, sends `name channel …`, and stores one value for each.
macro_rules! readers {
    ($($name:ident: $value:ty),*) => {$(
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name(
            card: &mut Card,
            channels: *const u32,
            count: u32,
            values: *mut $value,
        ) -> i32 {
            // SAFETY: the caller passes `count` channels, and has room for as many values.
            let (channels, values) = unsafe {
                (list(channels, count), slice::from_raw_parts_mut(values, count as usize))
            };
            let reply = card.ask(&request(stringify!($name), channels));
            for (value, &read) in values.iter_mut().zip(&reply[1..]) {
                *value = read as $value;
            }
            reply[0]
        }
    )*};
}

macro_rules! plain {
    ($($name:ident),*) => {$(
        #[unsafe(no_mangle)]
        pub extern "C" fn $name(card: &mut Card) -> i32 {
            card.code(stringify!($name))
        }
    )*};
}

writers!(
    hil_write_analog: f64,
    hil_write_digital: c_char,
    hil_set_encoder_counts: i32,
    hil_watchdog_set_analog_expiration_state: f64,
    hil_watchdog_set_digital_expiration_state: c_int
);
readers!(hil_read_encoder: i32, hil_read_digital: c_char);
plain!(hil_watchdog_reload, hil_watchdog_clear, hil_watchdog_stop);

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hil_open(
    board: *const c_char,
    identifier: *const c_char,
    card: *mut *mut Card,
) -> i32 {
    // SAFETY: the caller passes strings that end in NUL.
    let [board, path] = [board, identifier].map(|s| unsafe { CStr::from_ptr(s) }.to_string_lossy());
    let Ok(stream) = UnixStream::connect(&*path) else {
        return NO_CARD;
    };
    let mut opened = Card(BufReader::new(stream));
    let code = opened.code(&format!("hil_open {board}"));
    if code >= 0 {
        // SAFETY: the caller passes a place for the handle.
        unsafe { card.write(Box::into_raw(Box::new(opened))) };
    }
    code
}

#[unsafe(no_mangle)]
pub extern "C" fn hil_close(mut card: Box<Card>) -> i32 {
    card.code("hil_close")
}

#[unsafe(no_mangle)]
pub extern "C" fn hil_watchdog_start(card: &mut Card, seconds: f64) -> i32 {
    card.code(&format!("hil_watchdog_start {seconds}"))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hil_set_digital_directions(
    card: &mut Card,
    _inputs: *const u32,
    _input_count: u32,
    outputs: *const u32,
    count: u32,
) -> i32 {
    // SAFETY: the caller passes `count` outputs.
    let outputs = unsafe { list(outputs, count) };
    card.code(&request("hil_set_digital_directions", outputs))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hil_set_card_specific_options(
    card: &mut Card,
    options: *const u8,
    size: usize,
) -> i32 {
    // SAFETY: the caller passes `size` bytes.
    let bytes = unsafe { slice::from_raw_parts(options, size) };
    let options = CStr::from_bytes_with_nul(bytes).unwrap().to_string_lossy();
    card.code(&format!("hil_set_card_specific_options {options}"))
}

#[unsafe(export_name = "msg_get_error_messageA")]
pub unsafe extern "C" fn error_message(
    _locale: *const c_char,
    code: i32,
    buffer: *mut u8,
    size: usize,
) -> i32 {
    let text = match code {
        NO_CARD => c"The test card is absent.",
        _ => c"The test card refused.",
    };
    let bytes = text.to_bytes_with_nul();
    // SAFETY: the caller has room for `size` bytes.
    let buffer = unsafe { slice::from_raw_parts_mut(buffer, size) };
    buffer[..bytes.len()].copy_from_slice(bytes);
    0
}

fn request(name: &str, arguments: impl IntoIterator<Item = impl Display>) -> String {
    (arguments.into_iter()).fold(name.into(), |line, argument| format!("{line} {argument}"))
}

unsafe fn list<'a, T>(start: *const T, count: u32) -> &'a [T] {
    // SAFETY: the caller passes `count` items.
    unsafe { slice::from_raw_parts(start, count as usize) }
}
