//! Cyclone's warnings. They repeat at every retry, so they explain a fault and are not printed.

#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ffi::c_void;
use std::sync::{Mutex, Once};

use crate::locks::lock;

/// The first complaint in each domain since the last look: later ones only follow from it.
static COMPLAINTS: Mutex<BTreeMap<u32, String>> = Mutex::new(BTreeMap::new());

pub(super) fn capture() {
    static ONCE: Once = Once::new();
    // SAFETY: the sink is a plain function that needs no argument.
    ONCE.call_once(|| unsafe { cyclors::dds_set_log_sink(Some(sink), std::ptr::null_mut()) });
}

pub(crate) fn take_complaint(domain: u8) -> Option<String> {
    let mut complaints = lock(&COMPLAINTS);
    // The second is for messages that belong to no domain.
    let general = complaints.remove(&u32::MAX);
    complaints.remove(&domain.into()).or(general)
}

unsafe extern "C" fn sink(_: *mut c_void, data: *const cyclors::dds_log_data_t) {
    // SAFETY: Cyclone passes a valid record, whose message has `size` bytes.
    let (domain, bytes) = unsafe {
        let data = &*data;
        let bytes = std::slice::from_raw_parts(data.message.cast::<u8>(), data.size);
        (data.domid, bytes)
    };
    // It may quote a stranger's certificate.
    let printable = bytes.iter().filter(|byte| (b' '..=b'~').contains(byte));
    let text = || printable.take(300).map(|&byte| byte as char).collect();
    lock(&COMPLAINTS).entry(domain).or_insert_with(text);
}
