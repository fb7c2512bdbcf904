//! Other tools' shapes, each turned into Graph's. Nothing here reads a value into the model.

pub(super) mod cipp;
pub(super) mod foreign;
pub(super) mod log_analytics;
pub(super) mod portal;
pub(super) mod scubagear;
pub(super) mod terraform;
mod translation;

pub(super) use foreign::Foreign;
pub(crate) use translation::Stage;
pub(super) use translation::Translation;
