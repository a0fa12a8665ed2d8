//! What one party sees must have the same distribution, whatever the secrets are.

use std::sync::{Arc, Mutex};

use num_bigint::BigInt;

use super::centred;
use crate::protocol::{Evaluator, Label, Seeds, Turn, evaluator};
use crate::*;

const RUNS: u64 = 400;
/// The Kolmogorov–Smirnov distance that two samples of `RUNS` from one distribution exceed with
/// probability 2·exp(−RUNS·0.2²) ≈ 2e-7. The test makes some 2000 comparisons.
const THRESHOLD: f64 = 0.2;

/// Notes every value that a party is sent, and every value that it opens with the other.
struct Observer {
    honest: Box<dyn Evaluator>,
    field: Field,
    given: Vec<BigInt>,
    view: Arc<Mutex<Vec<BigInt>>>,
}

impl Observer {
    fn note(&self, values: &[u64]) {
        self.view
            .lock()
            .unwrap()
            .extend(self.field.to_integers_vartime(values));
    }
}

impl Evaluator for Observer {
    fn stage_row(&mut self, row: usize, values: &[u64]) {
        self.note(values);
        self.honest.stage_row(row, values);
    }

    fn switch(&mut self) {
        self.honest.switch();
    }

    fn turn(&self) -> Turn {
        self.honest.turn()
    }

    fn take(&mut self, values: &[u64]) -> Result<(), Tampering> {
        self.note(values);
        if let Turn::TakeOpening(_) = self.turn() {
            if let Some(own) = self.honest.unsent_opening() {
                self.given = self.field.to_integers_vartime(own);
            }
            let theirs = self.field.to_integers_vartime(values);
            let sums = theirs
                .iter()
                .zip(&self.given)
                .map(|(a, b)| centred(&self.field, a + b));
            self.view.lock().unwrap().extend(sums);
        }
        self.honest.take(values)
    }

    fn give(&mut self) -> &[u64] {
        let given = self.honest.give();
        self.given = self.field.to_integers_vartime(given);
        given
    }
}

/// Each value in the party's view, over many runs.
fn views(setup: &Setup, party: usize, large: bool, omitted: Option<Label>) -> Vec<Vec<BigInt>> {
    let (phi, x0, y) = match large {
        false => ([0.0; 4], 0.0, 0.0),
        true => ([0.9, -2e9, 2e9, -2e9], 1234.567, -2e9),
    };
    let program = Program::encode(setup.format.clone(), setup.dims, &phi, &[x0]).unwrap();
    let mut samples = Vec::new();
    for run in 0..RUNS {
        let mut seeds = Seeds::fresh(&mut Random::seeded(2 * run + u64::from(large)));
        for seed in [&mut seeds.lab, &mut seeds.party0, &mut seeds.dealer] {
            seed.omitted = omitted.map(|label| label.encode().0);
        }
        let view = Arc::new(Mutex::new(Vec::new()));
        let mut loopback = Loopback::with(&program, setup.clone(), seeds, |setup, index, state| {
            let (honest, field) = (evaluator(setup, index, state), setup.format.field().clone());
            if index != party {
                return honest;
            }
            let observer = Observer {
                honest,
                field,
                given: Vec::new(),
                view: view.clone(),
            };
            observer.note(state);
            Box::new(observer)
        });
        for _ in 0..2 {
            loopback.step(&[y]).unwrap();
        }
        let view = view.lock().unwrap();
        samples.resize(view.len(), Vec::new());
        samples
            .iter_mut()
            .zip(&*view)
            .for_each(|(sample, value)| sample.push(value.clone()));
    }
    samples
}

fn distance(mut a: Vec<BigInt>, mut b: Vec<BigInt>) -> f64 {
    a.sort();
    b.sort();
    let below = |sample: &[BigInt], x| sample.partition_point(|value| value <= x);
    let gaps = a
        .iter()
        .chain(&b)
        .map(|x| below(&a, x).abs_diff(below(&b, x)));
    gaps.max().unwrap() as f64 / RUNS as f64
}

/// The largest distance between the views under two secrets, in a value or in its low byte.
fn leak(setup: &Setup, party: usize, omitted: Option<Label>) -> f64 {
    let [small, large] = [false, true].map(|large| views(setup, party, large, omitted));
    let low = |sample: &[BigInt]| sample.iter().map(|value| value % 256).collect();
    let both = |(a, b): (Vec<_>, Vec<_>)| distance(low(&a), low(&b)).max(distance(a, b));
    small.into_iter().zip(large).map(both).fold(0.0, f64::max)
}

fn setups() -> [Setup; 3] {
    let dims = Dims {
        states: 1,
        measurements: 1,
        commands: 1,
    };
    [
        (Protocol::Paper, false),
        (Protocol::Pipelined, false),
        (Protocol::Pipelined, true),
    ]
    .map(|(protocol, check)| Setup::new(Format::default(), dims, protocol, check))
}

#[test]
fn a_partys_view_does_not_depend_on_the_secrets() {
    for setup in setups() {
        for party in 0..2 {
            let leak = leak(&setup, party, None);
            assert!(leak < THRESHOLD, "{setup}, party {party}: {leak}");
        }
    }
}

#[test]
fn the_check_fails_when_any_mask_is_left_out() {
    // The first T_x is not among these: it is drawn, and x₀ goes into the mask that the deals hide.
    let (revision, step, row) = (0, 0, 0);
    let labels = [
        Label::Row { revision, row },
        Label::Mask { step },
        Label::Deal { revision, step },
        Label::Pad { step },
    ];
    for setup in setups() {
        for source in labels {
            let leak = leak(&setup, 1, Some(source));
            assert!(leak > THRESHOLD, "{setup}, without {source:?}: {leak}");
        }
    }
}
