//! The operator's services.

use anyhow::Result;
use r2r::splitloop_msgs::srv::Push;
use r2r::std_srvs::srv::Trigger;
use splitloop_plant::Sampler;
use splitloop_ros::Node;

use crate::station::Shared;

/// What to tell the caller, on success and on failure.
type Answer = Result<String, String>;

pub fn offer(node: &mut Node, station: &Shared) -> Result<()> {
    offer_trigger(node, station, "~/enable", enable)?;
    offer_trigger(node, station, "~/disable", disable)?;
    offer_trigger(node, station, "~/reset_fault", reset_fault)?;
    let station = station.clone();
    node.on_request::<Push::Service>("~/push", move |request| {
        let result = station.lock().act(|sampler| sampler.push(request.velocity));
        Push::Response {
            success: result.is_ok(),
            message: result.map_or_else(|error| error.to_string(), |()| "pushed".into()),
        }
    })
}

fn offer_trigger(
    node: &mut Node,
    station: &Shared,
    name: &str,
    action: fn(&mut Sampler) -> Answer,
) -> Result<()> {
    let station = station.clone();
    node.on_request::<Trigger::Service>(name, move |_| {
        let answer = station.lock().act(action);
        Trigger::Response {
            success: answer.is_ok(),
            message: answer.unwrap_or_else(|cause| cause),
        }
    })
}

fn enable(sampler: &mut Sampler) -> Answer {
    match sampler.enable() {
        Ok(()) => Ok(sampler.describe()),
        Err(fault) => Err(format!("call reset_fault first: {fault}")),
    }
}

fn disable(sampler: &mut Sampler) -> Answer {
    match sampler.disable() {
        Ok(()) => Ok(sampler.describe()),
        Err(error) => Err(format!("cannot set the motor to zero: {error}")),
    }
}

fn reset_fault(sampler: &mut Sampler) -> Answer {
    match sampler.reset_fault() {
        Ok(Some(fault)) => Ok(format!("cleared: {fault}")),
        Ok(None) => Ok("there was no fault".into()),
        Err(error) => Err(format!("the rig still fails: {error}")),
    }
}
