//! The client node: the lab's end of the loop.
//!
//! It hides each measurement, sends it to both parties, and adds their answers up to the command.
//! The rules are those of `splitloop-engine`. This crate connects them to topics and to the links.

mod lab;
mod operator;
mod settings;
mod status;
mod topics;

use splitloop_common::Peer;
use splitloop_controller::{Checked, Design};
use splitloop_engine::{Engine, Settings};
use splitloop_health::Monitor;
use splitloop_link::driver::Driver;
use splitloop_ros::Node;

use lab::{CommandTopic, Lab};
pub use settings::specs;
use settings::{Input, TopicSettings};
use topics::{hardware, standard};

/// Runs the node until SIGINT or SIGTERM. `args` are ROS arguments, as in `--ros-args -p name:=value`.
pub fn run(args: Vec<String>) -> anyhow::Result<()> {
    let mut node = Node::start("client", specs(), args)?;
    let params = node.params();
    let checked = Design::from_params(params).and_then(Design::check);
    let checked = checked.map_err(|error| params.locate(error))?;
    let settings: Settings = params.to()?;
    let topics: TopicSettings = params.to()?;

    if topics.io.input == Input::Encoders {
        let audience = topics.wait_for_subscribers.motor_command;
        let topic = hardware::MotorCommands::advertise(&mut node, audience)?;
        let driver = start(&mut node, topic, &checked, &settings)?;
        let needs_applied = checked.limits().takes_applied;
        hardware::subscribe(&mut node, &driver.handle(), needs_applied)?;
        return serve(node, driver);
    }
    let topic = standard::Commands::advertise(&mut node)?;
    let driver = start(&mut node, topic, &checked, &settings)?;
    let (lab, measurements) = (driver.handle(), checked.limits().measurements);
    standard::subscribe(&mut node, &lab, &topics.io, Some(measurements))?;
    node.diagnostics(move || {
        let pacing = lab.ask(|lab, _| lab.engine.pacing());
        Vec::from_iter(pacing.map(|pacing| status::io(pacing, settings.period)))
    });
    serve(node, driver)
}

/// Opens the links, and connects everything that does not depend on the kind of plant.
fn start<T: CommandTopic>(
    node: &mut Node,
    topic: T,
    checked: &Checked,
    settings: &Settings,
) -> anyhow::Result<Driver<Lab<T>>> {
    let log = node.logger();
    let engine = Engine::new(checked, settings).map_err(|error| node.params().locate(error))?;
    if let Some(setup) = engine.health(Default::default()).setup {
        log.info(setup);
    }
    for warning in checked.warnings() {
        log.warn(warning);
    }
    let on_notice = move |notice| status::log(&log, &notice);
    let lab = Lab { engine, topic };
    let driver = Driver::start(node.params(), Peer::Client, lab, on_notice)?;
    let lab = driver.handle();
    operator::take_references(node, &lab)?;
    operator::offer_services(node, &lab)?;
    operator::take_retunes(node, lab.clone(), checked.clone());

    let links = driver.links().clone();
    let mut monitor = Monitor::new(Peer::Client, node.logger());
    node.diagnostics(move || {
        let health = lab.ask(|lab, now| lab.engine.health(now));
        let session = health.as_ref().map(status::session);
        let statuses = session.into_iter().chain(monitor.statuses(&links));
        statuses.collect()
    });
    Ok(driver)
}

fn serve<T: CommandTopic>(node: Node, driver: Driver<Lab<T>>) -> anyhow::Result<()> {
    node.run(async {
        // Dropped at shutdown while publishing still works, which leaves the plant a safe command.
        let _driver = driver;
        std::future::pending().await
    })
}
