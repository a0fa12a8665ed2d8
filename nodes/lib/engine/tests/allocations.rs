//! A step allocates nothing, in the engine or in the parties.

mod common;

use common::{LEAD, PI, check, params};
use splitloop_engine::InProcess;

#[test]
fn a_step_allocates_nothing() {
    for controller in [LEAD, PI] {
        let params = params(&controller, &["io.limit: 2"]);
        let mut secure = InProcess::new(&check(&params), &params.to().unwrap()).unwrap();
        let mut run = || (0..500).for_each(|_| assert!(secure.step(&[1.0]).is_ok()));
        // The buffers grow to their sizes in the first steps.
        run();
        assert_eq!(allocation_counter::measure(run).count_total, 0);
    }
}
