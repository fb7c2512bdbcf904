//! `--callers`: the services that may ask, and what each may ask about.

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::api;
use crate::ingest::document::{self, OneOrMany};
use crate::ingest::small_file::{self, FileError};
use crate::model::Id;
use crate::state::reload::{Part, Reloaded, Reloads};
use crate::text::{hex, quote};

const KEY_HEADER: &str = "x-condgate-key";

pub(super) const UNKNOWN_CALLER: &str =
    "the caller is not among --callers; send its key in x-condgate-key, or its certificate";

pub(crate) struct Callers(Vec<Arc<Caller>>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CallersFile {
    callers: Vec<Caller>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct Caller {
    pub name: String,
    /// Several, so that a key can be replaced without a gap.
    #[serde(default)]
    key_sha256: OneOrMany<String>,
    /// A common name, DNS name or URI in a client certificate that the listener has verified.
    #[serde(default)]
    certificate: OneOrMany<String>,
    /// Without it, any app.
    apps: Option<OneOrMany<String>>,
    #[serde(default)]
    pub explain: bool,
}

impl Caller {
    pub(super) fn may_ask_about(&self, app: Option<&api::App>) -> bool {
        let Some(allowed) = &self.apps else {
            return true;
        };
        let is_allowed = |id: &str| {
            allowed
                .iter()
                .any(|listed| listed == "*" || Id::new(listed).matches(id))
        };
        match app {
            Some(app) => is_allowed(&app.id) && app.additional_ids.iter().all(|id| is_allowed(id)),
            None => is_allowed(""),
        }
    }

    fn has_key(&self, hash: &str) -> bool {
        let mut has_it = subtle::Choice::from(0);
        for listed in self.key_sha256.iter() {
            has_it |= listed
                .to_ascii_lowercase()
                .as_bytes()
                .ct_eq(hash.as_bytes());
        }
        has_it.into()
    }

    fn validate(&self, earlier: &[Arc<Self>]) -> Result<(), &'static str> {
        if self.name.is_empty() {
            return Err("`name` is empty");
        }
        if self.key_sha256.is_empty() == self.certificate.is_empty() {
            return Err("give either `keySha256` or `certificate`");
        }
        let is_hash =
            |text: &String| text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        if !self.key_sha256.iter().all(is_hash) {
            return Err(
                "`keySha256` is the SHA-256 of the key as 64 hex digits and nothing else, and not the key itself",
            );
        }
        if self.has_key(&key_hash(b""))
            || self.has_key(&key_hash(b"\n"))
            || self
                .certificate
                .iter()
                .chain(self.apps.iter().flat_map(|apps| apps.iter()))
                .any(String::is_empty)
        {
            return Err("its key, its certificate or one of its apps is empty");
        }
        for other in earlier {
            let shares_key = self
                .key_sha256
                .iter()
                .any(|hash| other.has_key(&hash.to_ascii_lowercase()));
            let shares_certificate = self
                .certificate
                .iter()
                .any(|name| other.certificate.contains(name));
            if other.name == self.name || shares_key || shares_certificate {
                return Err("an earlier caller has the same name, key or certificate");
            }
        }
        Ok(())
    }
}

fn key_hash(key: &[u8]) -> String {
    hex(&Sha256::digest(key))
}

impl Callers {
    pub(crate) fn start(
        path: &Path,
        reloads: &Arc<Reloads>,
    ) -> Result<Reloaded<Self>, tower::BoxError> {
        let file = path.to_owned();
        let read = move |_: Option<&Self>| {
            let callers = Self::parse(&small_file::read_small(&file)?);
            Ok(callers.map_err(|error| FileError::new(&file, error))?)
        };
        reloads.keep("list of callers".to_owned(), Part::file(path), read)
    }

    fn parse(bytes: &[u8]) -> Result<Self, tower::BoxError> {
        let written = document::parse_with_nulls(bytes)?;
        // The parser's own message would quote what it found, which may be a key.
        if !written["callers"]
            .as_array()
            .is_some_and(|callers| callers.iter().all(serde_json::Value::is_object))
        {
            return Err("it must hold `callers`, a list of entries with a `name` and a `keySha256` or `certificate`".into());
        }
        // A list of apps that lost its value, as in a template, must not read as "any app".
        for (index, caller) in written["callers"]
            .as_array()
            .into_iter()
            .flatten()
            .enumerate()
        {
            if let Some((key, _)) = caller
                .as_object()
                .into_iter()
                .flatten()
                .find(|(_, value)| value.is_null())
            {
                return Err(format!("callers[{index}]: {} has no value", quote(key)).into());
            }
        }
        let file: CallersFile = api::from_value(written)?;
        if file.callers.is_empty() {
            return Err("`callers` is empty, so nobody could ask".into());
        }
        let mut callers = Vec::new();
        for (index, caller) in file.callers.into_iter().enumerate() {
            caller
                .validate(&callers)
                .map_err(|mistake| format!("callers[{index}]: {mistake}"))?;
            callers.push(Arc::new(caller));
        }
        Ok(Self(callers))
    }

    pub(super) fn named(&self, name: &str) -> Option<Arc<Caller>> {
        self.0.iter().find(|caller| caller.name == name).cloned()
    }

    /// A key that is sent decides alone. A certificate that fits several callers names none.
    pub(super) fn identify(
        &self,
        headers: &http::HeaderMap,
        certificate_names: Option<&[String]>,
    ) -> Option<Arc<Caller>> {
        let keys = Vec::from_iter(headers.get_all(KEY_HEADER));
        let mut matching = Vec::new();
        match keys[..] {
            [] => {
                let names = certificate_names?;
                matching.extend(
                    self.0.iter().filter(|caller| {
                        caller.certificate.iter().any(|name| names.contains(name))
                    }),
                );
            }
            [key] => {
                let hash = key_hash(key.as_bytes());
                matching.extend(self.0.iter().filter(|caller| caller.has_key(&hash)));
            }
            _ => {}
        }
        match matching[..] {
            [only] => Some(Arc::clone(only)),
            _ => None,
        }
    }
}
