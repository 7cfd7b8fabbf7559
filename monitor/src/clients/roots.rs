//! The root certificates that the proxy trusts, for code that speaks TLS to a server itself.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// A line of PEM holds this many bytes.
const LINE_BYTES: usize = 48;

/// Returns the system's roots as PEM, or those that the proxy's `SSL_CERT_FILE` names. Nothing else of such a
/// file is copied, as it may hold a private key too.
pub fn trusted_roots() -> String {
    let mut text = String::new();
    for certificate in rustls_native_certs::load_native_certs().certs {
        text.push_str("-----BEGIN CERTIFICATE-----\n");
        for line in certificate.chunks(LINE_BYTES) {
            STANDARD.encode_string(line, &mut text);
            text.push('\n');
        }
        text.push_str("-----END CERTIFICATE-----\n");
    }
    text
}
