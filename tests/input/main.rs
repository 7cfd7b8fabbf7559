//! Bad input gets an error that names the cause and loses nothing; untidy input works like clean.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod archive_limits;
mod corrupt_archives;
mod encodings;
mod entries;
mod policies;
mod requests;

use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;
use support::{Home, Proxy, assert_contains, zip};
use tar::EntryType;
use zip::write::SimpleFileOptions;

/// An action that lists its folder.
const LISTER: (&str, &str) = ("exec", "#!/bin/sh\necho \"[\\\"$(ls -A)\\\"]\"");

/// Each archive fails `/init` with its cause. Then good code loads, and finds nothing of them.
#[track_caller]
fn assert_refused(home: &Home, archives: &[(Vec<u8>, &str)]) {
    let proxy = home.proxy(&[]);
    for (archive, cause) in archives {
        assert_contains(proxy.init_binary(archive).error(502), cause);
        assert_contains(proxy.stderr(), cause);
    }
    assert_eq!(proxy.markers(), archives.len());
    assert_starts_clean(&proxy);
}

#[track_caller]
fn assert_starts_clean(proxy: &Proxy) {
    proxy.init_binary(&zip(&[LISTER])).result();
    assert_eq!(proxy.run(json!({})).result(), json!(["exec"]));
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A kind, a name, and a file's content or a link's target.
type Entry<'a> = (EntryType, &'a str, &'a str);

/// The library's own setters refuse the names that these tests need.
fn tar_header(kind: EntryType, name: &str, target: &str, size: u64) -> tar::Header {
    let mut header = tar::Header::new_gnu();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.set_link_name_literal(target).unwrap();
    header.set_entry_type(kind);
    header.set_mode(0o644);
    header.set_size(size);
    header.set_cksum();
    header
}

fn tar_of(entries: &[Entry<'_>]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for &(kind, name, text) in entries {
        let is_link = kind.is_symlink() || kind.is_hard_link();
        let (target, content) = if is_link { (text, "") } else { ("", text) };
        let header = tar_header(kind, name, target, content.len() as u64);
        builder.append(&header, content.as_bytes()).unwrap();
    }
    gzip(&builder.into_inner().unwrap())
}

fn zip_of(entries: &[Entry<'_>]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for &(kind, name, text) in entries {
        let options = SimpleFileOptions::default();
        if kind.is_symlink() {
            writer.add_symlink(name, text, options).unwrap();
        } else {
            writer.start_file(name, options).unwrap();
            writer.write_all(text.as_bytes()).unwrap();
        }
    }
    writer.finish().unwrap().into_inner()
}
