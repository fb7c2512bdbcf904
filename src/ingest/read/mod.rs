//! Reads one recognised object into the model, and reports all its problems.

mod conditions;
mod controls;
mod lists;
mod location;
mod policy;
mod reader;
mod settings;
mod subjects;
mod targets;
mod validate;

pub(super) use controls::strength;
pub(super) use location::location;
pub(super) use policy::policy;
pub(super) use reader::{DEPTH_CUT_HELP, Found, Reader, depth_cut_message, is_cut_object};

pub(crate) use settings::{Allowance, Settings};
