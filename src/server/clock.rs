//! The time by which the server decides.

use std::time::SystemTime;

#[cfg(test)]
thread_local! {
    /// A test on one thread can stop the clock, and move it by hand.
    pub(super) static STOPPED_AT: std::cell::Cell<Option<SystemTime>> = const { std::cell::Cell::new(None) };
}

pub(super) fn now() -> SystemTime {
    #[cfg(test)]
    if let Some(stopped) = STOPPED_AT.get() {
        return stopped;
    }
    SystemTime::now()
}

/// In seconds since 1970.
pub(super) fn second() -> i64 {
    crate::api::timestamp(now()).seconds
}
