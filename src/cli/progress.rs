//! Shows that long work is going on.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

const CLEAR_LINE: &str = "\r\x1b[K";

/// A line on standard error: in place on a terminal, and now and then in a log.
pub(super) struct Progress {
    shown_at: Instant,
    is_terminal: bool,
    is_showing: bool,
}

impl Progress {
    pub(super) fn new() -> Self {
        Self {
            shown_at: Instant::now(),
            is_terminal: io::stderr().is_terminal(),
            is_showing: false,
        }
    }

    pub(super) fn show(&mut self, text: impl Display) {
        let pause = if self.is_terminal {
            Duration::from_millis(200)
        } else {
            Duration::from_secs(5)
        };
        if self.shown_at.elapsed() >= pause {
            self.shown_at = Instant::now();
            self.is_showing = self.is_terminal;
            let _ = if self.is_terminal {
                write!(io::stderr(), "{CLEAR_LINE}{text}\r")
            } else {
                writeln!(io::stderr(), "{text}")
            };
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_showing {
            let _ = write!(io::stderr(), "{CLEAR_LINE}");
        }
    }
}
