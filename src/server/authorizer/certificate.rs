//! The device that a verified client certificate names.

use percent_encoding::percent_decode_str;
use x509_parser::extensions::GeneralName;
use x509_parser::pem::parse_x509_pem;

use super::client::trusted_header;
use super::config::{CertificateField, Config};
use super::{Denial, Original, Via};
use crate::text::only;

pub(super) fn device(config: &Config, original: &Original<'_>) -> Result<Option<String>, Denial> {
    if !config.device_from_certificate {
        return Ok(None);
    }
    // This is the whole certificate in PEM, its subject, or its URI, depending on the gateway.
    let given = match original.via {
        Via::Envoy if config.certificate_field.is_some() && !original.certificate.is_empty() => {
            Some(original.certificate.into())
        }
        Via::Envoy => Some(original.principal.into()),
        Via::Service => None,
        Via::ForwardAuth => trusted_header(config, original, config.certificate_header.as_deref()),
    };
    let Some(given) = given.filter(|text| !text.is_empty()) else {
        return Ok(None);
    };
    let id = match config.certificate_field {
        Some(field) if given.starts_with("-----") => in_certificate(&given, field),
        Some(CertificateField::CommonName) | None if given.contains('=') => common_name(&given),
        None => Some(end_of_uri(&given).to_owned()),
        Some(_) => {
            return Err(Denial::Unreadable(
                "the gateway must send the whole client certificate",
            ));
        }
    };
    Ok(id.filter(|id| !id.is_empty()))
}

fn end_of_uri(uri: &str) -> &str {
    uri.rsplit(['/', ':']).next().unwrap_or_default()
}

fn common_name(subject: &str) -> Option<String> {
    // An escaped comma belongs to a value, and must not start a name of its own.
    let subject = subject.replace("\\\\", "_").replace("\\,", "_");
    only(
        subject
            .split(',')
            .filter_map(|part| part.trim().strip_prefix("CN=")),
    )
    .map(str::to_owned)
}

/// `None` unless the certificate has that field exactly once.
fn in_certificate(encoded: &str, field: CertificateField) -> Option<String> {
    let (_, pem) = parse_x509_pem(&Vec::from_iter(percent_decode_str(encoded))).ok()?;
    let certificate = pem.parse_x509().ok()?;
    if field == CertificateField::CommonName {
        return only(certificate.subject().iter_common_name())?
            .as_str()
            .ok()
            .map(str::to_owned);
    }
    let names = certificate.subject_alternative_name().ok()??;
    only(
        names
            .value
            .general_names
            .iter()
            .filter_map(|name| match (name, field) {
                (GeneralName::URI(uri), CertificateField::Uri) => Some(end_of_uri(uri).to_owned()),
                (GeneralName::DNSName(name), CertificateField::Dns) => Some((*name).to_owned()),
                _ => None,
            }),
    )
}
