//! Turns a file, folder or archive into the `code` of an OpenWhisk action.

use std::collections::HashMap;
use std::fs;
use std::io::{Cursor, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use trapeze_proxy::{Code, read_samples, samples_file};
use walkdir::WalkDir;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, DateTime, ZipWriter};

use crate::secrets::Secrets;
use crate::sources::Fingerprint;

#[derive(Debug, Clone)]
pub(crate) struct Package {
    /// This holds the source text, or a zip in base64.
    pub code: Arc<str>,
    pub is_zip: bool,
    /// This is the SHA-256 of `code`, in hexadecimal.
    pub hash: String,
    /// This says whether the code has a default entry file, so that `main` need not name one.
    pub has_entry: bool,
}

/// A `Packer` packs each path once, and again only after it has changed.
pub(crate) struct Packer {
    pub secrets: Secrets,
    packed: HashMap<PathBuf, (Fingerprint, Package)>,
}

impl Packer {
    pub fn new(secrets: Secrets) -> Self {
        let packed = HashMap::new();
        Self { secrets, packed }
    }

    pub fn pack(&mut self, path: &Path) -> Result<Package> {
        let stamp = Fingerprint::of(path);
        if let Some((_, package)) = self.packed.get(path).filter(|(then, _)| *then == stamp) {
            return Ok(package.clone());
        }
        let package = pack(path, &self.secrets)?;
        self.packed.insert(path.into(), (stamp, package.clone()));
        Ok(package)
    }
}

impl Package {
    /// Returns the digest that a proxy will compute for this code, by which a policy pins a declassifier.
    pub fn declassifier_digest(&self, main: &str) -> Result<String> {
        let bytes = self.code.as_bytes().to_vec().into();
        let code = match self.is_zip {
            true => Code::Base64(bytes),
            false => Code::Text(bytes),
        };
        code.digest(main)
    }
}

/// Packs the code at `path`. It starts from the files as a proxy installs them, so a proxy's
/// objections come now, and the digest is the same for the source and for the package.
fn pack(path: &Path, secrets: &Secrets) -> Result<Package> {
    secrets.check_source(path)?;
    let installed = Code::Path(path.into()).unpack()?;
    let root = installed.path();
    read_samples(root)?;
    let is_single_file = !path.is_dir() && !Code::is_archive(path)?;
    let source = match is_single_file && !samples_file(root).exists() {
        true => as_source(root),
        false => None,
    };
    let is_zip = source.is_none();
    let code = match source {
        Some(text) => {
            ensure!(!text.trim().is_empty(), "the file is empty");
            secrets.check_content("it", text.as_bytes())?;
            text
        }
        None => BASE64_STANDARD.encode(zip(root, secrets)?),
    };
    let entries = [
        "exec",
        "package.json",
        "index.js",
        "index.mjs",
        "index.cjs",
        "__main__.py",
    ];
    Ok(Package {
        hash: hex::encode(digest(&SHA256, code.as_bytes())),
        code: code.into(),
        is_zip,
        has_entry: is_single_file || entries.iter().any(|name| root.join(name).is_file()),
    })
}

/// Returns the text of the single file in `root`, unless it is a compiled program.
fn as_source(root: &Path) -> Option<String> {
    let file = root.read_dir().ok()?.next()?.ok()?;
    let text = fs::read_to_string(file.path()).ok();
    text.filter(|text| !text.starts_with("\x7fELF"))
}

/// Zips a folder, checking each file for secrets. The same files always give the same bytes.
fn zip(root: &Path, secrets: &Secrets) -> Result<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::default()
        .compression_method(CompressionMethod::Deflated)
        .last_modified_time(DateTime::DEFAULT);
    let entries = WalkDir::new(root).min_depth(1).sort_by_file_name();
    for entry in entries {
        let entry = entry?;
        let relative = entry.path().strip_prefix(root)?;
        Secrets::check_name(relative)?;
        let name = portable(relative)?;
        if entry.file_type().is_dir() {
            zip.add_directory(name, options.unix_permissions(0o755))?;
        } else if entry.path_is_symlink() {
            zip.add_symlink(name, portable(&fs::read_link(entry.path())?)?, options)?;
        } else {
            let content = fs::read(entry.path())?;
            secrets.check_content(format_args!("{name:?}"), &content)?;
            let mode = entry.metadata()?.permissions().mode();
            let options = options.last_modified_time(time_for(entry.path()));
            zip.start_file(name, options.unix_permissions(mode & 0o755))?;
            zip.write_all(&content)?;
        }
    }
    Ok(zip.finish()?.into_inner())
}

/// Gives the time that a file has in the zip. Only Python source with bytecode beside it keeps its own, as
/// the bytecode counts only for that time.
fn time_for(file: &Path) -> DateTime {
    let has_bytecode = file.extension().is_some_and(|it| it == "py")
        && file.with_file_name("__pycache__").is_dir();
    let own = || {
        let text =
            humantime::format_rfc3339_seconds(file.metadata().ok()?.modified().ok()?).to_string();
        let part = |at: usize| text.get(at..at + 2)?.parse().ok();
        let year = text.get(..4)?.parse().ok()?;
        DateTime::from_date_and_time(year, part(5)?, part(8)?, part(11)?, part(14)?, part(17)?).ok()
    };
    has_bytecode
        .then(own)
        .flatten()
        .unwrap_or(DateTime::DEFAULT)
}

fn portable(path: &Path) -> Result<&str> {
    let text = path.to_str().filter(|text| !text.contains('\\'));
    text.with_context(|| format!("a zip cannot hold the name {path:?}; use UTF-8 and no backslash"))
}
