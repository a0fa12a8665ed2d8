//! Runs the test card of `tests/hil`, and opens it through the test library.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use splitloop_plant::{RigError, Sampler, Settings, State};
use tempfile::TempDir;

use super::{Loop, settings};

pub struct Card {
    process: Child,
    folder: TempDir,
    pub board: &'static str,
}

impl Card {
    pub fn new(board: &'static str, lines: &[&str]) -> Card {
        let folder = tempfile::tempdir().unwrap();
        let mut process = Command::new(example("test_card"))
            .arg(folder.path().join("card"))
            .arg(board)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(process.stdout.take().unwrap());
        assert_eq!(output.lines().next().unwrap().unwrap(), "listening");
        let card = Card {
            process,
            folder,
            board,
        };
        lines.iter().for_each(|line| drop(card.tell(line)));
        card
    }

    pub fn tell(&self, line: &str) -> String {
        let mut stream = UnixStream::connect(self.folder.path().join("card")).unwrap();
        writeln!(stream, "{line}").unwrap();
        BufReader::new(stream).lines().next().unwrap().unwrap()
    }

    pub fn status<const N: usize>(&self, names: [&str; N]) -> [f64; N] {
        let status = self.tell("status");
        names.map(|name| {
            let mut pairs = status.split(' ').flat_map(|word| word.split_once('='));
            let (_, value) = pairs.find(|pair| pair.0 == name).unwrap();
            value.parse().unwrap()
        })
    }

    pub fn settings(&self, changes: &[&str]) -> Settings {
        let wiring = [
            format!("quanser.library={}", example("libtest_hil.so").display()),
            format!("quanser.identifier={}/card", self.folder.path().display()),
            format!("quanser.board={}", self.board),
        ];
        let mut all = vec![
            "rig=quanser",
            "quanser.motor_sign=1",
            "quanser.encoder_signs=[1, 1]",
            // These tests make it expire when they choose.
            "quanser.watchdog=10",
        ];
        all.extend(wiring.iter().map(String::as_str));
        settings(&[&all, changes].concat()).unwrap()
    }

    pub fn sampler(&self, changes: &[&str]) -> Result<Sampler, RigError> {
        let settings = self.settings(changes);
        Ok(Sampler::new(settings.open_rig()?, &settings))
    }

    /// With the motor away from zero.
    pub fn driving(&self, changes: &[&str]) -> Loop {
        let mut running = Loop::around(self.sampler(changes).unwrap());
        running.run_until(State::Engaged);
        assert_ne!(self.status(["volts"]), [0.0]);
        running
    }
}

impl Drop for Card {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Cargo tells a test nothing of where examples go, so this asks for them.
fn example(file: &str) -> PathBuf {
    static MESSAGES: LazyLock<String> = LazyLock::new(|| {
        let build = Command::new(env!("CARGO"))
            .args(["build", "--package", env!("CARGO_PKG_NAME"), "--examples"])
            .arg("--message-format=json-render-diagnostics")
            .output()
            .unwrap();
        assert!(
            build.status.success(),
            "{}",
            String::from_utf8_lossy(&build.stderr)
        );
        String::from_utf8(build.stdout).unwrap()
    });
    let ending = format!("/examples/{file}");
    let mut strings = MESSAGES.split('"');
    strings.find(|text| text.ends_with(&ending)).unwrap().into()
}
