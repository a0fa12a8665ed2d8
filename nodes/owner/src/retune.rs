//! New gains, from a parameter request to the parties.

use splitloop_common::session::{Owner, Progress, Tuning};
use splitloop_controller::Checked;
use splitloop_engine::QUIET;
use splitloop_link::driver::Handle;
use splitloop_params::ParamError;
use splitloop_ros::Node;
use tokio::sync::mpsc::{self, UnboundedReceiver};
use tokio::time::timeout;

use crate::settings::OwnerSettings;

/// Gains that have passed their checks.
pub struct Change {
    tuning: Tuning,
    /// Otherwise further requests may follow that belong to the same change.
    atomic: bool,
}

/// Checks each request as the client would, and passes on those that it accepts.
pub fn check_requests(
    node: &mut Node,
    owner: Handle<Owner>,
    settings: OwnerSettings,
    mut latest: Checked,
) -> UnboundedReceiver<Change> {
    let (changes, accepted) = mpsc::unbounded_channel();
    let stopping = || ParamError::new("controller", "the owner is shutting down");
    let window = settings.window(&latest);
    let unreported = window.steps + settings.steps_in(window.retune_deadline.as_secs_f64());
    let log = node.logger();
    let mut accepted_at = None;
    node.on_set_parameters(move |params, _, atomic| {
        let progress = owner
            .ask(|owner, _| owner.progress())
            .ok_or_else(stopping)?;
        let mut steps = steps_between(accepted_at, progress);
        // A state that can grow must be bounded for the latest step at which the lab may switch.
        if latest.horizon().is_some() {
            steps += unreported;
        }
        latest = latest.retune(params, steps)?;
        accepted_at = progress;
        for warning in latest.warnings() {
            log.warn(warning);
        }
        let tuning = settings.tuning(&latest);
        changes
            .send(Change { tuning, atomic })
            .map_err(|_| stopping())
    });
    accepted
}

/// Shares each change once no other has followed it, so that those of one script act together.
pub async fn share(
    mut changes: UnboundedReceiver<Change>,
    owner: Handle<Owner>,
) -> anyhow::Result<()> {
    while let Some(mut change) = changes.recv().await {
        while !change.atomic
            && let Ok(Some(next)) = timeout(QUIET, changes.recv()).await
        {
            change = next;
        }
        let shared = owner.ask(move |owner, _| owner.retune(change.tuning));
        shared.transpose()?;
    }
    Ok(())
}

/// The steps that the lab has reported since `before`, or since its session started if that is later.
fn steps_between(before: Option<Progress>, now: Option<Progress>) -> u64 {
    match (before, now) {
        (Some(before), Some(now)) if before.session == now.session => {
            now.step.saturating_sub(before.step)
        }
        (_, now) => now.map_or(0, |now| now.step),
    }
}
