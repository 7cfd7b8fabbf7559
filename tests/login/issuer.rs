//! An OpenID Connect issuer on loopback.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, Weak};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair,
};
use serde_json::{Value, json};

use crate::support::POLICY;
use crate::{base64url, jwt};

pub const DISCOVERY: &str = "/.well-known/openid-configuration";
pub const KEYS: &str = "/keys";

pub enum Key {
    Ec(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

impl Key {
    pub fn ec() -> Self {
        Self::Ec(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    pub fn rsa() -> Self {
        Self::Rsa(RsaKeyPair::generate(KeySize::Rsa2048).unwrap())
    }

    pub fn jwk(&self, id: &str) -> Value {
        match self {
            Self::Ec(pair) => {
                let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
                let [x, y] = [x, y].map(base64url);
                json!({ "kid": id, "kty": "EC", "crv": "P-256", "x": x, "y": y })
            }
            Self::Rsa(pair) => {
                let parts = [pair.public_key().modulus(), pair.public_key().exponent()];
                let [n, e] = parts.map(|part| base64url(part.big_endian_without_leading_zero()));
                json!({ "kid": id, "kty": "RSA", "use": "sig", "alg": "RS256", "n": n, "e": e })
            }
        }
    }

    /// An `Authorization` header.
    pub fn sign(&self, id: &str, claims: &Value) -> String {
        let random = SystemRandom::new();
        match self {
            Self::Ec(pair) => jwt(&json!({ "alg": "ES256", "kid": id }), claims, |message| {
                pair.sign(&random, message).unwrap().as_ref().into()
            }),
            Self::Rsa(pair) => jwt(&json!({ "alg": "RS256", "kid": id }), claims, |message| {
                let mut signature = vec![0; pair.public_modulus_len()];
                let signed = pair.sign(&RSA_PKCS1_SHA256, &random, message, &mut signature);
                signed.map(|()| signature).unwrap()
            }),
        }
    }
}

#[derive(Default)]
struct Site {
    responses: HashMap<String, String>,
    requests: usize,
}

pub struct Issuer {
    pub url: String,
    /// Published at first, with the id "first".
    pub key: Key,
    address: SocketAddr,
    site: Arc<Mutex<Site>>,
}

impl Issuer {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let issuer = Self {
            url: format!("http://{address}"),
            key: Key::ec(),
            address,
            site: Arc::default(),
        };
        let jwks_uri = format!("{}{KEYS}", issuer.url);
        issuer.serve(
            DISCOVERY,
            json!({ "issuer": issuer.url, "jwks_uri": jwks_uri }),
        );
        issuer.publish(&[issuer.key.jwk("first")]);
        let site = Arc::downgrade(&issuer.site);
        std::thread::spawn(move || answer(&listener, &site));
        issuer
    }

    /// Sets the whole HTTP response for `path`.
    pub fn respond(&self, path: &str, response: &str) {
        let responses = &mut self.site.lock().unwrap().responses;
        responses.insert(path.into(), response.into());
    }

    pub fn serve(&self, path: &str, document: Value) {
        self.respond(path, &format!("HTTP/1.0 200 OK\r\n\r\n{document}"));
    }

    pub fn publish(&self, keys: &[Value]) {
        self.serve(KEYS, json!({ "keys": keys }));
    }

    /// Requests get no answer until this is dropped.
    pub fn hang(&self) -> impl Sized {
        self.site.lock().unwrap()
    }

    pub fn requests(&self) -> usize {
        self.site.lock().unwrap().requests
    }

    /// The policy's table for this issuer, whose users are members of `family`.
    pub fn table(&self, family: &str) -> String {
        let url = &self.url;
        format!("[[auth.oidc]]\nissuer = '{url}'\naudience = 'shop'\nlabel = '{family}:{{id}}'\n")
    }

    pub fn policy(&self, more_settings: &str) -> String {
        format!("{POLICY}{}{more_settings}", self.table("user"))
    }

    /// Good claims for Bob, with `changes`. A null removes a claim.
    pub fn claims(&self, changes: Value) -> Value {
        let mut claims = json!({ "iss": self.url, "aud": "shop", "sub": "bob", "exp": u32::MAX });
        let fields = claims.as_object_mut().unwrap();
        fields.extend(changes.as_object().unwrap().clone());
        fields.retain(|_, value| !value.is_null());
        claims
    }

    pub fn token(&self, changes: Value) -> String {
        self.key.sign("first", &self.claims(changes))
    }
}

impl Drop for Issuer {
    fn drop(&mut self) {
        // Wakes the thread, which finds its site gone.
        self.site = Arc::default();
        let _ = TcpStream::connect(self.address);
    }
}

fn answer(listener: &TcpListener, site: &Weak<Mutex<Site>>) {
    for mut stream in listener.incoming().map_while(Result::ok) {
        let lines = BufReader::new(&stream).lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let Some(site) = site.upgrade() else { return };
        let mut site = site.lock().unwrap();
        site.requests += 1;
        let path = head.first().and_then(|line| line.split(' ').nth(1));
        if let Some(response) = path.and_then(|path| site.responses.get(path)) {
            let _ = stream.write_all(response.as_bytes());
        }
    }
}
