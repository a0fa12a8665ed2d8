//! The system calls that the standard library lacks.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, io, mem, ptr};

static STOP: AtomicBool = AtomicBool::new(false);

/// From now on, Ctrl-C, SIGTERM and a closed terminal only set [`stop_requested`].
pub fn catch_stop_signals() {
    extern "C" fn note(_: c_int) {
        STOP.store(true, Ordering::Relaxed);
    }
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
        // SAFETY: the handler only stores to an atomic.
        unsafe {
            let before = libc::signal(signal, note as extern "C" fn(c_int) as libc::sighandler_t);
            // nohup's wish stands.
            if signal == libc::SIGHUP && before == libc::SIG_IGN {
                libc::signal(signal, before);
            }
        }
    }
}

pub fn stop_requested() -> bool {
    STOP.load(Ordering::Relaxed)
}

/// Has the kernel send the child SIGTERM when the spawning thread ends, even by SIGKILL.
pub fn end_with_this_thread(command: &mut Command) {
    let parent = std::process::id() as libc::pid_t;
    // SAFETY: between fork and exec the closure only makes system calls, and allocates nothing.
    unsafe {
        command.pre_exec(move || {
            libc::signal(libc::SIGTERM, libc::SIG_DFL);
            if libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGTERM as libc::c_ulong) != 0 {
                return Err(io::Error::last_os_error());
            }
            // The parent may have died before the request was in place.
            if libc::getppid() != parent {
                libc::_exit(1);
            }
            Ok(())
        });
    }
}

/// Sends SIGTERM, unless the child has ended.
pub fn terminate(child: &mut Child) {
    if let Ok(None) = child.try_wait() {
        // SAFETY: no memory is involved, and the id is the child's until it has been waited for.
        unsafe { libc::kill(child.id() as libc::pid_t, libc::SIGTERM) };
    }
}

/// The processor time of all its threads so far.
pub fn cpu_seconds(child: &Child) -> Option<f64> {
    // SAFETY: zeros are a valid timespec, and both pointers are to live locals.
    unsafe {
        let (mut clock, mut time): (libc::clockid_t, libc::timespec) = (0, mem::zeroed());
        let read = libc::clock_getcpuclockid(child.id() as libc::pid_t, &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0;
        read.then_some(time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9)
    }
}

/// Such as `2026-05-14_09-30-00`.
pub fn local_time() -> String {
    let mut text = [0u8; 64];
    // SAFETY: zeros are a valid tm, and strftime writes no more than the length that it is given.
    let length = unsafe {
        let mut parts: libc::tm = mem::zeroed();
        libc::localtime_r(&libc::time(ptr::null_mut()), &mut parts);
        libc::strftime(
            text.as_mut_ptr().cast(),
            text.len(),
            c"%F_%H-%M-%S".as_ptr(),
            &parts,
        )
    };
    String::from_utf8_lossy(&text[..length]).into_owned()
}

/// The width of the terminal on standard error.
pub fn terminal_columns() -> Option<usize> {
    // SAFETY: zeros are a valid winsize, which is what this request writes.
    unsafe {
        let mut size: libc::winsize = mem::zeroed();
        let known = libc::ioctl(libc::STDERR_FILENO, libc::TIOCGWINSZ, &mut size) == 0;
        (known && size.ws_col > 0).then_some(size.ws_col.into())
    }
}

/// Only for use before the recorder's threads start.
pub fn set_variable(name: &str, value: &Path) {
    // SAFETY: the only other threads are those of rcl's tracer, LTTng, which read the environment
    // while the library loads.
    unsafe { env::set_var(name, value) };
}
