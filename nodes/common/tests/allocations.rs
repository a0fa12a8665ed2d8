//! No step allocates, in any node.

mod support;

use std::time::Duration;

use splitloop_common::{Dims, Format, Loopback, Program, Protocol};
use support::System;

fn allocations_in(work: impl FnOnce()) -> u64 {
    allocation_counter::measure(work).count_total
}

/// The pendulum's sizes, and sizes that take the other kernel and larger frames.
fn programs() -> [Program; 3] {
    [(3, 2, 1), (0, 100, 100), (100, 10, 10)].map(|(states, measurements, commands)| {
        let dims = Dims {
            states,
            measurements,
            commands,
        };
        let phi = vec![0.001; dims.rows() * dims.columns()];
        Program::encode(Format::default(), dims, &phi, &vec![0.0; states]).unwrap()
    })
}

#[test]
fn a_loopbacks_step_allocates_nothing() {
    for program in programs() {
        let measurement = vec![1.0; program.dims().measurements];
        let mut loopback = Loopback::new(&program, Protocol::Pipelined, true);
        let steps = || (0..10).for_each(|_| assert!(loopback.step(&measurement).is_ok()));
        assert_eq!(allocations_in(steps), 0);
    }
}

#[test]
fn once_the_buffers_have_grown_a_sessions_step_allocates_nothing() {
    let dealers = [true, false].map(|check| Some((Protocol::Pipelined, check)));
    for program in programs() {
        for dealer in dealers.into_iter().chain([None]) {
            let measurement = vec![1.0; program.dims().measurements];
            let run_steps = |system: &mut System, steps| {
                for _ in 0..steps {
                    let _ = system.client.measure(system.now, 0, &measurement);
                    for _ in 0..4 {
                        system.run(Duration::from_millis(10), &mut |_, _, _| true);
                    }
                }
            };
            let mut system = System::new(&program, dealer);
            assert!(allocations_in(|| run_steps(&mut system, 20)) > 0);
            system.retune(&program);
            run_steps(&mut system, 30);

            let before = system.commands;
            let allocations = allocations_in(|| run_steps(&mut system, 200));
            assert_eq!(allocations, 0, "{}, {dealer:?}", program.dims());
            assert_eq!(system.commands, before + 200);
        }
    }
}
