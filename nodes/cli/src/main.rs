//! The `splitloop` command.

mod calibrate;
mod check;
mod demo;
mod deployment;
mod doctor;
mod import;
mod keys;
mod launch;
mod operate;
mod replay;
mod report;
mod shell;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};

/// A feedback controller computed by two untrusted servers on secret shares.
#[derive(Parser)]
#[command(name = "splitloop", version)]
enum Command {
    /// Run every node on this machine, with a simulated rig
    Demo(demo::Args),
    /// Say whether commands flow, and how the loop is. The status is 0 only while they do
    Status(operate::status::Args),
    /// Give the running loop a new controller, and wait until it runs
    Tune(operate::tune::Args),
    /// List, read, change or dump a running node's parameters
    Param(operate::param::Args),
    /// Let commands drive the motor
    Enable(operate::switch::Args),
    /// Hold the motor at zero, or another plant at its safe command
    Disable(operate::switch::Args),
    /// Clear the faults of the client and the hardware node
    Reset(operate::switch::Args),
    /// Report a controller's stability, precision and modulus
    Check(check::Args),
    /// Turn a controller file into a ROS parameter file
    Import(import::Args),
    /// Run recorded measurements through the client and both parties
    Replay(replay::Args),
    /// Write the HTML report for a bag, and its signals as CSV
    Report(report::Args),
    /// Make or renew the keystore and each host's bundle
    Keys(keys::Args),
    /// Serve many labs from one server or owner, each under a name
    #[command(subcommand)]
    Deployment(deployment::Args),
    /// Test the links of a deployment
    Doctor(doctor::Args),
    /// Ready this shell for ros2, rqt and your own scripts, with: eval "$(splitloop shell)"
    Shell(shell::Args),
    /// Answer the launch files' questions
    #[command(hide = true, subcommand)]
    ForLaunch(launch::Args),
    /// Find the signs of a Quanser rig, at low voltage
    Calibrate(calibrate::Args),
    /// Run a benchmark
    #[cfg(feature = "bench")]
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
        Command::Status(args) => operate::status::run(args),
        Command::Tune(args) => operate::tune::run(args),
        Command::Param(args) => operate::param::run(args),
        Command::Enable(args) => operate::switch::set_enabled(args, true),
        Command::Disable(args) => operate::switch::set_enabled(args, false),
        Command::Reset(args) => operate::switch::reset(args),
        Command::Check(args) => check::run(args),
        Command::Import(args) => import::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Report(args) => report::run(args),
        Command::Keys(args) => keys::run(args),
        Command::Deployment(args) => deployment::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Shell(args) => shell::run(args),
        Command::ForLaunch(args) => launch::run(args),
        Command::Calibrate(args) => calibrate::run(args),
        #[cfg(feature = "bench")]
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
