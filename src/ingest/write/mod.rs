//! Writes the model as Graph's JSON.

mod policy;
mod record;

pub(crate) use policy::{location, plan, policy};
pub(crate) use record::{device, name, names, user};
