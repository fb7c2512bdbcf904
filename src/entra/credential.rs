//! How the application proves itself to Entra.

use std::path::{Path, PathBuf};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;

use super::error::GraphError;
use crate::ingest::small_file::{FileError, read_secret};

const ASSERTION_SECONDS: i64 = 300;

/// Files are read for each new token, since their contents rotate.
pub(crate) enum Credential {
    Secret(String),
    SecretFile(PathBuf),
    FederatedTokenFile(PathBuf),
    /// PEM files, which may be one and the same.
    Certificate {
        certificate: PathBuf,
        key: PathBuf,
    },
}

impl Credential {
    /// Its fields in a request to this token endpoint.
    pub(super) fn form(
        &self,
        client_id: &str,
        endpoint: &str,
    ) -> Result<Vec<(&'static str, String)>, GraphError> {
        let assertion = match self {
            Self::Secret(secret) => return Ok(vec![("client_secret", secret.clone())]),
            Self::SecretFile(path) => return Ok(vec![("client_secret", read_secret(path)?)]),
            Self::FederatedTokenFile(path) => read_secret(path)?,
            Self::Certificate { certificate, key } => {
                signed_assertion(certificate, key, client_id, endpoint)?
            }
        };
        let kind = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer".to_owned();
        Ok(vec![
            ("client_assertion_type", kind),
            ("client_assertion", assertion),
        ])
    }
}

fn signed_assertion(
    certificate: &Path,
    key: &Path,
    client_id: &str,
    endpoint: &str,
) -> Result<String, GraphError> {
    let der =
        CertificateDer::from_pem_slice(read_secret(certificate)?.as_bytes()).map_err(|_| {
            FileError::new(
                certificate,
                "it holds no PEM certificate; `openssl pkcs12 -nodes` converts a .pfx file",
            )
        })?;
    let no_key = || FileError::new(key, "it holds no unencrypted RSA private key in PEM");
    let text = read_secret(key)?;
    let start = ["-----BEGIN PRIVATE KEY", "-----BEGIN RSA PRIVATE KEY"]
        .iter()
        .find_map(|mark| text.find(mark))
        .ok_or_else(no_key)?;
    let signing = EncodingKey::from_rsa_pem(&text.as_bytes()[start..]).map_err(|_| no_key())?;

    let mut header = Header::new(Algorithm::PS256);
    header.x5t_s256 = Some(BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(&der)));
    let now = jiff::Timestamp::now().as_second();
    let claims = json!({
        "aud": endpoint, "iss": client_id, "sub": client_id, "jti": uuid::Uuid::new_v4().to_string(),
        "iat": now, "nbf": now, "exp": now + ASSERTION_SECONDS,
    });
    Ok(jsonwebtoken::encode(&header, &claims, &signing).map_err(|_| no_key())?)
}
