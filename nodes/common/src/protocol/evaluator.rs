//! What a party does, under either protocol.

use super::lab::Tampering;

/// What a party does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    TakeDeal,
    TakeSample,
    /// From the other party, with this many elements.
    TakeOpening(usize),
    GiveReply,
    GiveOpening,
}

/// A party's side. Its turns repeat, one round to a step, starting with [`Turn::TakeDeal`].
pub(crate) trait Evaluator: Send {
    /// Stores one row of the next controller's share. Rows come in order, from 0.
    fn stage_row(&mut self, row: usize, values: &[u64]);

    /// Puts the staged controller to use. Only between steps.
    fn switch(&mut self);

    fn turn(&self) -> Turn;

    /// Fails if an opening does not pass its check. The evaluator must then be dropped.
    fn take(&mut self, values: &[u64]) -> Result<(), Tampering>;

    fn give(&mut self) -> &[u64];

    /// Its own share of the opening that it is about to take, if that is not what it last gave.
    #[cfg(test)]
    fn unsent_opening(&self) -> Option<&[u64]> {
        None
    }

    /// T_x, where the protocol has one.
    #[cfg(test)]
    fn masked_state(&self) -> Option<&[u64]> {
        None
    }
}
