//! The names of blobs: `V` or `T`, the SHA-256 in base64, and the size in hexadecimal.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context as _, Error, Result, ensure};
use aws_lc_rs::digest::{Context, SHA256};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

/// Every thunk starts with this, and a blob that does has a hash that starts with `T`.
pub(crate) const MAGIC: &[u8] = b"##GGTHUNK##";
const LENGTH: usize = 52;
const SIZE_DIGITS: usize = 8;
const BUFFER_BYTES: usize = 256 * 1024;

/// A `Hash` names a blob. Its text is safe as a file's name and in a URL.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Hash(String);

/// A `Reference` points to a blob or to a thunk's output. Without a tag, a thunk's first output is meant.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reference {
    pub hash: Hash,
    pub tag: Option<String>,
}

impl Hash {
    pub fn of(mut content: &[u8]) -> Result<Self> {
        Self::while_copying(&mut content, &mut io::sink())
    }

    pub fn of_file(path: &Path) -> Result<Self> {
        let hashed = File::open(path).map_err(Error::from);
        let hashed = hashed.and_then(|mut file| Self::while_copying(&mut file, &mut io::sink()));
        hashed.with_context(|| format!("cannot read {path:?}"))
    }

    pub(crate) fn while_copying(from: &mut dyn Read, to: &mut dyn Write) -> Result<Self> {
        let (mut digest, mut size, mut is_thunk) = (Context::new(&SHA256), 0, false);
        let mut buffer = Vec::with_capacity(BUFFER_BYTES);
        loop {
            from.take(BUFFER_BYTES as u64).read_to_end(&mut buffer)?;
            is_thunk |= size == 0 && buffer.starts_with(MAGIC);
            size += buffer.len();
            ensure!(u32::try_from(size).is_ok(), "a blob is smaller than 4 GB");
            digest.update(&buffer);
            to.write_all(&buffer)?;
            if buffer.len() < BUFFER_BYTES {
                break;
            }
            buffer.clear();
        }
        let digits = BASE64_URL_SAFE_NO_PAD
            .encode(digest.finish())
            .replace('-', ".");
        Ok(Self(format!(
            "{}{digits}{size:08x}",
            if is_thunk { 'T' } else { 'V' }
        )))
    }

    pub fn is_thunk(&self) -> bool {
        self.0.starts_with('T')
    }

    pub fn size(&self) -> u64 {
        u64::from_str_radix(&self.0[LENGTH - SIZE_DIGITS..], 16).unwrap_or_default()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Copies the blob, and fails if `from` holds anything else.
    pub(crate) fn verify(&self, from: &mut dyn Read, to: &mut dyn Write) -> Result<()> {
        let found = Self::while_copying(&mut from.take(self.size() + 1), to)?;
        ensure!(
            found == *self,
            "the content of {self} has another hash, {found}"
        );
        Ok(())
    }
}

impl FromStr for Hash {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_valid = |(at, byte): (usize, u8)| match at {
            0 => b"VT".contains(&byte),
            _ if at < LENGTH - SIZE_DIGITS => byte.is_ascii_alphanumeric() || b"._".contains(&byte),
            _ => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
        };
        ensure!(
            text.len() == LENGTH && text.bytes().enumerate().all(is_valid),
            "{:?} is not a hash: V or T, and 51 more characters",
            format!("{text:.100}")
        );
        Ok(Self(text.into()))
    }
}

impl TryFrom<String> for Hash {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<Hash> for Reference {
    fn from(hash: Hash) -> Self {
        Self { hash, tag: None }
    }
}

impl FromStr for Reference {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let Some((hash, tag)) = text.split_once('#') else {
            return text.parse::<Hash>().map(Into::into);
        };
        let (hash, tag): (Hash, _) = (hash.parse()?, Some(tag.into()));
        ensure!(hash.is_thunk(), "{hash} is a value, which has no outputs");
        Ok(Self { hash, tag })
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.tag {
            Some(tag) => write!(f, "{}#{tag}", self.hash),
            None => self.hash.fmt(f),
        }
    }
}
