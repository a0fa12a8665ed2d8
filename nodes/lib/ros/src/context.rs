//! Brings up rcl through r2r, which takes its settings from the process's own arguments and
//! environment, and panics on any that it dislikes.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use std::{env, fs, panic, ptr};

use anyhow::{Context, Result, anyhow, ensure};

use crate::args::Args;
use crate::confinement::Confinement;
use crate::environment::{self, Environment};
use crate::security::{self, Protection};

static ARGV: AtomicPtr<*const c_char> = AtomicPtr::new(ptr::null_mut());

/// glibc calls this before `main`, with the array that `std::env::args` reads.
#[used]
#[unsafe(link_section = ".init_array")]
static REMEMBER_ARGV: extern "C" fn(c_int, *mut *const c_char) = {
    extern "C" fn remember(_count: c_int, argv: *mut *const c_char) {
        ARGV.store(argv, Ordering::Relaxed);
    }
    remember
};

pub struct Placement<'a> {
    pub default_name: &'a str,
    pub domain: u32,
    pub enclave: &'a str,
    pub keystore: Option<&'a Path>,
    pub protection: Protection,
}

/// Whether `--log-level` lets this logger's messages of this severity through.
pub fn log_enabled(logger: &CStr, severity: u8) -> bool {
    // SAFETY: the name is a C string. Levels are only written while the context is created.
    unsafe { r2r_rcl::rcutils_logging_logger_is_enabled_for(logger.as_ptr(), severity.into()) }
}

pub fn create_node(args: &Args, placement: &Placement) -> Result<r2r::Node> {
    static CREATED: AtomicBool = AtomicBool::new(false);
    ensure!(
        !CREATED.swap(true, Ordering::Relaxed),
        "r2r gives a process one context, so it can hold only one node"
    );
    let &Placement {
        default_name,
        domain,
        enclave,
        keystore,
        protection,
    } = placement;

    let mut environment = Environment::new();
    if protection == Protection::Enforce {
        let keystore = security::find_keystore(keystore)?;
        environment = security::enforce(&keystore, enclave, domain)?;
    }
    let confinement = protection.is_confined().then(Confinement::prepare);
    let confinement = confinement.transpose()?;
    environment.extend(confinement.iter().flat_map(Confinement::environment));
    environment.push(("ROS_DOMAIN_ID", Some(domain.to_string().into())));
    // A service often has no home, and rcl does not start without a folder for its log.
    if log_folder().is_none_or(|folder| fs::create_dir_all(folder).is_err()) {
        environment.push(("ROS_LOG_DIR", Some(env::temp_dir().into())));
    }

    let mut words = vec!["--ros-args"];
    words.extend(args.remaps.iter().flat_map(|rule| ["-r", rule]));
    words.extend(args.logging.iter().map(String::as_str));
    // Only the ROS graph shows this one: the environment already selects the keys.
    if words.len() + 2 < env::args_os().len() {
        words.extend(["--enclave", enclave]);
    }

    let previous = environment::swap(environment);
    let node = with_arguments(&words, create_context).and_then(|context| {
        let (name, namespace) = (args.name(default_name), args.namespace(default_name));
        r2r::Node::create(context, name, namespace).with_context(|| match protection {
            Protection::Enforce => {
                format!("cannot join ROS domain {domain} with the keys of {enclave}")
            }
            _ => format!("cannot join ROS domain {domain}"),
        })
    });
    // Child processes inherit what this one was given.
    environment::swap(previous);
    let node = node?;
    confinement.map(Confinement::verify).transpose()?;
    Ok(node)
}

fn create_context() -> Result<r2r::Context> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let outcome = panic::catch_unwind(r2r::Context::create);
    panic::set_hook(hook);
    match outcome {
        Ok(context) => context.context("cannot start ROS's logging: check ROS_LOG_DIR"),
        Err(panic) => {
            let message = panic.downcast_ref::<String>().map_or("", String::as_str);
            // rcl appends the source lines that the error passed through.
            let cause = message.split(", at ").next().unwrap_or_default();
            Err(anyhow!("cannot start ROS: {cause}"))
        }
    }
}

/// Calls `f` while `std::env::args` gives these words after the program's name. This is how rcl is
/// kept from parsing the parameter files, which it would refuse or take minutes over.
fn with_arguments<T>(words: &[&str], f: impl FnOnce() -> Result<T>) -> Result<T> {
    let count = env::args_os().len();
    let words = if words == ["--ros-args"] { &[] } else { words };
    let argv = ARGV.load(Ordering::Relaxed);
    ensure!(
        !argv.is_null() && words.len() < count,
        "remappings and logging options must come from the process's own command line"
    );
    let words: Vec<CString> = words
        .iter()
        .map(|&word| CString::new(word))
        .collect::<Result<_, _>>()?;
    // SAFETY: argv is writable, has `count` entries and lives as long as the process. No other
    // thread reads it during start-up. std allows for parsers that edit it, and stops at a null.
    let slots = unsafe { std::slice::from_raw_parts_mut(argv, count) };
    let original = slots.to_vec();
    for (index, slot) in slots[1..].iter_mut().enumerate() {
        *slot = words.get(index).map_or(ptr::null(), |word| word.as_ptr());
    }
    let result = f();
    // SAFETY: as above; `original` has `count` entries.
    unsafe { ptr::copy_nonoverlapping(original.as_ptr(), argv, count) };
    result
}

fn log_folder() -> Option<PathBuf> {
    let chosen = environment::variable("ROS_LOG_DIR").map(PathBuf::from);
    chosen.or_else(|| Some(environment::ros_home()?.join("log")))
}
