//! The one strict reader. It reads a recognised object into the model, and reports all its problems.

mod conditions;
mod controls;
mod decision;
mod device;
mod exemptions;
mod fields;
mod lists;
mod location;
mod placement;
mod policy;
mod reader;
mod settings;
mod sign_in;
mod strength;
mod subjects;
mod targets;
mod times;
mod user;
mod validate;

pub(super) use decision::{logged_decision, logged_request, logged_time};
pub(super) use device::device;
pub(super) use location::location;
pub(super) use policy::{
    Level, WrittenPlan, WrittenRule, doubt_missing_includes, plan, policy, rule,
};
pub(super) use reader::{
    DEPTH_CUT_HELP, Found, NOT_YET_KNOWN, Origin, Reader, USES_NAMES, depth_cut_message,
    is_cut_object,
};
pub(crate) use settings::{Allowance, Settings};
pub(super) use sign_in::{UNSTATED_DEVICE, logged_sign_in, sign_in_label};
pub(super) use strength::strength;
pub(super) use user::{UNDECIDED, UNKNOWN_KIND, user};
