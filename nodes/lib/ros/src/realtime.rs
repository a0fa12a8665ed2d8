//! Real-time priority, CPU affinity, locked memory, and cores that stay awake.
//!
//! They are applied before the node has a second thread, so that every later one inherits them, the
//! middleware's and the links' included.
#![allow(unsafe_code)]

use std::sync::mpsc;
use std::{hint, io, thread};

use rustix::mm::{MlockAllFlags, mlockall};
use rustix::process::{Resource, getrlimit};
use rustix::thread::{CapabilitySet, CpuSet, capabilities, sched_getaffinity, sched_setaffinity};
use serde::Deserialize;
use splitloop_params::Spec;

/// The `realtime.*` parameters.
#[derive(Deserialize)]
pub(crate) struct Realtime {
    priority: i32,
    cpus: Vec<usize>,
    lock_memory: bool,
    keep_awake: bool,
}

/// Gives up the calling thread's real-time priority, for work that must not hold up a step.
pub fn run_in_background() {
    // Lowering a priority is always permitted.
    let _ = schedule(libc::SCHED_OTHER, 0);
}

pub(crate) fn specs() -> Vec<Spec> {
    vec![
        Spec::integer(
            "realtime.priority",
            0,
            "SCHED_FIFO priority of the node's threads; 0 keeps ordinary scheduling.",
        )
        .range(0, 99),
        Spec::integers(
            "realtime.cpus",
            &[],
            "The CPUs that the node may run on, counted from 0; empty allows all.",
        )
        .range(0, CpuSet::MAX_CPU as i32 - 1),
        Spec::boolean(
            "realtime.lock_memory",
            false,
            "Keep the node's memory in RAM, so that it never waits for swap and no secret is written there.",
        ),
        Spec::boolean(
            "realtime.keep_awake",
            false,
            "Keep the node's CPUs from sleeping, as steps are missed when one wakes late. They then run at full power all the time.",
        ),
    ]
}

impl Realtime {
    /// Returns a warning for each setting that could not be applied, or that may do harm.
    pub fn apply(&self) -> Vec<String> {
        let Realtime { priority, cpus, .. } = self;
        let mut warnings = Vec::new();
        if *priority > 0
            && let Err(error) = schedule(libc::SCHED_FIFO, *priority)
        {
            warnings.push(format!(
                "realtime.priority {priority} is not in effect: {error}. \
                 It needs CAP_SYS_NICE, or `ulimit -r` of at least {priority}"
            ));
        }
        if !cpus.is_empty()
            && let Err(cause) = pin(cpus)
        {
            warnings.push(format!("realtime.cpus {cpus:?} is not in effect: {cause}"));
        }
        if self.lock_memory
            && let Err(error) = lock_memory()
        {
            warnings.push(format!(
                "realtime.lock_memory is not in effect: {error}. \
                 It needs CAP_IPC_LOCK, or `ulimit -l unlimited`"
            ));
        }
        if self.keep_awake
            && let Err(error) = keep_awake()
        {
            warnings.push(format!("realtime.keep_awake is not in effect: {error}"));
        }
        if self.keep_awake && *priority == 0 {
            warnings.push(
                "realtime.keep_awake can add missed steps at ordinary priority: \
                 set realtime.priority on every node of this host"
                    .into(),
            );
        }
        warnings
    }
}

/// For the calling thread. rustix has no call for this.
fn schedule(policy: i32, sched_priority: i32) -> io::Result<()> {
    let parameters = libc::sched_param { sched_priority };
    // SAFETY: the pointer is valid for the call; 0 is the calling thread.
    match unsafe { libc::sched_setscheduler(0, policy, &parameters) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn pin(cpus: &[usize]) -> io::Result<()> {
    let mut wanted = CpuSet::new();
    for &cpu in cpus {
        wanted.set(cpu);
    }
    sched_setaffinity(None, &wanted)
        .map_err(|_| io::Error::other("none of them is available to this process"))?;
    // The kernel leaves out, without a word, those that are not available.
    let granted = sched_getaffinity(None)?;
    let missing: Vec<_> = cpus.iter().filter(|&&cpu| !granted.is_set(cpu)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let cause = format!("{missing:?} are not available, so it runs on the others");
    Err(io::Error::other(cause))
}

fn lock_memory() -> io::Result<()> {
    // Under a finite limit the call may succeed, and an allocation fail in mid-run.
    if let Some(limit) = getrlimit(Resource::Memlock).current
        && !capabilities(None)?
            .effective
            .contains(CapabilitySet::IPC_LOCK)
    {
        let cause = format!("the limit on locked memory is {} kB", limit / 1024);
        return Err(io::Error::other(cause));
    }
    // ONFAULT spares the untouched megabytes of every thread's stack.
    Ok(mlockall(
        MlockAllFlags::CURRENT | MlockAllFlags::FUTURE | MlockAllFlags::ONFAULT,
    )?)
}

/// Starts a thread that spins on each allowed CPU, until the process ends. `SCHED_IDLE` makes it
/// give way at once to a real-time thread. An ordinary thread now and then waits for its turn.
fn keep_awake() -> io::Result<()> {
    let allowed = sched_getaffinity(None)?;
    for cpu in (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu)) {
        let (report, outcome) = mpsc::channel();
        thread::Builder::new()
            .name("keep-awake".into())
            .spawn(move || {
                // It has inherited a real-time priority, at which it must never spin.
                let placed = schedule(libc::SCHED_IDLE, 0).and_then(|()| pin(&[cpu]));
                let may_spin = placed.is_ok();
                if report.send(placed).is_ok() && may_spin {
                    loop {
                        hint::spin_loop();
                    }
                }
            })?;
        outcome.recv().map_err(io::Error::other)??;
    }
    Ok(())
}
