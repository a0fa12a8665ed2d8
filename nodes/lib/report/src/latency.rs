//! The distribution of latencies, in bounded memory.

use std::collections::BTreeMap;

/// Of a float's 52 fraction bits, 10 stay: bins are at most 0.1% wide.
const DROPPED_BITS: u32 = 42;

#[derive(Default)]
pub struct Latencies {
    bins: BTreeMap<u64, u64>,
    count: u64,
    sum: f64,
    range: Option<(f64, f64)>,
}

impl Latencies {
    /// Ignores the NaN of a step that had no command, and what no clock could have measured.
    pub fn push(&mut self, latency: f64) {
        if !(1e-9..1e12).contains(&latency) {
            return;
        }
        *self
            .bins
            .entry(latency.to_bits() >> DROPPED_BITS)
            .or_default() += 1;
        self.count += 1;
        self.sum += latency;
        let (low, high) = self.range.unwrap_or((latency, latency));
        self.range = Some((low.min(latency), high.max(latency)));
    }

    pub fn range(&self) -> Option<(f64, f64)> {
        self.range
    }

    pub fn mean(&self) -> Option<f64> {
        self.range.map(|_| self.sum / self.count as f64)
    }

    /// The smallest latency that this share of the steps did not exceed.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let rank = (share * self.count as f64).ceil() as u64;
        let mut seen = 0;
        let (latency, _) = self.bins().find(|(_, count)| {
            seen += count;
            seen >= rank
        })?;
        Some(latency)
    }

    /// Each bin's latency and count, ascending.
    pub fn bins(&self) -> impl Iterator<Item = (f64, u64)> {
        let (low, high) = self.range.unwrap_or_default();
        self.bins.iter().map(move |(key, count)| {
            let middle = f64::from_bits(key << DROPPED_BITS | 1 << (DROPPED_BITS - 1));
            (middle.clamp(low, high), *count)
        })
    }
}
