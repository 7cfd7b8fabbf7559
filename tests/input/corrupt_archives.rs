//! Archives that were damaged on the way, or are not what they seem.

use serde_json::json;

use crate::support::{Home, assert_contains, tar_gz, zip};
use crate::{LISTER, assert_refused, assert_starts_clean, gzip};

const CAUSE: &str = "error uncompressing the action";

/// The first file is whole before the damage is reached.
fn files() -> [(&'static str, String); 2] {
    let numbers = (0..2000).map(|n| format!("{n} ")).collect();
    [(LISTER.0, LISTER.1.into()), ("numbers.txt", numbers)]
}

#[test]
fn an_archive_cut_short_anywhere_is_refused() {
    let mut cut = Vec::new();
    for whole in [zip(&files()), tar_gz(&files())] {
        for length in [4, 40, whole.len() / 2, whole.len() - 4] {
            cut.push((whole[..length].to_vec(), CAUSE));
        }
    }
    assert_refused(&Home::new(), &cut);
}

#[test]
fn a_flipped_bit_is_refused() {
    let damaged = [zip(&files()), tar_gz(&files())].map(|mut archive| {
        let middle = archive.len() / 2;
        archive[middle] ^= 1;
        (archive, CAUSE)
    });
    assert_refused(&Home::new(), &damaged);
}

#[test]
fn a_gzip_file_that_holds_no_tar_is_refused_as_such() {
    let source = "function main() { return {}; }\n";
    let archives = [1, 100].map(|copies| (gzip(source.repeat(copies).as_bytes()), "not a tar"));
    assert_refused(&Home::new(), &archives);
}

#[test]
fn an_empty_archive_is_told_what_it_lacks() {
    let none: [(&str, &str); 0] = [];
    let archives = [zip(&none), tar_gz(&none)].map(|archive| (archive, "index.js at the root"));
    assert_refused(&Home::new(), &archives);
}

#[test]
fn a_zip_with_a_password_or_an_unusual_method_is_told_so() {
    // The offsets are those of a field in the central directory's entry.
    let patched = |offset: usize, value: u8| {
        let mut archive = zip(&[LISTER]);
        let entry = archive.windows(4).rposition(|bytes| bytes == b"PK\x01\x02");
        archive[entry.unwrap() + offset] = value;
        archive
    };
    let archives = [(patched(8, 1), "Password"), (patched(10, 12), "method")];
    assert_refused(&Home::new(), &archives);
}

#[test]
fn binary_code_that_is_not_base64_is_refused() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    for code in ["function main() {}", "UEsDB", "UEs=UEs="] {
        let reply = proxy.init_with(json!({ "code": code, "binary": true }));
        assert_contains(reply.error(502), "not valid base64");
    }
    assert_starts_clean(&proxy);
}

#[test]
fn a_malformed_manifest_is_named() {
    let start = ("start.js", "exports.main = () => ({});");
    let archives = [
        (r#"{ "main": "start.js", }"#, "package.json"),
        (r#"{ "main": "absent.js" }"#, "absent.js"),
    ];
    let archives = archives.map(|(text, cause)| (zip(&[start, ("package.json", text)]), cause));
    assert_refused(&Home::new(), &archives);
}

#[test]
fn a_file_in_a_format_that_is_not_supported_is_not_taken_for_source() {
    let home = Home::new();
    let mut tar = tar::Builder::new(Vec::new());
    let source = home.write("index.js", "exports.main = () => ({});");
    tar.append_path_with_name(source, "index.js").unwrap();
    home.write("action.tar", tar.into_inner().unwrap());
    home.write("action.tar.xz", b"\xfd7zXZ\0\0\x04\xe6\xd6\xb4\x46\x02\0");
    for file in ["action.tar", "action.tar.xz"] {
        let output = home.trapeze(&["run", file]);
        assert_contains(&output.stdout, "not source, a zip, a tar.gz or an ELF");
        output.failure();
    }
}
