//! The run's folder, the scratch folder for keys and gains, and the installation's folders.

use std::env;
use std::fs::{self, File, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

pub const LOGS: &str = "logs";
pub const REPORT: &str = "report.html";
pub const SUMMARY: &str = "summary.json";

const SCRATCH_PREFIX: &str = "splitloop-demo-";

/// Only its owner can enter it. It is locked while in use, so that one left by a kill can be told.
pub struct Scratch {
    folder: TempDir,
    _lock: File,
}

impl Scratch {
    pub fn create() -> Result<Scratch> {
        let create = || -> Result<Scratch> {
            let mut builder = tempfile::Builder::new();
            let folder = builder
                .prefix(SCRATCH_PREFIX)
                .permissions(Permissions::from_mode(0o700))
                .tempdir()?;
            let lock = File::open(folder.path())?;
            lock.lock()?;
            remove_abandoned(lock.metadata()?.uid());
            Ok(Scratch {
                folder,
                _lock: lock,
            })
        };
        create().with_context(|| format!("cannot make a folder in {}", env::temp_dir().display()))
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

/// Where shared files may be installed: around the executable, as in the archive, and in ROS's prefixes.
pub fn prefixes() -> Vec<PathBuf> {
    let own = env::current_exe()
        .ok()
        .and_then(|path| Some(path.parent()?.parent()?.into()));
    let ament = env::var_os("AMENT_PREFIX_PATH").unwrap_or_default();
    own.into_iter()
        .chain(env::split_paths(&ament).filter(|path| path.is_absolute()))
        .collect()
}

/// Makes the run's folder, with [`LOGS`] in it. It never takes one that holds a run.
pub fn create_run(chosen: Option<&Path>) -> Result<PathBuf> {
    if let Some(folder) = chosen {
        if !claim(folder)? {
            bail!(
                "{} already holds a run: remove it, or give --out another folder",
                folder.display()
            );
        }
        return Ok(folder.into());
    }
    let time = jiff::Zoned::now().strftime("%F_%H-%M-%S").to_string();
    let (mut folder, mut number) = (Path::new("runs").join(&time), 1);
    while !claim(&folder)? {
        number += 1;
        folder.set_file_name(format!("{time}_{number}"));
    }
    Ok(folder)
}

/// Of two demos that want one folder, only one can make [`LOGS`].
fn claim(folder: &Path) -> Result<bool> {
    let context = || format!("cannot make the run's folder {}", folder.display());
    if ["bag", REPORT, SUMMARY]
        .iter()
        .any(|name| folder.join(name).exists())
    {
        return Ok(false);
    }
    fs::create_dir_all(folder).with_context(context)?;
    match fs::create_dir(folder.join(LOGS)) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        result => result.map(|()| true).with_context(context),
    }
}

/// Removes this user's scratch folders whose demo was killed. Whatever fails stays for the next time.
fn remove_abandoned(user: u32) {
    for entry in fs::read_dir(env::temp_dir())
        .into_iter()
        .flatten()
        .flatten()
    {
        let path = entry.path();
        let ours = entry.file_name().to_string_lossy().starts_with(SCRATCH_PREFIX)
            && entry.metadata().is_ok_and(|found| found.is_dir() && found.uid() == user)
            // Written only once the lock is held.
            && path.join("client.yaml").is_file();
        if ours && File::open(&path).is_ok_and(|folder| folder.try_lock().is_ok()) {
            let _ = fs::remove_dir_all(path);
        }
    }
}
