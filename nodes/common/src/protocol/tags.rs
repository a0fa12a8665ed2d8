//! The tamper check: every value that the parties compute comes with shares of α times itself.

use super::Setup;
use crate::{Field, Random, Secret};

/// A party did not follow the protocol. Which of the two cannot be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Tampering {
    #[error("the parties report different openings of the state")]
    Disagreement,
    #[error("the opening of the state does not match its tag")]
    State,
    #[error("the command does not match its tag")]
    Command,
}

/// The session's secret α.
pub(super) struct TagKey {
    lifted: Secret,
    scratch: Secret,
}

impl TagKey {
    pub fn new(setup: &Setup, random: &mut Random) -> TagKey {
        let field = setup.format.field();
        // A uniform element is as good as the lift of another.
        let mut lifted = field.zeros(1);
        field.uniform(random, &mut lifted);
        let scratch = field.zeros(setup.dims.states.max(setup.dims.commands));
        TagKey { lifted, scratch }
    }

    /// Fills the second half of `values` with the tags of the first.
    pub fn append(&self, field: &Field, values: &mut [u64]) {
        let (values, tags) = values.split_at_mut(values.len() / 2);
        tags.copy_from_slice(values);
        field.scale(tags, &self.lifted);
    }

    /// Each proof has the command's tag shares, the last step's Y, and Y's tag shares.
    pub fn verify(
        &mut self,
        field: &Field,
        command: &[u64],
        proofs: [&[u64]; 2],
    ) -> Result<(), Tampering> {
        let command_tags = proofs.map(|proof| &proof[..command.len()]);
        let states = proofs.map(|proof| &proof[command.len()..]);
        let [(seen, first), (also_seen, second)] = states.map(|s| s.split_at(s.len() / 2));
        if !field.equal(seen, also_seen) {
            Err(Tampering::Disagreement)
        } else if !self.matches(field, seen, [first, second]) {
            Err(Tampering::State)
        } else if !self.matches(field, command, command_tags) {
            Err(Tampering::Command)
        } else {
            Ok(())
        }
    }

    fn matches(&mut self, field: &Field, values: &[u64], tags: [&[u64]; 2]) -> bool {
        let expected = &mut self.scratch[..values.len()];
        expected.copy_from_slice(values);
        field.scale(expected, &self.lifted);
        field.sub(expected, tags[0]);
        field.equal(expected, tags[1])
    }
}
