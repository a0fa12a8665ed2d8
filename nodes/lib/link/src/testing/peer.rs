//! A node in a process of its own, as each end of a link must be.

use std::io::Read;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::{Duration, Instant};
use std::{env, thread};

use splitloop_common::{Frame, Role};

use crate::locks::lock;
use crate::{LinkSettings, Links, Sender, params_for};

/// Frames of this kind go back to their sender.
pub const ECHO: u8 = 1;
/// Frames of this kind go on to the third peer, and so around the triangle.
pub const PASS_ON: u8 = 2;
pub const LIMIT: Duration = Duration::from_secs(30);

pub struct Party(Child);

impl Party {
    /// Starts this test program again, with only `party` to run. Index 2 is the owner.
    pub fn start(keystore: &Path, index: usize) -> Party {
        let child = Command::new(env::current_exe().unwrap())
            .args([
                "--exact",
                "testing::peer::party",
                "--ignored",
                "--nocapture",
            ])
            .env("PARTY_KEYSTORE", keystore)
            .env("PARTY_INDEX", index.to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .spawn();
        Party(child.unwrap())
    }

    /// Lets it drop its links and exit, and says whether that went well.
    pub fn stop(mut self) -> bool {
        self.0.wait().unwrap().success()
    }
}

impl Drop for Party {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Tests share this process's domain ids, so they take turns.
pub fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    lock(&TURN)
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < LIMIT, "timed out");
        thread::sleep(Duration::from_millis(10));
    }
}

#[test]
#[ignore = "not a test: the body of the processes that other tests start"]
fn party() {
    let (Some(keystore), Ok(index)) = (env::var_os("PARTY_KEYSTORE"), env::var("PARTY_INDEX"))
    else {
        return;
    };
    let me = Role::ALL[1 + index.parse::<usize>().unwrap()];
    let sender = Arc::new(OnceLock::<Sender>::new());
    let shared = Arc::clone(&sender);
    let on_frame = move |from, frame: &Frame| {
        let is_next = |peer: &Role| (*peer == from) == (frame.kind == ECHO);
        shared
            .wait()
            .send_to(me.others().into_iter().find(is_next).unwrap(), frame);
    };
    let settings = LinkSettings::for_role(&params_for(Path::new(&keystore)), me).unwrap();
    let links = Links::open_as(&settings, me, on_frame).unwrap();
    sender.get_or_init(|| links.sender());
    // It ends with the test that started it, however that ends.
    std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
}
