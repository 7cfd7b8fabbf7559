//! A client for a server that the operator has named, such as an issuer of tokens.

use std::time::Duration;

use reqwest::redirect::Policy;
use reqwest::{Client, Url};

/// Makes a client for a URL that [`trapeze_policy::is_trustworthy_url`] accepts. Nothing sent goes anywhere
/// else.
pub fn trusted_client(url: &Url, timeout: Duration) -> reqwest::Result<Client> {
    let client = Client::builder().timeout(timeout).redirect(Policy::none());
    match url.scheme() {
        // It is trusted only because it stays on this machine.
        "http" => client.no_proxy().build(),
        _ => client.build(),
    }
}
