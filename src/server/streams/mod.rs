//! Open streams, each of which is decided again when anything that its answer rests on changes.

mod register;
#[cfg(test)]
mod tests;
mod watch;

pub(crate) use register::Streams;
pub(super) use watch::{Finding, Watch, Watched};
