//! Ctrl-C, termination and hang-ups. A [host](crate::host) handles those itself, and has a flag.

use crate::failure::{Failure, Result};
use crate::{console, host, ranks};
use signal_hook::{consts, flag};
use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

/// The exit status after a signal.
pub const INTERRUPTED_STATUS: u8 = 130;

#[cfg(unix)]
const SIGNALS: [c_int; 3] = [consts::SIGINT, consts::SIGTERM, consts::SIGHUP];
#[cfg(not(unix))]
const SIGNALS: [c_int; 2] = [consts::SIGINT, consts::SIGTERM];

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
/// Ranks get a signal at different times, and heed it only once they have [agreed](poll) to.
static AGREED: AtomicBool = AtomicBool::new(false);

/// From here on, a signal only sets [`interrupted`], and a second one exits. A signal that was
/// being ignored, as under `nohup`, stays ignored.
pub fn catch() {
    if host::current().is_some() {
        return;
    }
    for signal in SIGNALS.into_iter().filter(|&signal| !is_ignored(signal)) {
        let caught = flag::register_conditional_shutdown(signal, INTERRUPTED_STATUS.into(), flag())
            .and_then(|_| flag::register(signal, flag()));
        if let Err(error) = caught {
            console::warn(format!("Ctrl-C will stop the run without saving ({error})"));
        }
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}

#[cfg(not(unix))]
fn is_ignored(_: c_int) -> bool {
    false
}

/// The flag that a signal sets, for the library to stop on.
pub fn flag() -> Arc<AtomicBool> {
    host::current().map_or_else(|| INTERRUPTED.clone(), |host| host.stop.clone())
}

pub fn interrupted() -> bool {
    if ranks::all().are_many() {
        AGREED.load(Ordering::Relaxed)
    } else {
        flag().load(Ordering::Relaxed)
    }
}

/// [`interrupted`], once the ranks have told each other of any signal. All must call it.
pub fn poll() -> bool {
    let is_interrupted = ranks::all().any("signals", flag().load(Ordering::Relaxed));
    AGREED.store(is_interrupted, Ordering::Relaxed);
    is_interrupted
}

/// Fails after a signal, in a job that keeps nothing.
pub fn check() -> Result<()> {
    if interrupted() { Err(Failure::nothing_kept()) } else { Ok(()) }
}
