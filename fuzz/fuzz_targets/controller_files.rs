//! Every reader of controller files, and the realisation behind them. tests/data makes a good corpus.
#![no_main]

use libfuzzer_sys::fuzz_target;
use splitloop_import::{ControllerFile, Request};

fuzz_target!(|bytes: &[u8]| {
    // Binary formats are known by their contents, and text by the name's ending too.
    let name = ["c.m", "c.py", "c.txt", "c.json", "c.yaml"][bytes.len() % 5];
    let mut request = Request::default();
    request.options.period = (bytes.len() % 2 == 0).then_some(0.01);
    if let Ok(file) = ControllerFile::parse(name, bytes, &request, splitloop_controller::specs()) {
        file.understood().rows();
        if let Ok(written) = file.parameter_file() {
            let again = ControllerFile::parse(
                "c.yaml",
                written.as_bytes(),
                &Request::default(),
                splitloop_controller::specs(),
            );
            let again = again.expect("what is written can be read");
            assert_eq!(
                again.params.numbers("controller.A"),
                file.params.numbers("controller.A")
            );
        }
    }
});
