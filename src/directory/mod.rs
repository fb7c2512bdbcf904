//! Devices and users that a request need only name.

mod devices;
mod maps;
mod resolve;

pub(crate) use maps::Directory;
pub(crate) use resolve::{Records, resolve};
