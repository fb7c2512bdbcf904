//! Typed policies, named locations and sign-ins, free of any JSON dialect.

pub(crate) mod builtin;
mod condition;
mod controls;
mod device;
mod fact;
mod id;
mod location;
mod names;
mod policy;
mod satisfied;
mod sign_in;
mod strength;
mod tenant;
mod vocabulary;

pub(crate) use condition::{Condition, Reason, ScaleMembers, Shape};
pub(crate) use controls::{Control, Grant, SessionControls};
pub(crate) use device::{DEFAULT_PROFILE, Device, INTUNE_APP_IDS, SecurityAttributes};
pub(crate) use fact::Fact;
pub(crate) use id::{Id, IdMap};
pub(crate) use location::{Area, Country, NamedLocation, parse_range};
pub(crate) use names::{Named, Names};
pub(crate) use policy::*;
pub(crate) use satisfied::Satisfied;
pub use sign_in::SignIn;
pub(crate) use sign_in::{AgentUser, MAX_TEXT_BYTES, Subject, Target, User, Workload};
pub(crate) use strength::{Restriction, Strength};
pub(crate) use tenant::Tenant;
pub(crate) use vocabulary::*;
