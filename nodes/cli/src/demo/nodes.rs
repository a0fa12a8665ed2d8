//! The demo's processes: starting, watching, measuring and stopping them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Error, Result, anyhow, bail};
use rustix::process::Signal;
use splitloop_params::{Params, Value};
use splitloop_report::Usage;

use super::{os, settings};

const GRACE: Duration = Duration::from_secs(15);
/// Of each node's warnings, this many reach the terminal. The log has them all.
const SHOWN_WARNINGS: u32 = 10;

/// Dropping it stops whatever still runs.
pub struct Nodes {
    keys: PathBuf,
    scratch: PathBuf,
    logs: PathBuf,
    /// Whether a benchmark's stand-ins take the place of the client and the parties.
    stand_ins: bool,
    running: Vec<Process>,
}

struct Process {
    name: &'static str,
    domain: u32,
    child: Child,
    log_path: PathBuf,
    log: BufReader<File>,
    /// What has been read of the log's current line.
    line: Vec<u8>,
    warnings: u32,
    /// When the steps began, and the processor time by then.
    began: Option<(Instant, f64)>,
    early_mb: Option<f64>,
}

impl Nodes {
    pub fn new(keys: &Path, scratch: &Path, logs: &Path, stand_ins: bool) -> Nodes {
        Nodes {
            keys: keys.into(),
            scratch: scratch.into(),
            logs: logs.into(),
            stand_ins,
            running: Vec::new(),
        }
    }

    /// Call it from the main thread: a node ends with the thread that started it.
    pub fn start(&mut self, name: &'static str, domain: u32, params: &Params) -> Result<()> {
        let process = self
            .spawn(name, domain, params)
            .with_context(|| format!("cannot start {name}"))?;
        self.running.push(process);
        Ok(())
    }

    /// Fails if a node has ended.
    pub fn check(&mut self) -> Result<()> {
        for index in 0..self.running.len() {
            if let Some(status) = self.running[index].child.try_wait()? {
                return Err(self.running.remove(index).death(status));
            }
        }
        Ok(())
    }

    /// The warnings and errors logged since the last call.
    pub fn warnings(&mut self) -> Vec<String> {
        self.running
            .iter_mut()
            .flat_map(Process::warnings)
            .collect()
    }

    /// The first call starts the processor's account, and the first with `early` reads the memory.
    pub fn measure(&mut self, early: bool) {
        for node in &mut self.running {
            node.began = node
                .began
                .or_else(|| Some((Instant::now(), os::cpu_seconds(&node.child)?)));
            if early && node.early_mb.is_none() {
                node.early_mb = resident_mb(&node.child);
            }
        }
    }

    pub fn usage(&self) -> BTreeMap<String, Usage> {
        self.running
            .iter()
            .map(|node| (node.name.into(), node.usage()))
            .collect()
    }

    /// Stops the chosen nodes together, and fails if one did not end cleanly.
    pub fn stop(&mut self, chosen: impl Fn(&str) -> bool) -> Result<()> {
        let mut nodes: Vec<Process> = self
            .running
            .extract_if(.., |node| chosen(node.name))
            .collect();
        nodes
            .iter_mut()
            .for_each(|node| os::terminate(&mut node.child));
        let deadline = Instant::now() + GRACE;
        let outcomes: Vec<Result<()>> = nodes.into_iter().map(|node| node.wait(deadline)).collect();
        outcomes.into_iter().collect()
    }

    /// Each node gets a file of its own values alone, and no gain stands on a command line.
    fn spawn(&self, name: &'static str, domain: u32, params: &Params) -> Result<Process> {
        let mut params = params.clone();
        if params.spec("link.keystore").is_some() {
            params.set(
                "link.keystore",
                Value::Text(self.keys.to_string_lossy().into()),
            )?;
        }
        let file = self.scratch.join(format!("{name}.yaml"));
        fs::write(&file, settings::file_text(name, &params))?;
        let log_path = self.logs.join(format!("{name}.log"));
        let log = File::create(&log_path)?;

        let mut command = Command::new(env::current_exe()?);
        match name.trim_end_matches(['0', '1']) {
            kind @ ("client" | "party") if self.stand_ins => {
                command.args(["bench", "overhead", "--stand-in", kind, "--"])
            }
            kind => command.args(["node", kind]),
        };
        command
            .args(["--ros-args", "--params-file"])
            .arg(file)
            .args([
                "--enclave",
                &format!("/{name}"),
                "--disable-external-lib-logs",
            ])
            .env("ROS_DOMAIN_ID", domain.to_string())
            .env("ROS_SECURITY_KEYSTORE", &self.keys)
            .env("ROS_LOG_DIR", &self.scratch)
            .env("RCUTILS_COLORIZED_OUTPUT", "0")
            .env_remove("RCUTILS_CONSOLE_OUTPUT_FORMAT")
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            // Ctrl-C then reaches the demo alone, which stops the nodes in order.
            .process_group(0);
        os::end_with_this_thread(&mut command);
        let log = BufReader::new(File::open(&log_path)?);
        let child = command.spawn()?;
        Ok(Process {
            name,
            domain,
            child,
            log_path,
            log,
            line: Vec::new(),
            warnings: 0,
            began: None,
            early_mb: None,
        })
    }
}

impl Drop for Nodes {
    fn drop(&mut self) {
        // Only an earlier failure gets here with nodes running, and that is the one to report.
        let _ = self.stop(|_| true);
    }
}

impl Process {
    fn wait(mut self, deadline: Instant) -> Result<()> {
        while Instant::now() < deadline {
            match self.child.try_wait()? {
                // A node that has only just started has no handler yet.
                Some(status)
                    if status.success() || status.signal() == Some(Signal::TERM.as_raw()) =>
                {
                    return Ok(());
                }
                Some(status) => return Err(self.death(status)),
                None => thread::sleep(Duration::from_millis(10)),
            }
        }
        self.child.kill()?;
        if self.child.wait()?.success() {
            return Ok(());
        }
        bail!(
            "{} did not stop within {} s, and was killed",
            self.name,
            GRACE.as_secs()
        )
    }

    fn death(&self, status: ExitStatus) -> Error {
        let log = fs::read(&self.log_path).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let own_words = log
            .lines()
            .rev()
            .find_map(|line| line.strip_prefix("splitloop: "));
        let cause = own_words.map_or_else(
            || format!("; see {}", self.log_path.display()),
            |words| format!(": {words}"),
        );
        anyhow!("{} died ({status}){cause}", self.name)
    }

    fn warnings(&mut self) -> Vec<String> {
        let mut found = Vec::new();
        while self.log.read_until(b'\n', &mut self.line).is_ok() && self.line.ends_with(b"\n") {
            let line = String::from_utf8_lossy(&self.line);
            if line.starts_with("[WARN]") || line.starts_with("[ERROR]") {
                self.warnings = self.warnings.saturating_add(1);
                let text = line
                    .split_once("]: ")
                    .map_or(&*line, |(_, text)| text)
                    .trim_end();
                if self.warnings <= SHOWN_WARNINGS {
                    found.push(format!("{}: {text}", self.name));
                } else if self.warnings == SHOWN_WARNINGS + 1 {
                    found.push(format!(
                        "{}: more warnings are in {}",
                        self.name,
                        self.log_path.display()
                    ));
                }
            }
            self.line.clear();
        }
        found
    }

    fn usage(&self) -> Usage {
        let share = |(since, before): (Instant, f64)| {
            Some(100.0 * (os::cpu_seconds(&self.child)? - before) / since.elapsed().as_secs_f64())
        };
        Usage {
            domain: self.domain,
            cpu_percent: self.began.and_then(share),
            rss_mb_early: self.early_mb,
            rss_mb_end: resident_mb(&self.child),
        }
    }
}

fn resident_mb(child: &Child) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{}/status", child.id())).ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    let kibibytes: f64 = line.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * 1024.0 / 1e6)
}
