//! Locking without a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Our locks guard plain values that are whole at every step, so a poisoned one is still sound.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
