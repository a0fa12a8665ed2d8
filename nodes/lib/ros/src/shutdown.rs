//! SIGINT, SIGTERM and SIGHUP, which r2r leaves to end the process wherever it is.

use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, io};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::{flag, low_level};
use tokio::io::AsyncReadExt;

/// Tells any thread whether the node has been asked to stop. A repeated signal changes nothing:
/// under `ros2 launch`, one Ctrl-C can arrive twice.
#[derive(Clone)]
pub struct Shutdown {
    requested: Arc<AtomicBool>,
    exit_at_once: Arc<AtomicBool>,
    wakeup: Arc<UnixStream>,
}

impl Shutdown {
    /// Whether a signal has come.
    pub fn requested(&self) -> bool {
        self.requested.load(Ordering::Relaxed)
    }

    /// From now on Ctrl-C, SIGTERM and a closed terminal no longer end the process, but only set
    /// [`requested`](Self::requested). A [`Node`](crate::Node) does this itself.
    pub fn install() -> io::Result<Shutdown> {
        let (wakeup, notifier) = UnixStream::pair()?;
        wakeup.set_nonblocking(true)?;
        let shutdown = Shutdown {
            requested: Arc::default(),
            exit_at_once: Arc::default(),
            wakeup: Arc::new(wakeup),
        };
        // A closed terminal stops the motor in order too, unless the parent ignored SIGHUP, as nohup does.
        let hangup = (!is_ignored(SIGHUP)).then_some(SIGHUP);
        for signal in [SIGINT, SIGTERM].into_iter().chain(hangup) {
            flag::register_conditional_shutdown(signal, 0, shutdown.exit_at_once.clone())?;
            flag::register(signal, shutdown.requested.clone())?;
            low_level::pipe::register(signal, notifier.try_clone()?)?;
        }
        Ok(shutdown)
    }

    /// Calls `f`, during which a signal ends the process with status 0. It is for slow work that
    /// leaves nothing to tidy up.
    pub(crate) fn interruptible<T>(&self, f: impl FnOnce() -> T) -> T {
        self.exit_at_once.store(true, Ordering::SeqCst);
        let result = f();
        self.exit_at_once.store(false, Ordering::SeqCst);
        result
    }

    pub(crate) async fn wait(&self) -> io::Result<()> {
        let mut wakeup = tokio::net::UnixStream::from_std(self.wakeup.try_clone()?)?;
        wakeup.read_u8().await.map(drop)
    }
}

fn is_ignored(signal: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}
