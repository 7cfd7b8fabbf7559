//! The files in the runtime folder that lead programs to the shim, and the machine's files that they stand for.

use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// This file holds the certificate that the shim's TLS connections chain to. Where TCP servers are listed, it
/// holds the proxy's own roots too.
pub(crate) const AUTHORITY_FILE: &str = "authority.pem";
/// This file holds the same certificates, for Java.
const JAVA_AUTHORITY_FILE: &str = "authority.jks";
const RESOLVER_FILE: &str = "resolv.conf";

/// An action that reads a path with one of these endings gets the file beside it.
const SUBSTITUTES: [(&str, &str); 3] = [
    ("/etc/resolv.conf", RESOLVER_FILE),
    ("/etc/ssl/certs/ca-certificates.crt", AUTHORITY_FILE),
    ("lib/security/cacerts", JAVA_AUTHORITY_FILE),
];

/// Gives the sandbox's setting, for an action that finds the runtime folder at `runtime`.
pub(super) fn within(runtime: &Path) -> Vec<(PathBuf, PathBuf)> {
    Vec::from(SUBSTITUTES.map(|(ending, name)| (ending.into(), runtime.join(name))))
}

/// Gives the name and content of each file. `authorities` holds the trusted certificates, in PEM.
pub(super) fn files(authorities: &str) -> [(&'static str, Vec<u8>); 3] {
    let resolver = format!("nameserver {}\n", trapeze_adapters::NAME_SERVER.ip());
    [
        (AUTHORITY_FILE, authorities.into()),
        (JAVA_AUTHORITY_FILE, java_key_store(authorities)),
        (RESOLVER_FILE, resolver.into()),
    ]
}

/// Lists certificates in the JKS format, which every version of Java reads.
fn java_key_store(pem: &str) -> Vec<u8> {
    const MAGIC_AND_VERSION: [u8; 8] = [0xfe, 0xed, 0xfe, 0xed, 0, 0, 0, 2];
    const TRUSTED_CERTIFICATE: [u8; 4] = [0, 0, 0, 2];
    const NO_DATE: [u8; 8] = [0; 8];
    /// The format's checksum begins with the usual password, in UTF-16, and with these fixed words.
    const CHECKSUM_PREFIX: &[u8] = b"\0c\0h\0a\0n\0g\0e\0i\0tMighty Aphrodite";

    let text = |text: &str| [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat();
    let bodies = pem.split("-----BEGIN CERTIFICATE-----").skip(1);
    let certificates = Vec::from_iter(bodies.filter_map(|rest| {
        let lines = rest.split('-').next()?.split_whitespace();
        STANDARD.decode(String::from_iter(lines)).ok()
    }));
    let mut store = Vec::from(MAGIC_AND_VERSION);
    store.extend((certificates.len() as u32).to_be_bytes());
    for (number, certificate) in certificates.into_iter().enumerate() {
        store.extend(TRUSTED_CERTIFICATE);
        store.extend(text(&format!("trapeze-{number}")));
        store.extend(NO_DATE);
        store.extend(text("X.509"));
        store.extend((certificate.len() as u32).to_be_bytes());
        store.extend(certificate);
    }
    let checksum = digest(
        &SHA1_FOR_LEGACY_USE_ONLY,
        &[CHECKSUM_PREFIX, &store].concat(),
    );
    store.extend(checksum.as_ref());
    store
}
