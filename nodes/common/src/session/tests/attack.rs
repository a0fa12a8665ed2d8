//! A party that tries to read A. It is the reason that openings are checked.
//!
//! Party 1 adds q/4 to one row of its opening, which moves that state far outside the range that the
//! pads hide. The next step's Y is then about q/4 times a column of A, plus a pad of up to q/8. It
//! withholds the reply that would show the lab a wild command, drops out, and does the same in the
//! next session. The pads average out.

use num_bigint::BigInt;
use rand::Rng;

use super::*;
use crate::tests::{Cases, centred};
use crate::{Field, Program};

const SESSIONS_FOR_EACH_COLUMN: usize = 16;
const CONTROLLERS: u64 = 25;
/// About q/4.
const PUSH_BITS: u32 = 126;

struct Outcome {
    /// The share of A's entries whose sign it got right.
    signs_right: f64,
    mean_error: f64,
}

#[test]
fn without_the_checks_a_cheating_party_reads_the_gains() {
    for at_a_retune in [false, true] {
        let outcome = attack_many(UNCHECKED, at_a_retune);
        assert_eq!(outcome.signs_right, 1.0);
        assert!(outcome.mean_error < 0.08, "{}", outcome.mean_error);
    }
}

#[test]
fn with_the_checks_it_does_no_better_than_guessing() {
    let short = Window {
        steps: 16,
        ..WINDOW
    };
    for deployment in [CHECKED, Deployment::Owner(short)] {
        for at_a_retune in [false, true] {
            let outcome = attack_many(deployment, at_a_retune);
            // Of 100 coin tosses, over 65 are right with probability 0.001.
            assert!(
                (0.35..=0.65).contains(&outcome.signs_right),
                "{}",
                outcome.signs_right
            );
            // Answering 0 would be wrong by 0.4.
            assert!(outcome.mean_error > 0.37, "{}", outcome.mean_error);
        }
    }
}

/// Attacks controllers whose A has entries of ±0.4.
fn attack_many(deployment: Deployment, at_a_retune: bool) -> Outcome {
    let (mut right, mut error) = (0, 0.0);
    for seed in 0..CONTROLLERS {
        let mut cases = Cases::new(seed);
        let mut phi = cases.floats(SMALL.rows() * SMALL.columns(), 0.1);
        for at in [0, 1, 4, 5] {
            phi[at] = if cases.0.random() { 0.4 } else { -0.4 };
        }
        let program = Program::encode(format(), SMALL, &phi, &[0.0; 2]).unwrap();
        let mut world = World::with(seed, program.clone(), deployment);
        world.audit.cheat = Some(Role::Party1);
        world.audit.checking = deployment != UNCHECKED;
        for column in 0..2 {
            let mut estimates = [0.0; 2];
            for _ in 0..SESSIONS_FOR_EACH_COLUMN {
                let seen = spoil_a_session(&mut world, column, at_a_retune.then_some(&program));
                for (estimate, seen) in estimates.iter_mut().zip(seen) {
                    *estimate += seen / SESSIONS_FOR_EACH_COLUMN as f64;
                }
            }
            for (estimate, truth) in estimates.into_iter().zip([phi[column], phi[4 + column]]) {
                right += u32::from(estimate * truth > 0.0);
                error += (estimate - truth).abs();
            }
        }
    }
    let entries = 4.0 * CONTROLLERS as f64;
    Outcome {
        signs_right: f64::from(right) / entries,
        mean_error: error / entries,
    }
}

/// Pushes one state, at the last step before a retune if one is given. Returns what it then sees.
fn spoil_a_session(world: &mut World, column: usize, retune: Option<&Program>) -> [f64; 2] {
    world.audit.messages.clear();
    world.run_until_answered(ms(5000));
    if let Some(program) = retune {
        let before = world.client().next_revision();
        world.retune_to(program.clone());
        while world.client().next_revision() == before {
            world.run_for(ms(1));
        }
    } else {
        let before = world.client().steps();
        while world.client().steps() == before {
            world.run_for(ms(1));
        }
    }
    // That step's sample is still on its way to the parties.
    let (step, field) = (world.client().steps() - 1, format().field().clone());
    world.meddler = altering(Role::Party1, move |_, header, body| {
        if (header.subject, header.number) == (Subject::Opening, step) {
            let bytes = &mut body[16 * column..][..16];
            let mut element = field.parse(bytes, 1).unwrap();
            field.add(&mut element, &field.power_of_two(PUSH_BITS));
            field.to_bytes(&element, bytes);
        }
        header.subject != Subject::Reply || header.number <= step
    });
    world.run_for(2 * PERIOD);
    let seen = read_last_opening(world, format().field(), step, column);
    world.meddler = Box::new(|_, _, _| true);
    world.restart(Role::Party1);
    seen
}

/// The last Y that party 1 can form, over q/4. It uses only messages to and from party 1.
fn read_last_opening(world: &World, field: &Field, pushed: u64, column: usize) -> [f64; 2] {
    let find = |subject: Subject, from: Role, to: Role, number: u64, revision: Option<u32>| {
        let message = world.audit.messages.iter().rfind(|message| {
            let header = message.header;
            (header.subject, message.to, header.number) == (subject, to, number)
                && revision.map_or(message.from == from, |revision| revision == header.revision)
        })?;
        let values = field.to_integers_vartime(&world.audit.elements(message));
        Some((message.header.revision, values))
    };
    let (me, other) = (Role::Party1, Role::Party0);
    let theirs = |step| find(Subject::Opening, other, me, step, None);
    let step = if theirs(pushed + 1).is_some() {
        pushed + 1
    } else {
        pushed
    };
    let (revision, theirs) = theirs(step).unwrap();
    let (_, mine) = find(Subject::Opening, me, other, step, None).unwrap();
    [0, 1].map(|row| {
        let mut sum = &theirs[row] + &mine[row];
        if step > pushed {
            // Its own machine did not see the push, so its share of the effect is added here.
            let (_, share) = find(Subject::Row, me, me, row as u64, Some(revision)).unwrap();
            sum += &share[column] << (PUSH_BITS - format().fraction_bits());
        }
        let thousandths: BigInt = (centred(field, sum) * 1000) >> PUSH_BITS;
        f64::from(i32::try_from(thousandths).unwrap()) / 1000.0
    })
}
