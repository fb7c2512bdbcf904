//! A policy decision point for Microsoft Entra Conditional Access policies.
//!
//! With `default-features = false` this is the engine alone, without tokio or tonic:
//!
//! ```
//! use std::time::SystemTime;
//!
//! use condgate::{Loader, Outcome, SignIn, api::EvaluateRequest};
//!
//! let policies = Loader::default().load_bytes(br#"{
//!     "displayName": "MFA for everyone",
//!     "state": "enabled",
//!     "conditions": {"users": {"includeUsers": ["All"]}, "applications": {"includeApplications": ["All"]}},
//!     "grantControls": {"builtInControls": ["mfa"]}
//! }"#)?;
//! let request = EvaluateRequest::from_json(br#"{"user": {"id": "u1"}, "app": {"id": "wiki"}}"#)?;
//! let sign_in = SignIn::new(&request, SystemTime::now())?;
//! assert_eq!(policies.evaluate(&sign_in).outcome(), Outcome::Challenge);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// The model and the readers have items that only the server and the command line use.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(feature = "cli")]
mod admission;
#[cfg(any(feature = "cli", fuzzing))]
mod analysis;
pub mod api;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "client")]
pub mod client;
mod directory;
mod engine;
#[cfg(feature = "cli")]
mod entra;
mod filter;
mod ingest;
mod load;
mod model;
#[cfg(feature = "cli")]
mod outbound;
mod proto;
#[cfg(feature = "cli")]
mod server;
#[cfg(feature = "cli")]
mod state;
mod text;
#[cfg(feature = "cli")]
mod ui;

#[cfg(fuzzing)]
pub use analysis::fuzzing;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as run_cli;
pub use engine::{Decision, Outcome, PolicySet, Requirement};
pub use load::{LoadError, Loader};
pub use model::SignIn;
