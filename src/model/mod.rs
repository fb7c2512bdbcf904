//! Typed policies, locations, users, devices and sign-ins, free of any JSON dialect.

pub(crate) mod builtin;
mod condition;
mod conditions;
mod controls;
mod device;
mod device_record;
mod doubt;
mod fact;
mod id;
mod identity;
mod location;
mod logged;
mod names;
mod outcome;
mod policy;
mod resolver;
mod satisfied;
mod sign_in;
mod strength;
mod sync_time;
mod tenant;
mod times;
mod user_record;
mod vocabulary;

pub(crate) use condition::{ChoiceMembers, Condition, Reason, Shape};
pub(crate) use conditions::*;
pub(crate) use controls::{Control, Grant, SessionControls};
pub(crate) use device::{DEFAULT_PROFILE, Device, INTUNE_APP_IDS, SecurityAttributes};
pub(crate) use device_record::{DeviceField, DevicePart, DeviceRecord, END_OF_VALUE};
pub(crate) use doubt::{Cause, Doubt, Doubted};
pub(crate) use fact::Fact;
pub(crate) use id::{Id, IdMap};
pub(crate) use location::{Area, Country, NamedLocation, parse_range};
pub(crate) use logged::{
    Exemption, LoggedRecords, LoggedResult, LoggedSignIn, MASKED, PastDecision, SignInLabel, Skip,
    WhatIfVerdict,
};
pub(crate) use names::{Named, Names};
pub use outcome::Outcome;
pub(crate) use outcome::PolicyResult;
pub(crate) use policy::{Plan, Policy};
pub(crate) use resolver::{Meaning, NameSource, Resolver};
pub(crate) use satisfied::Satisfied;
pub use sign_in::SignIn;
pub(crate) use sign_in::{
    AgentUser, MAX_TEXT_BYTES, Memberships, Subject, Target, User, UserKind, Workload,
};
pub(crate) use strength::{Restriction, Strength};
pub(crate) use tenant::{Fingerprint, Tenant};
pub(crate) use times::{Period, Times, Window, Zone, instant};
pub(crate) use user_record::{Recorded, UserRecord};
pub(crate) use vocabulary::*;

pub(crate) use sync_time::SyncTime;
