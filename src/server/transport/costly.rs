//! Keeps costly calls from holding up the cheap ones, the probes, or the end of the process.

use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, SemaphorePermit};

/// How long a call may keep its thread before others get a turn.
const TIME_SLICE: Duration = Duration::from_millis(1);
/// A request up to this size is cheap to hold while others run.
const SMALL_BYTES: usize = 4 << 10;

/// A call starts on its connection's own task. After this it goes on in a task of its own, which any core may run.
pub(in crate::server) async fn leave_connection() {
    tokio::task::yield_now().await;
}

/// For a call that has decoded its request already. Were large ones to wait, many would be held at once.
pub(in crate::server) async fn leave_connection_if_small(request_bytes: usize) {
    if request_bytes <= SMALL_BYTES {
        leave_connection().await;
    }
}

/// Lets one batch for each core be decoded and decided at a time. The others wait as plain bytes.
pub(in crate::server) struct BatchTurns(Semaphore);

/// One batch's turn.
pub(in crate::server) struct Turn<'a> {
    _permit: Option<SemaphorePermit<'a>>,
}

impl BatchTurns {
    pub(in crate::server) fn new() -> Self {
        Self(Semaphore::new(
            std::thread::available_parallelism().map_or(1, NonZeroUsize::get),
        ))
    }

    pub(in crate::server) async fn wait(&self) -> Turn<'_> {
        leave_connection().await;
        Turn {
            _permit: self.0.acquire().await.ok(),
        }
    }
}

/// Paces a loop over the items of a batch.
pub(in crate::server) struct Pace(Instant);

impl Pace {
    pub(in crate::server) fn start() -> Self {
        Self(Instant::now())
    }

    /// Lets other calls run. This is also where a call ends that has passed its deadline or lost its caller.
    pub(in crate::server) async fn pause_if_due(&mut self) {
        if self.0.elapsed() >= TIME_SLICE {
            tokio::task::yield_now().await;
            self.0 = Instant::now();
        }
    }
}
