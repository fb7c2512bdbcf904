//! Devices and users that a request need only name.

mod devices;
mod maps;
mod naming;
mod resolve;

pub(crate) use maps::Directory;
pub(crate) use naming::misnamed_membership;
pub(crate) use resolve::{Records, close, resolve};
