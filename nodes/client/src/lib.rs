//! The client node: shares the controller and the measurements, deals, and reconstructs commands.

mod control;
mod ports;
mod reference;
mod settings;
mod wiring;

use r2r::std_msgs::msg::{Float64, Float64MultiArray};
use r2r::std_srvs::srv::Trigger;
use splitloop_common::Peer;
use splitloop_controller::Checked;
use splitloop_health::Monitor;
use splitloop_link::driver::{Driver, Handle};
use splitloop_params::ParamError;
use splitloop_ros::Node;

use control::Control;
use ports::{Port, Rig, Standard};
pub use settings::specs;
use wiring::Wired;

pub fn run(args: Vec<String>) -> anyhow::Result<()> {
    let mut node = Node::start("client", specs(), args)?;
    let checked = Checked::from_params(node.params())?;
    match node.params().text("io.input") {
        "encoders" => serve(Rig::new(&mut node)?, node, checked),
        _ => serve(
            Standard::new(&mut node, checked.program().dims())?,
            node,
            checked,
        ),
    }
}

fn serve<P: Port>(port: P, mut node: Node, checked: Checked) -> anyhow::Result<()> {
    let control = Control::new(node.params(), checked, node.logger())?;
    let wired = Wired { control, port };
    let driver = Driver::start(node.params(), Peer::Client, wired, |never| match never {})?;
    let handle = driver.handle();
    P::subscribe(&mut node, &handle)?;
    take_references(&mut node, &handle)?;
    take_retunes(&mut node, handle.clone());

    let wired = handle.clone();
    node.on_request::<Trigger::Service>("~/reset_fault", move |_| {
        let cleared = wired
            .with(|wired, now| wired.control.reset_fault(now))
            .flatten();
        let message = cleared.map_or("there was no fault".into(), |fault| {
            format!("cleared: {fault}")
        });
        Trigger::Response {
            success: true,
            message,
        }
    })?;

    let (wired, links) = (handle.clone(), driver.links().clone());
    let mut monitor = Monitor::new(Peer::Client, node.logger());
    node.diagnostics(move || {
        let own = wired.with(|wired, _| wired.statuses()).unwrap_or_default();
        [own, monitor.statuses(&links)].concat()
    });
    node.run(async {
        // Dropped at shutdown while publishing still works, which leaves the plant a safe command.
        let _driver = driver;
        std::future::pending().await
    })
}

fn take_references<P: Port>(node: &mut Node, handle: &Handle<Wired<P>>) -> anyhow::Result<()> {
    let (wired, log) = (handle.clone(), node.logger());
    node.on_message("arm_setpoint", move |message: Float64| {
        if let Some(Err(cause)) =
            wired.with(|wired, _| wired.control.reference.set_arm(message.data))
        {
            log.warn(format_args!("arm_setpoint ignored: {cause}"));
        }
    })?;
    let (wired, log) = (handle.clone(), node.logger());
    node.on_message("reference", move |message: Float64MultiArray| {
        if let Some(Err(cause)) = wired.with(|wired, _| wired.control.reference.set(&message.data))
        {
            log.warn(format_args!("reference ignored: {cause}"));
        }
    })
}

fn take_retunes<P: Port>(node: &mut Node, wired: Handle<Wired<P>>) {
    let stopping = || ParamError::new("controller", "the client is shutting down");
    node.on_set_parameters(move |params, changed, atomic| {
        if changed.iter().any(|name| !name.starts_with("setpoint.")) {
            // The check can take seconds, so the loop runs on meanwhile.
            let (running, steps) = wired
                .with(|wired, _| wired.control.latest())
                .ok_or_else(stopping)?;
            let checked = running.retune(params, steps)?;
            wired.with(|wired, now| wired.control.retune(now, checked, atomic));
        }
        wired
            .with(|wired, _| wired.control.reference.configure(params))
            .ok_or_else(stopping)
    });
}
