//! What the nodes' diagnostics say about a run as a whole.

use std::collections::BTreeMap;

use crate::messages::DiagnosticStatus;

/// Why commands came too late, as the hardware node judged it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum MissCause {
    /// The lab's computer woke a node too late.
    Host,
    /// The links to the parties were too slow, or lost packets.
    Network,
}

#[derive(Default)]
pub(crate) struct Diagnosis {
    /// How often each cause was named, and the advice that last came with it.
    causes: BTreeMap<MissCause, (u64, String)>,
    /// Set if the controller belongs to an owner outside the lab.
    pub owner: Option<DealtAhead>,
}

/// For how many seconds the loop could have run on if the owner had gone away.
#[derive(Clone, Copy, Default)]
pub(crate) struct DealtAhead {
    pub last: Option<f64>,
    /// While the motor was driven.
    pub least: Option<f64>,
}

impl Diagnosis {
    pub fn push(&mut self, status: &DiagnosticStatus, driving: bool) {
        match status.subject() {
            "deadline" => self.push_deadline(status),
            "owner" => self.push_owner(status, driving),
            _ => {}
        }
    }

    /// Each cause that was named, with its advice. The most frequent comes first.
    pub fn miss_causes(&self) -> Vec<(MissCause, &str)> {
        let mut causes: Vec<_> = self.causes.iter().collect();
        causes.sort_by_key(|(_, (count, _))| std::cmp::Reverse(*count));
        causes
            .into_iter()
            .map(|(cause, (_, advice))| (*cause, advice.as_str()))
            .collect()
    }

    fn push_deadline(&mut self, status: &DiagnosticStatus) {
        let cause = match status.value("cause") {
            Some("host") => MissCause::Host,
            Some("network") => MissCause::Network,
            _ => return,
        };
        let (count, advice) = self.causes.entry(cause).or_default();
        *count += 1;
        advice.clone_from(&status.message);
    }

    fn push_owner(&mut self, status: &DiagnosticStatus, driving: bool) {
        let Some(text) = status.value("dealt_ahead_s") else {
            return;
        };
        let owner = self.owner.get_or_insert_default();
        let Some(seconds) = text.parse::<f64>().ok().filter(|time| time.is_finite()) else {
            return;
        };
        owner.last = Some(seconds);
        if driving {
            owner.least = Some(owner.least.map_or(seconds, |least| least.min(seconds)));
        }
    }
}
