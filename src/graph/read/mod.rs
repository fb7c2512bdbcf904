//! Reads one recognised object into the model, and reports all its problems.

mod conditions;
mod controls;
mod location;
mod policy;
mod reader;
mod subjects;
mod targets;

pub(super) use controls::strength;
pub(super) use location::location;
pub(super) use policy::policy;
pub(super) use reader::{DEPTH_CUT_HELP, Reader, depth_cut_message, is_cut_object};
