//! The parameter files of a demo: the user's, on top of those that Splitloop ships.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use splitloop_controller::{ControllerFile, Options};
use splitloop_params::{MAX_FILE_BYTES, ParamFile, text};

use super::{folders, network, settings};

/// The name in `params/`, and the copy for an executable that is installed alone.
const PENDULUM: (&str, &str) = (
    "pendulum.yaml",
    include_str!("../../../../params/pendulum.yaml"),
);
const PARTY: (&str, &str) = ("party.yaml", include_str!("../../../../params/party.yaml"));

pub struct Sources {
    /// For the parties alone.
    pub party: ParamFile,
    /// A later one wins.
    pub files: Vec<ParamFile>,
    /// What was assumed in reading the controller.
    pub notes: Vec<String>,
}

impl Sources {
    /// A file with a controller takes the place of the pendulum's; any other file adds to it.
    /// A network's file has no period, and a continuous controller is discretised for one.
    pub fn read(paths: &[PathBuf], period: Option<f64>) -> Result<Sources> {
        let mut sources = Sources {
            party: shipped(PARTY)?,
            files: Vec::new(),
            notes: Vec::new(),
        };
        let mut controller: Option<&Path> = None;
        for path in paths {
            let file = match (ParamFile::read(path), controller) {
                (Ok(file), None) if is_another_programs(&file) => {
                    // If it has no gains either, loading it names the section that is at fault.
                    let imported = sources.import(path, period).ok();
                    controller = imported.as_ref().map(|_| path.as_path());
                    imported.unwrap_or(file)
                }
                (Ok(file), _) if controller.is_some() || !has_matrices(&file) => {
                    if has_network(&file) {
                        controller = controller.or(Some(path));
                    }
                    file
                }
                (Err(error), Some(first)) => {
                    bail!(
                        "{error} ({} has the controller, so this must be a ROS parameter file)",
                        first.display()
                    )
                }
                _ => {
                    controller = Some(path);
                    sources.import(path, period)?
                }
            };
            sources.files.push(file);
        }
        if controller.is_none() {
            sources.files.insert(0, shipped(PENDULUM)?);
        }
        Ok(sources)
    }

    fn import(&mut self, path: &Path, period: Option<f64>) -> Result<ParamFile> {
        let options = Options {
            period,
            ..Options::default()
        };
        let specs = [splitloop_client::specs(), splitloop_ros::specs()].concat();
        let file = ControllerFile::read(path, &options, specs)?;
        let imported = file.parameter_file().map_err(|error| file.locate(error))?;
        self.notes = file
            .notes
            .iter()
            .map(|note| format!("{}: {note}", path.display()))
            .collect();
        // Messages give line numbers, which are the file's own only if it needed no change.
        let unchanged = text::read(path, MAX_FILE_BYTES).is_ok_and(|own| own == imported);
        let origin = format!(
            "{}{}",
            path.display(),
            if unchanged { "" } else { " (as imported)" }
        );
        Ok(ParamFile::parse(&origin, &imported)?)
    }
}

/// Whether no section is for a node of ours, as in a file of ros2_control.
fn is_another_programs(file: &ParamFile) -> bool {
    let has_section = |node: &&str| file.entries(node).next().is_some();
    !settings::NAMES.iter().any(has_section)
}

/// Such a file is taken as it is, since the network's path counts from its folder.
fn has_network(file: &ParamFile) -> bool {
    let names_one = |node: String| file.entries(&node).any(|entry| entry.name == network::FILE);
    file.nodes().any(names_one)
}

fn has_matrices(file: &ParamFile) -> bool {
    let is_matrix = |name: &str| {
        matches!(
            name.to_lowercase().strip_prefix("controller."),
            Some("a" | "b" | "c" | "d")
        )
    };
    file.nodes()
        .any(|node| file.entries(&node).any(|entry| is_matrix(&entry.name)))
}

/// The file that launch would read: the checkout's, or else the installed one.
fn shipped((name, built_in): (&str, &str)) -> Result<ParamFile> {
    let checkout = env::var_os("SPLITLOOP_ROOT").map(|root| Path::new(&root).join("params"));
    let installed = folders::prefixes()
        .into_iter()
        .map(|prefix| prefix.join("share/splitloop/params"));
    let mut paths = checkout
        .into_iter()
        .chain(installed)
        .map(|folder| folder.join(name));
    Ok(match paths.find(|path| path.exists()) {
        Some(path) => ParamFile::read(path)?,
        None => ParamFile::parse(&format!("the built-in {name}"), built_in)?,
    })
}
