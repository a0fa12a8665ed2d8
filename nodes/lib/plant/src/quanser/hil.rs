//! The calls of Quanser's HIL C library, made safe. The signatures are those of its `hil.h`.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr;

use libloading::Library;

use crate::{RigError, RigErrorKind};

/// The library's usual name, and where it is looked for next. Without its development package the
/// SDK may have only the name with a version.
const LIBRARY_NAMES: [&str; 4] = [
    "libhil.so",
    "libhil.so.1",
    "/opt/quanser/lib/libhil.so",
    "/opt/quanser/lib/libhil.so.1",
];
/// Cards that Quanser does not list for its Linux SDK.
const UNLISTED_BOARDS: [&str; 2] = ["q2_usb", "q8_usb"];
/// `-QERR_HIL_WATCHDOG_CLEAR`, which Quanser's own generated code passes over when it opens a card.
const CLEAR_UNSUPPORTED: i32 = -599;
/// `DIGITAL_STATE_LOW` of the C enum `t_digital_state`.
const LOW: c_int = 0;

type Handle = *mut c_void;
type Plain = unsafe extern "C" fn(Handle) -> i32;
/// Takes channel numbers, their count, and a buffer with one value for each.
type Write<T> = unsafe extern "C" fn(Handle, *const u32, u32, *const T) -> i32;
type Read<T> = unsafe extern "C" fn(Handle, *const u32, u32, *mut T) -> i32;
type Open = unsafe extern "C" fn(*const c_char, *const c_char, *mut Handle) -> i32;
type Directions = unsafe extern "C" fn(Handle, *const u32, u32, *const u32, u32) -> i32;
type Message = unsafe extern "C" fn(*const c_char, i32, *mut c_char, usize) -> i32;

/// An open card. Dropping it closes the card and leaves its outputs as they are.
pub struct Card {
    api: Api,
    handle: Handle,
}

// SAFETY: a handle is not tied to the thread that opened it, and `&mut self` serialises its use.
unsafe impl Send for Card {}

struct Api {
    open: Function<Open>,
    close: Function<Plain>,
    read_encoder: Function<Read<i32>>,
    set_encoder_counts: Function<Write<i32>>,
    write_analog: Function<Write<f64>>,
    write_digital: Function<Write<c_char>>,
    watchdog_start: Function<unsafe extern "C" fn(Handle, f64) -> i32>,
    watchdog_reload: Function<Plain>,
    watchdog_clear: Function<Plain>,
    watchdog_stop: Function<Plain>,
    analog_expiry: Function<Write<f64>>,
    // Not every rig needs the rest.
    read_digital: Result<Function<Read<c_char>>, RigError>,
    digital_expiry: Result<Function<Write<c_int>>, RigError>,
    directions: Result<Function<Directions>, RigError>,
    options: Result<Function<unsafe extern "C" fn(Handle, *const c_char, usize) -> i32>, RigError>,
    message: Result<Function<Message>, RigError>,
}

#[derive(Clone, Copy)]
struct Function<F> {
    name: &'static str,
    call: F,
}

impl Card {
    pub fn open(library: &str, board: &str, identifier: &str) -> Result<Card, RigError> {
        let api = Api::load(library)?;
        let kind = c_string("quanser.board", board)?;
        let which = c_string("quanser.identifier", identifier)?;
        let mut handle = ptr::null_mut();
        // SAFETY: both strings end in NUL, and they and `handle` outlive the call.
        let code = unsafe { (api.open.call)(kind.as_ptr(), which.as_ptr(), &mut handle) };
        api.check(api.open.name, code).map_err(|error| {
            let advice = if UNLISTED_BOARDS.contains(&board) {
                "Quanser's Linux SDK does not list the Q2-USB or the Q8-USB, so this card probably \
                 cannot be opened from Linux: see docs/hardware.md"
            } else {
                "Is it plugged in, powered, and not in use by another program?"
            };
            let message =
                format!("quanser.board: cannot open {board} '{identifier}': {error}. {advice}");
            RigError::of_kind(RigErrorKind::Unavailable, message)
        })?;
        Ok(Card { api, handle })
    }

    pub fn set_options(&mut self, options: &str) -> Result<(), RigError> {
        let function = self.api.options.clone()?;
        let text = c_string("quanser.options", options)?;
        let size = text.as_bytes_with_nul().len();
        // SAFETY: the card is open, and `text` holds `size` bytes.
        let code = unsafe { (function.call)(self.handle, text.as_ptr(), size) };
        self.api.check(function.name, code)
    }

    pub fn read_encoders(&mut self, channels: [u32; 2]) -> Result<[i32; 2], RigError> {
        self.read(self.api.read_encoder, channels)
    }

    /// Whether each of these inputs is high.
    pub fn read_digital<const N: usize>(
        &mut self,
        channels: [u32; N],
    ) -> Result<[bool; N], RigError> {
        let levels = self.read(self.api.read_digital.clone()?, channels)?;
        Ok(levels.map(|level| level != 0))
    }

    pub fn zero_encoders(&mut self, channels: [u32; 2]) -> Result<(), RigError> {
        self.write(self.api.set_encoder_counts, &channels, &[0; 2])
    }

    pub fn write_analog(&mut self, channel: u32, volts: f64) -> Result<(), RigError> {
        self.write(self.api.write_analog, &[channel], &[volts])
    }

    pub fn write_digital(&mut self, channels: &[u32], high: bool) -> Result<(), RigError> {
        let levels = vec![c_char::from(high); channels.len()];
        self.write(self.api.write_digital, channels, &levels)
    }

    /// The digital lines of a Q2-USB or Q8-USB are inputs until told otherwise.
    pub fn make_outputs(&mut self, channels: &[u32]) -> Result<(), RigError> {
        let Ok(function) = self.api.directions else {
            return Ok(());
        };
        let count = channels.len() as u32;
        // SAFETY: the card is open; a null list goes with a count of 0, and `channels` has `count`.
        let code =
            unsafe { (function.call)(self.handle, ptr::null(), 0, channels.as_ptr(), count) };
        self.api.check(function.name, code)
    }

    pub fn zero_on_expiry(&mut self, channel: u32) -> Result<(), RigError> {
        self.write(self.api.analog_expiry, &[channel], &[0.0])
    }

    pub fn lower_on_expiry(&mut self, channels: &[u32]) -> Result<(), RigError> {
        let function = self.api.digital_expiry.clone()?;
        self.write(function, channels, &vec![LOW; channels.len()])
    }

    pub fn start_watchdog(&mut self, seconds: f64) -> Result<(), RigError> {
        let function = self.api.watchdog_start;
        // SAFETY: the card is open.
        let code = unsafe { (function.call)(self.handle, seconds) };
        self.api.check(function.name, code)
    }

    /// Returns false if the watchdog had already expired.
    pub fn reload_watchdog(&mut self) -> Result<bool, RigError> {
        let code = self.call(self.api.watchdog_reload);
        let name = self.api.watchdog_reload.name;
        self.api.check(name, code).map(|()| code > 0)
    }

    /// Ends the card's refusal of access after an expiry. It may restore the earlier outputs.
    pub fn clear_watchdog(&mut self) -> Result<(), RigError> {
        match self.call(self.api.watchdog_clear) {
            CLEAR_UNSUPPORTED => Ok(()),
            code => self.api.check(self.api.watchdog_clear.name, code),
        }
    }

    pub fn stop_watchdog(&mut self) -> Result<(), RigError> {
        let code = self.call(self.api.watchdog_stop);
        self.api.check(self.api.watchdog_stop.name, code)
    }

    fn call(&mut self, function: Function<Plain>) -> i32 {
        // SAFETY: the card is open: `drop` is the only caller that closes it.
        unsafe { (function.call)(self.handle) }
    }

    fn read<T: Copy + Default, const N: usize>(
        &mut self,
        function: Function<Read<T>>,
        channels: [u32; N],
    ) -> Result<[T; N], RigError> {
        let mut values = [T::default(); N];
        // SAFETY: the card is open, and both arrays have the stated number of entries.
        let code = unsafe {
            (function.call)(
                self.handle,
                channels.as_ptr(),
                N as u32,
                values.as_mut_ptr(),
            )
        };
        self.api.check(function.name, code).map(|()| values)
    }

    fn write<T>(
        &mut self,
        function: Function<Write<T>>,
        channels: &[u32],
        values: &[T],
    ) -> Result<(), RigError> {
        assert_eq!(channels.len(), values.len());
        let count = channels.len() as u32;
        // SAFETY: the card is open, and both slices have `count` entries.
        let code =
            unsafe { (function.call)(self.handle, channels.as_ptr(), count, values.as_ptr()) };
        self.api.check(function.name, code)
    }
}

impl Drop for Card {
    fn drop(&mut self) {
        self.call(self.api.close);
    }
}

impl Api {
    fn load(path: &str) -> Result<Api, RigError> {
        // Never unloaded: the function pointers stay valid, and so do any threads that it starts.
        let library: &'static Library = Box::leak(Box::new(load_library(path)?));
        // SAFETY: each field's type is the C declaration of the function of that name.
        unsafe {
            Ok(Api {
                open: find(library, "hil_open")?,
                close: find(library, "hil_close")?,
                read_encoder: find(library, "hil_read_encoder")?,
                set_encoder_counts: find(library, "hil_set_encoder_counts")?,
                write_analog: find(library, "hil_write_analog")?,
                write_digital: find(library, "hil_write_digital")?,
                watchdog_start: find(library, "hil_watchdog_start")?,
                watchdog_reload: find(library, "hil_watchdog_reload")?,
                watchdog_clear: find(library, "hil_watchdog_clear")?,
                watchdog_stop: find(library, "hil_watchdog_stop")?,
                analog_expiry: find(library, "hil_watchdog_set_analog_expiration_state")?,
                read_digital: find(library, "hil_read_digital"),
                digital_expiry: find(library, "hil_watchdog_set_digital_expiration_state"),
                directions: find(library, "hil_set_digital_directions"),
                options: find(library, "hil_set_card_specific_options"),
                message: find(library, "msg_get_error_messageA"),
            })
        }
    }

    fn check(&self, name: &str, code: i32) -> Result<(), RigError> {
        if code >= 0 {
            return Ok(());
        }
        let mut buffer = [0u8; 512];
        if let Ok(message) = &self.message {
            // SAFETY: a null locale is the default one. The buffer is a byte longer than stated.
            unsafe { (message.call)(ptr::null(), code, buffer.as_mut_ptr().cast(), 511) };
        }
        let text = CStr::from_bytes_until_nul(&buffer).unwrap_or_default();
        Err(RigError::new(
            match text.to_string_lossy().trim_end_matches(['.', ' ', '\n']) {
                "" => format!("{name} failed with error {code}"),
                text => format!("{name} failed with error {code}: {text}"),
            },
        ))
    }
}

/// A name that the user chose is the only one tried.
fn load_library(path: &str) -> Result<Library, RigError> {
    // SAFETY: loading runs the library's initialisers. The user vouches for it by naming it.
    let load = |name: &str| unsafe { Library::new(name) };
    let others = if path == LIBRARY_NAMES[0] {
        &LIBRARY_NAMES[1..]
    } else {
        &[]
    };
    load(path).or_else(|error| {
        others
            .iter()
            .find_map(|name| load(name).ok())
            .ok_or_else(|| {
                let also: String = others.iter().map(|name| format!(", or {name}")).collect();
                let message = format!(
                    "quanser.library: cannot load '{path}'{also}: {error}. \
                 Install the Quanser SDK, or give the path of its libhil.so"
                );
                RigError::of_kind(RigErrorKind::Unavailable, message)
            })
    })
}

/// # Safety
///
/// `F` must be the type of the function called `name`.
unsafe fn find<F: Copy>(
    library: &'static Library,
    name: &'static str,
) -> Result<Function<F>, RigError> {
    // SAFETY: the caller vouches for the type, and the library stays loaded.
    match unsafe { library.get::<F>(name.as_bytes()) } {
        Ok(symbol) => Ok(Function {
            name,
            call: *symbol,
        }),
        Err(error) => Err(RigError::new(format!(
            "quanser.library: this is not Quanser's HIL library: {error}"
        ))),
    }
}

fn c_string(parameter: &str, text: &str) -> Result<CString, RigError> {
    CString::new(text).map_err(|_| RigError::new(format!("{parameter}: holds a NUL character")))
}
