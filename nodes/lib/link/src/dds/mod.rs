//! One secured Cyclone DDS participant, with a topic each way.

#![allow(unsafe_code)]

mod config;
mod log;

use std::cell::Cell;
use std::ffi::{CStr, CString, c_void};
use std::net::SocketAddr;
use std::ptr::{null, null_mut};

use anyhow::bail;
use cyclors::*;
use zeroize::Zeroizing;

pub(crate) use log::take_complaint;

/// A best-effort reader drops a sample that a later one of the same writer has overtaken. Frames
/// take turns among this many writers, so that those sent together survive reordering.
pub(crate) const LANES: usize = 4;

const TYPE_NAME: &CStr = c"splitloop_msgs::msg::dds_::LinkFrame_";
const PLUGINS: [(&str, &str, &str); 3] = [
    ("auth", "auth", "authentication"),
    ("access", "ac", "access_control"),
    ("crypto", "crypto", "crypto"),
];

thread_local! {
    /// The domain whose sample this thread is delivering.
    static DELIVERING: Cell<Option<u8>> = const { Cell::new(None) };
}

/// What a participant is made from.
pub(crate) struct Plan<'a> {
    pub domain: u8,
    /// Where it announces itself.
    pub relay: SocketAddr,
    pub is_local: bool,
    pub credentials: &'a [(&'static str, Zeroizing<String>)],
    pub outgoing: String,
    pub incoming: String,
}

pub(crate) struct Participant {
    domain: dds_entity_t,
    writers: [dds_entity_t; LANES],
    sertype: *const ddsi_sertype,
    /// Cyclone holds a pointer to it until the domain is deleted.
    receiver: Box<Receiver>,
}

type OnSample = Box<dyn Fn(&[u8]) + Send + Sync>;

struct Receiver {
    domain: u8,
    on_sample: OnSample,
}

// SAFETY: Cyclone's handles may be used from any thread, and the sertype never changes.
unsafe impl Send for Participant {}
// SAFETY: as above.
unsafe impl Sync for Participant {}

/// Whether this thread may write in a domain. While it delivers a sample it is inside that sample's
/// domain, and Cyclone's garbage collector would lose track of it if it entered another.
pub(crate) fn may_write(domain: u8) -> bool {
    DELIVERING.get().is_none_or(|inside| inside == domain)
}

impl Participant {
    /// `on_sample` runs on Cyclone's receive thread.
    pub fn open(plan: &Plan, on_sample: OnSample) -> anyhow::Result<Participant> {
        let qos = Qos::new();
        for (prefix, library, function) in PLUGINS {
            let set = |name, value: String| qos.set(&format!("{prefix}.library.{name}"), &value);
            set("path", format!("dds_security_{library}"))?;
            set("init", format!("init_{function}"))?;
            set("finalize", format!("finalize_{function}"))?;
        }
        for (name, value) in plan.credentials {
            qos.set(name, value)?;
        }
        Participant::create(plan, &qos, on_sample)
    }

    /// A stranger with no certificate.
    #[cfg(test)]
    pub fn open_unsecured(plan: &Plan, on_sample: OnSample) -> anyhow::Result<Participant> {
        Participant::create(plan, &Qos::new(), on_sample)
    }

    /// Sends the parts, joined, as one sample. It never waits for the peer.
    pub fn write(&self, lane: usize, parts: [&[u8]; 3]) -> bool {
        let size = parts.iter().map(|part| part.len()).sum();
        let parts = parts.map(|part| iovec {
            iov_base: part.as_ptr().cast_mut().cast(),
            iov_len: part.len() as _,
        });
        // SAFETY: the sertype lives as long as the domain. The parts are only read, and copied.
        // Writing takes over the one reference to the sample.
        unsafe {
            let kind = ddsi_serdata_kind_SDK_DATA;
            let sample =
                ddsi_serdata_from_ser_iov(self.sertype, kind, parts.len(), parts.as_ptr(), size);
            dds_writecdr(self.writers[lane % LANES], sample) == 0
        }
    }

    fn create(plan: &Plan, security: &Qos, on_sample: OnSample) -> anyhow::Result<Participant> {
        log::capture();
        let domain = plan.domain;
        take_complaint(domain);
        let check = |result: i32, what: &str| {
            if result < 0 {
                // SAFETY: it returns a static string for any code.
                let code = unsafe { CStr::from_ptr(dds_strretcode(result)) };
                let cause = take_complaint(domain).unwrap_or(code.to_string_lossy().into());
                bail!("DDS domain {domain}: cannot create the {what}: {cause}");
            }
            Ok(result)
        };
        let xml = CString::new(config::xml(plan.relay, plan.is_local))?;
        // SAFETY: the string outlives the call.
        let handle = unsafe { dds_create_domain(domain.into(), xml.as_ptr()) };
        // From here on, dropping it deletes whatever was created.
        let mut this = Participant {
            domain: check(handle, "domain (a process holds one end of a link)")?,
            writers: [0; LANES],
            sertype: null(),
            receiver: Box::new(Receiver { domain, on_sample }),
        };
        // SAFETY: the QoS is valid, and is copied.
        let participant = unsafe { dds_create_participant(domain.into(), security.0, null()) };
        let participant = check(participant, "participant")?;
        let topic = |name: &str| {
            let name = CString::new(name)?;
            let (name, kind) = (name.as_ptr().cast_mut(), TYPE_NAME.as_ptr().cast_mut());
            // SAFETY: both strings are only read, and copied.
            check(
                unsafe { cdds_create_blob_topic(participant, name, kind, true) },
                "topic",
            )
        };
        let (outgoing, incoming) = (topic(&plan.outgoing)?, topic(&plan.incoming)?);
        let qos = Qos::best_effort();
        for writer in &mut this.writers {
            // SAFETY: the QoS is valid, and is copied.
            let handle = unsafe { dds_create_writer(participant, outgoing, qos.0, null()) };
            *writer = check(handle, "writer")?;
        }
        // SAFETY: it writes one pointer.
        let found = unsafe { dds_get_entity_sertype(this.writers[0], &mut this.sertype) };
        check(found, "type")?;
        // SAFETY: the reader copies the listener. The receiver is boxed, so it does not move, and
        // `drop` deletes the reader before it.
        let reader = unsafe {
            let listener = dds_create_listener((&raw const *this.receiver).cast_mut().cast());
            dds_lset_data_available(listener, Some(on_data));
            let reader = dds_create_reader(participant, incoming, qos.0, listener);
            dds_delete_listener(listener);
            reader
        };
        check(reader, "reader")?;
        Ok(this)
    }
}

/// Cyclone's threads must be gone before the process exits, or they outlive OpenSSL.
impl Drop for Participant {
    fn drop(&mut self) {
        // SAFETY: the handle is ours. Deleting waits for a running listener to return.
        unsafe { dds_delete(self.domain) };
    }
}

unsafe extern "C" fn on_data(reader: dds_entity_t, receiver: *mut c_void) {
    // SAFETY: `create` passed a Receiver that outlives the reader.
    let receiver = unsafe { &*receiver.cast::<Receiver>() };
    DELIVERING.set(Some(receiver.domain));
    let mut sample = null_mut();
    // SAFETY: the record is plain data, for which zero is valid.
    let mut info: dds_sample_info_t = unsafe { std::mem::zeroed() };
    // SAFETY: there is room for the one sample that is asked for. A mask of 0 takes any.
    while unsafe { dds_takecdr(reader, &mut sample, 1, &mut info, 0) } == 1 {
        // SAFETY: the sample is ours until its last reference is given back. One with valid data
        // has `size` bytes in one piece.
        unsafe {
            let size = if info.valid_data {
                ddsi_serdata_size(sample) as usize
            } else {
                0
            };
            if size > 0 {
                let mut bytes: iovec = std::mem::zeroed();
                let held = ddsi_serdata_to_ser_ref(sample, 0, size, &mut bytes);
                (receiver.on_sample)(std::slice::from_raw_parts(bytes.iov_base.cast(), size));
                ddsi_serdata_to_ser_unref(held, &bytes);
            }
            ddsi_serdata_unref(sample);
        }
    }
    DELIVERING.set(None);
}

struct Qos(*mut dds_qos_t);

impl Qos {
    fn new() -> Qos {
        // SAFETY: it has no precondition.
        Qos(unsafe { dds_create_qos() })
    }

    /// Reliable DDS would wait for a heartbeat after a loss; the session repairs it sooner.
    fn best_effort() -> Qos {
        let qos = Qos::new();
        // SAFETY: the QoS is valid.
        unsafe {
            dds_qset_reliability(qos.0, dds_reliability_kind_DDS_RELIABILITY_BEST_EFFORT, 0);
            dds_qset_history(qos.0, dds_history_kind_DDS_HISTORY_KEEP_LAST, 16);
        }
        qos
    }

    /// Sets a property of DDS Security. It is not sent to peers.
    fn set(&self, name: &str, value: &str) -> anyhow::Result<()> {
        let name = CString::new(format!("dds.sec.{name}"))?;
        let value = Zeroizing::new([value.as_bytes(), &[0]].concat());
        // SAFETY: the QoS is valid. Both strings end in NUL, and are copied.
        unsafe { dds_qset_prop(self.0, name.as_ptr(), value.as_ptr().cast()) };
        Ok(())
    }
}

impl Drop for Qos {
    fn drop(&mut self) {
        // SAFETY: it came from dds_create_qos, and nothing else frees it.
        unsafe { dds_delete_qos(self.0) };
    }
}
