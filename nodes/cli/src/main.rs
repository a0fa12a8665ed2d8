//! The `splitloop` command.

mod calibrate;
mod check;
mod demo;
mod doctor;
mod import;
mod keys;
mod replay;
mod report;
mod shell;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};

/// A linear controller computed by two untrusted servers on secret shares.
#[derive(Parser)]
#[command(name = "splitloop", version)]
enum Command {
    /// Run every node on this machine, with a simulated rig
    Demo(demo::Args),
    /// Report a controller's stability, precision and modulus
    Check(check::Args),
    /// Turn a controller file into a ROS parameter file
    Import(import::Args),
    /// Run recorded measurements through the client and both parties
    Replay(replay::Args),
    /// Write the HTML report for a bag
    Report(report::Args),
    /// Make or renew the keystore and each host's bundle
    Keys(keys::Args),
    /// Test the links of a deployment
    Doctor(doctor::Args),
    /// Ready this shell for the ros2 command, with: eval "$(splitloop shell)"
    Shell(shell::Args),
    /// Make what demo.launch.py needs
    #[command(hide = true)]
    PrepareDemo(demo::prepare::Args),
    /// Find the signs of a Quanser rig, at low voltage
    Calibrate(calibrate::Args),
    /// Run a benchmark
    Bench(splitloop_bench::Args),
    /// Run one node
    Node {
        kind: NodeKind,
        /// ROS arguments, such as: --ros-args --params-file FILE -p NAME:=VALUE
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<String>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum NodeKind {
    Hardware,
    Client,
    Party,
    Owner,
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Demo(args) => demo::run(args),
        Command::Check(args) => check::run(args),
        Command::Import(args) => import::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Report(args) => report::run(args),
        Command::Keys(args) => keys::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Shell(args) => shell::run(args),
        Command::PrepareDemo(args) => demo::prepare::run(args),
        Command::Calibrate(args) => calibrate::run(args),
        Command::Bench(args) => splitloop_bench::run(args),
        Command::Node { kind, args } => match kind {
            NodeKind::Hardware => splitloop_hardware::run(args),
            NodeKind::Client => splitloop_client::run(args),
            NodeKind::Party => splitloop_party::run(args),
            NodeKind::Owner => splitloop_owner::run(args),
        },
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("splitloop: {error:#}");
            ExitCode::FAILURE
        }
    }
}
