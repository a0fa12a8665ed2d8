//! The hardware node: samples the rig and guards its motor.
//!
//! The rules are in `splitloop-plant`. This crate adds the clock, on a thread of its own, and ROS.
//! Commands and services act on the spin thread, as they arrive.

mod clock;
mod health;
mod pace;
mod services;
mod station;
mod topics;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use r2r::splitloop_msgs::msg::MotorCommand;
use splitloop_params::Spec;
use splitloop_plant::{RigSettings, Sampler, Settings};
use splitloop_ros::Node;

use crate::clock::Clock;
use crate::health::Journal;
use crate::pace::Pace;
use crate::station::{Shared, Station};
use crate::topics::Topics;

/// The node's parameters, without those that every node has.
pub fn specs() -> Vec<Spec> {
    let subscribers = |topic: &str| {
        let description =
            format!("Hold the first sample until the topic {topic} has this many subscribers");
        Spec::integer(&format!("wait_for_subscribers.{topic}"), 0, &description).range(0, 100)
    };
    let mut specs = splitloop_plant::specs();
    specs.extend([
        Spec::integer(
            "steps",
            0,
            "Stop sampling, with the motor at zero, after this many steps; 0 runs for ever",
        )
        .range(0, 1e15),
        Spec::number(
            "lockstep_timeout",
            2.0,
            "In lockstep, how long commands may stay away before steps go on without them, in s",
        )
        .range(0.001, 86_400),
        subscribers("encoders"),
        subscribers("timing"),
    ]);
    specs
}

/// Runs the node until a signal ends it. However it ends, the motor is set to zero first.
pub fn run(args: Vec<String>) -> Result<()> {
    let mut node = Node::start("hardware", specs(), args)?;
    let params = node.params().clone();
    let settings = Settings::from_params(&params)?;
    let logger = node.logger();

    let period = Duration::from_secs_f64(settings.period);
    let pace = if settings.lockstep {
        let timeout = Duration::from_secs_f64(params.number("lockstep_timeout"));
        Pace::lockstep(period, timeout)
    } else {
        Pace::real_time(period)
    };
    let topics = Topics::advertise(&mut node, settings.period)?;
    let sampler = Sampler::new(settings.open_rig()?, &settings);
    if let RigSettings::Quanser(quanser) = &settings.rig {
        logger.info("centre the arm and let the pendulum hang still: that pose becomes zero");
        if quanser.watchdog.is_none() {
            logger.warn("quanser.watchdog is 0: a killed process will leave the motor running");
        }
    }
    let (journal, entries) = Journal::new();
    let steps = params.integer("steps") as u64;
    let station = Shared::new(Station::new(sampler, topics, pace, steps, journal));

    let shared = station.clone();
    node.on_message("motor_command", move |command: MotorCommand| {
        let arrival = Instant::now();
        shared.lock().on_command(&command, arrival);
    })?;
    services::offer(&mut node, &station)?;
    let shared = station.clone();
    node.on_set_parameters(move |candidate, _, _| {
        let limits = Settings::from_params(candidate)?.limits;
        shared.lock().act(|sampler| sampler.set_limits(limits));
        Ok(())
    });
    let shared = station.clone();
    node.diagnostics(move || vec![shared.lock().status()]);

    let subscribers = ["encoders", "timing"]
        .map(|topic| params.integer(&format!("wait_for_subscribers.{topic}")) as usize);
    node.run(async move {
        // A signal drops this future, and the clock with it, which stops the motor.
        let mut clock = Clock::start(station, period, subscribers, logger.clone())
            .context("cannot start the clock")?;
        tokio::select! {
            error = clock.failure() => Err(error),
            () = health::log(entries, &logger) => Ok(()),
        }
    })
}
