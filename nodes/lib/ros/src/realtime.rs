//! Real-time priority, CPU affinity and locked memory.
//!
//! They are applied before the node has a second thread, so that every later one inherits them, the
//! middleware's and the links' included.
#![allow(unsafe_code)]

use std::{io, mem};

use splitloop_params::{Params, Spec};

use crate::status;

/// Its number in capabilities(7).
const CAP_IPC_LOCK: u32 = 14;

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
        .range(0, libc::CPU_SETSIZE - 1),
        Spec::boolean(
            "realtime.lock_memory",
            false,
            "Keep the node's memory in RAM, so that it never waits for swap and no secret is written there.",
        ),
    ]
}

/// Returns a warning for each setting that could not be applied.
pub(crate) fn apply(params: &Params) -> Vec<String> {
    let mut warnings = Vec::new();
    let priority = params.integer("realtime.priority");
    if priority > 0
        && let Err(error) = schedule(libc::SCHED_FIFO, priority as i32)
    {
        warnings.push(format!(
            "realtime.priority {priority} is not in effect: {error}. \
             It needs CAP_SYS_NICE, or `ulimit -r` of at least {priority}"
        ));
    }
    let cpus = params.integers("realtime.cpus");
    if !cpus.is_empty()
        && let Err(cause) = pin(cpus)
    {
        warnings.push(format!("realtime.cpus {cpus:?} is not in effect: {cause}"));
    }
    if params.boolean("realtime.lock_memory")
        && let Err(error) = lock_memory()
    {
        warnings.push(format!(
            "realtime.lock_memory is not in effect: {error}. \
             It needs CAP_IPC_LOCK, or `ulimit -l unlimited`"
        ));
    }
    warnings
}

fn schedule(policy: i32, sched_priority: i32) -> io::Result<()> {
    let parameters = libc::sched_param { sched_priority };
    // SAFETY: the pointer is valid for the call; 0 is the calling thread.
    check(unsafe { libc::sched_setscheduler(0, policy, &parameters) })
}

fn pin(cpus: &[i64]) -> Result<(), String> {
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: all zeros is the empty set, the parameter's range keeps each index inside it, and the
    // pointers are valid for `size` bytes.
    let missing: Vec<_> = unsafe {
        let mut set: libc::cpu_set_t = mem::zeroed();
        for &cpu in cpus {
            libc::CPU_SET(cpu as usize, &mut set);
        }
        if libc::sched_setaffinity(0, size, &set) != 0 {
            return Err("none of them is available to this process".into());
        }
        // The kernel leaves out, without a word, those that are not available.
        libc::sched_getaffinity(0, size, &mut set);
        (cpus.iter())
            .filter(|&&cpu| !libc::CPU_ISSET(cpu as usize, &set))
            .collect()
    };
    match missing.as_slice() {
        [] => Ok(()),
        _ => Err(format!(
            "{missing:?} are not available, so it runs on the others"
        )),
    }
}

fn lock_memory() -> io::Result<()> {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the pointer is valid for the call.
    check(unsafe { libc::getrlimit(libc::RLIMIT_MEMLOCK, &mut limit) })?;
    // Under a finite limit the call may succeed, and an allocation fail in mid-run.
    if limit.rlim_cur != libc::RLIM_INFINITY && !status::has_bit("CapEff", CAP_IPC_LOCK) {
        let cause = format!("the limit on locked memory is {} kB", limit.rlim_cur / 1024);
        return Err(io::Error::other(cause));
    }
    // MCL_ONFAULT spares the untouched megabytes of every thread's stack.
    // SAFETY: the call takes no pointer.
    check(unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_FUTURE | libc::MCL_ONFAULT) })
}

fn check(result: i32) -> io::Result<()> {
    match result {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
