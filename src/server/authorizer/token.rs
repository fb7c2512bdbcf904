//! Verifies bearer tokens, and remembers the good ones until they expire.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::Validation;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use serde_json::Value;

use super::Denial;
use super::config::IssuerConfig;
use super::identity::Identity;
use super::keys::{KeyError, KeySet, Keys, SigningKey};
use crate::server::transport::costly;
use crate::state::reload::Reloads;

const MAX_TOKEN_BYTES: usize = 64 << 10;
const CACHE_BYTES: u64 = 64 << 20;

pub(super) struct Verifier {
    issuers: Vec<(Arc<IssuerConfig>, Arc<Keys>)>,
    cache: Cache<String, Verified, ByTokenLength>,
}

#[derive(Clone)]
struct Verified {
    identity: Arc<Identity>,
    issuer: usize,
    generation: u64,
}

#[derive(Clone)]
struct ByTokenLength;

impl Weighter<String, Verified> for ByTokenLength {
    fn weight(&self, token: &String, _: &Verified) -> u64 {
        // The token, and about as much again for its claims.
        2 * token.len() as u64 + 1024
    }
}

const MALFORMED: Denial = Denial::InvalidToken("the token is malformed or unsigned");

impl Verifier {
    /// Keys that `previous` has from the same place are kept, so that a reload needs no issuer.
    pub(super) async fn start(
        configs: &[IssuerConfig],
        previous: Option<&Self>,
        reloads: &Arc<Reloads>,
    ) -> Result<Self, KeyError> {
        let mut issuers = Vec::new();
        for config in configs.iter().cloned().map(Arc::new) {
            let is_same = |old: &IssuerConfig| {
                (&old.issuer, &old.jwks_uri, &old.jwks_file)
                    == (&config.issuer, &config.jwks_uri, &config.jwks_file)
            };
            let keys = match previous
                .iter()
                .flat_map(|previous| &previous.issuers)
                .find(|(old, _)| is_same(old))
            {
                Some((_, keys)) => Arc::clone(keys),
                None => Arc::new(Keys::start(&config, reloads).await?),
            };
            issuers.push((config, keys));
        }
        Ok(Self {
            issuers,
            cache: Cache::with_weighter(1000, CACHE_BYTES, ByTokenLength),
        })
    }

    pub(super) fn lacks_keys(&self) -> bool {
        self.issuers.iter().any(|(_, keys)| keys.is_empty())
    }

    fn issuer_of(&self, claims: &Value) -> Result<usize, Denial> {
        self.issuers
            .iter()
            .position(|(config, _)| claims["iss"] == config.issuer)
            .ok_or(Denial::InvalidToken("the issuer is not trusted"))
    }

    /// For claims whose signature Envoy has checked. Issuer, audience and expiry are checked again.
    pub(super) fn accept(&self, claims: &Value) -> Result<Arc<Identity>, Denial> {
        Ok(Arc::new(Identity::new(
            &self.issuers[self.issuer_of(claims)?].0,
            claims,
        )?))
    }

    /// A token that has been verified under the current keys.
    pub(super) fn known(&self, token: &str) -> Option<Arc<Identity>> {
        let known = self.cache.get(token)?;
        (self.issuers[known.issuer].1.current.load().generation == known.generation)
            .then_some(known.identity)
    }

    pub(super) async fn verify(&self, token: &str) -> Result<Arc<Identity>, Denial> {
        costly::leave_connection().await;
        if token.len() > MAX_TOKEN_BYTES {
            return Err(MALFORMED);
        }
        let payload = token.split('.').nth(1).ok_or(MALFORMED)?;
        let header = jsonwebtoken::decode_header(token).map_err(|_| MALFORMED)?;
        let claims: Value = BASE64_URL_SAFE_NO_PAD
            .decode(payload)
            .ok()
            .and_then(|json| serde_json::from_slice(&json).ok())
            .ok_or(MALFORMED)?;
        let issuer = self.issuer_of(&claims)?;
        let (config, keys) = (&self.issuers[issuer].0, &self.issuers[issuer].1);

        let is_named = |key: &SigningKey| header.kid.is_none() || key.id == header.kid;
        if !keys.current.load().keys.iter().any(is_named) {
            keys.missed().await;
        }
        let current = keys.current.load();
        let KeySet {
            generation, keys, ..
        } = &**current;
        if keys.is_empty() {
            return Err(Denial::Unavailable);
        }
        // The signature alone: `Identity` checks the claims, for Envoy's path as for this one.
        let mut signature_only = Validation::new(header.alg);
        signature_only.required_spec_claims.clear();
        signature_only.validate_aud = false;
        signature_only.validate_exp = false;
        let may_sign = |key: &&SigningKey| {
            key.issuer.as_ref().is_none_or(|limit| {
                limit.replace("{tenantid}", claims["tid"].as_str().unwrap_or_default())
                    == config.issuer
            })
        };
        let signed = |key: &SigningKey| {
            is_named(key)
                && jsonwebtoken::decode::<serde::de::IgnoredAny>(
                    token,
                    &key.decoding,
                    &signature_only,
                )
                .is_ok()
        };
        if !keys.iter().filter(may_sign).any(signed) {
            return Err(Denial::InvalidToken("the signature is not valid"));
        }
        let identity = Arc::new(Identity::new(config, &claims)?);
        self.cache.insert(
            token.to_owned(),
            Verified {
                identity: Arc::clone(&identity),
                issuer,
                generation: *generation,
            },
        );
        Ok(identity)
    }
}
