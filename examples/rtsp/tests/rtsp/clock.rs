//! Sockets on tokio's paused clock.

use std::cell::RefCell;
use std::time::Duration;

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::JoinHandle;
use tokio::time::sleep;

thread_local! {
    static TICKER: RefCell<Option<JoinHandle<()>>> = const { RefCell::new(None) };
}

/// Holds a paused clock until the kernel has acknowledged all that was sent on loopback.
///
/// Linux may delay an ACK by 200 ms of real time. That can be many seconds of a paused clock, in
/// which a sender would see a dead link.
pub(crate) fn await_delayed_acks() {
    std::thread::sleep(Duration::from_millis(250));
}

/// Has a paused clock move in steps of two milliseconds, for as long as the test runs.
///
/// Such a clock jumps to the next timer whenever all tasks wait, also for a socket that has just
/// been written to. With a timer always near, a packet on loopback takes one step.
pub(crate) fn step_gently() {
    if Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread {
        let ticker = tokio::spawn(async {
            loop {
                sleep(Duration::from_millis(2)).await;
            }
        });
        TICKER.replace(Some(ticker)).inspect(JoinHandle::abort);
    }
}
