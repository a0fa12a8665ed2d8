//! What the operator can do to a running client: references, retunes, resets and the lifecycle.

use r2r::std_msgs::msg::{Float64, Float64MultiArray};
use r2r::std_srvs::srv::Trigger;
use splitloop_controller::Checked;
use splitloop_engine::Settings;
use splitloop_link::driver::Handle;
use splitloop_params::ParamError;
use splitloop_ros::Node;

use crate::lab::{CommandTopic, Lab};

pub fn take_references<T: CommandTopic>(
    node: &mut Node,
    handle: &Handle<Lab<T>>,
) -> anyhow::Result<()> {
    let (lab, log) = (handle.clone(), node.logger());
    node.on_message("arm_setpoint", move |angle: Float64| {
        if let Some(Err(cause)) = lab.with(|lab, _| lab.engine.set_arm_setpoint(angle.data)) {
            log.warn(format_args!("arm_setpoint ignored: {cause}"));
        }
    })?;
    let (lab, log) = (handle.clone(), node.logger());
    node.on_message("reference", move |array: Float64MultiArray| {
        if let Some(Err(cause)) = lab.with(|lab, _| lab.engine.set_reference(&array.data)) {
            log.warn(format_args!("reference ignored: {cause}"));
        }
    })
}

pub fn offer_services<T: CommandTopic>(
    node: &mut Node,
    handle: &Handle<Lab<T>>,
) -> anyhow::Result<()> {
    let lab = handle.clone();
    node.on_request::<Trigger::Service>("~/reset_fault", move |_| {
        let message = match lab.with(|lab, now| lab.engine.reset_fault(now)) {
            Some(Some(fault)) => format!("cleared: {fault}"),
            _ => "there was no fault".into(),
        };
        Trigger::Response {
            success: true,
            message,
        }
    })?;
    let lab = handle.clone();
    node.manage(move |active| {
        lab.with(|lab, now| lab.engine.set_active(now, active));
        Ok(())
    })
}

/// The handler runs at ordinary priority, so it only ever asks the loop's own threads for things.
/// `latest` is the controller that is running, unless an owner holds it.
pub fn take_retunes<T: CommandTopic>(
    node: &mut Node,
    lab: Handle<Lab<T>>,
    mut latest: Option<Checked>,
) {
    let stopping = || ParamError::new("controller", "the client is shutting down");
    let log = node.logger();
    node.on_set_parameters(move |params, changed, atomic| {
        let Settings { setpoint, .. } = params.to()?;
        if let Some(name) = changed.iter().find(|name| name.starts_with("controller.")) {
            let Some(latest) = &mut latest else {
                let cause = "the owner holds the controller: set this on its node";
                return Err(ParamError::new(name, cause));
            };
            let steps = lab.ask(|lab, _| lab.engine.steps_run());
            // The check can take seconds, and the loop runs on meanwhile.
            *latest = latest.retune(params, steps.ok_or_else(stopping)?)?;
            for warning in latest.warnings() {
                log.warn(warning);
            }
            let next = latest.clone();
            lab.ask(move |lab, now| lab.engine.retune(now, &next, atomic));
        }
        lab.ask(move |lab, _| lab.engine.configure_setpoint(setpoint))
            .ok_or_else(stopping)
    });
}
