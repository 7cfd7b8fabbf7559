//! Node actions sent as a zip or tar.gz.

use std::io::{Cursor, Write};

use serde_json::json;
use zip::CompressionMethod::Stored;
use zip::write::SimpleFileOptions;

use crate::support::{Home, Proxy, assert_contains, tar_gz, zip};
use crate::{archive_result, logs};

const MANIFEST: (&str, &str) = ("package.json", r#"{ "name": "a", "main": "index.js" }"#);
const INDEX: (&str, &str) = ("index.js", "exports.main = () => ['index'];");
const OTHER: (&str, &str) = (
    "other.js",
    "exports.start = () => ['other']; exports.inner = { start: () => ['inner'] };",
);

// upstream N17
#[test]
fn a_package_runs_from_a_zip_or_a_tar_gz() {
    for archive in [zip(&[MANIFEST, INDEX]), tar_gz(&[MANIFEST, INDEX])] {
        assert_eq!(archive_result("main", &archive), json!(["index"]));
    }
}

#[test]
fn the_manifest_chooses_the_file() {
    for main in ["lib/start.js", "./lib/start"] {
        let manifest = json!({ "main": main }).to_string();
        let start = ("lib/start.js", "exports.main = () => ['lib'];");
        let archive = zip(&[("package.json", &*manifest), INDEX, start]);
        assert_eq!(archive_result("main", &archive), json!(["lib"]));
    }
}

// upstream N18
#[test]
fn index_js_alone_is_enough() {
    assert_eq!(archive_result("main", &zip(&[INDEX])), json!(["index"]));
}

// upstream N19
#[test]
fn a_dotted_main_names_a_file_and_its_export() {
    let result = archive_result("other.start", &zip(&[OTHER]));
    assert_eq!(result, json!(["other"]));
}

// upstream N20
#[test]
fn a_dotted_main_reaches_a_nested_export() {
    let result = archive_result("other.inner.start", &zip(&[OTHER]));
    assert_eq!(result, json!(["inner"]));
}

// upstream N21
#[test]
fn a_dotted_main_overrides_the_manifest() {
    let result = archive_result("other.start", &zip(&[MANIFEST, INDEX, OTHER]));
    assert_eq!(result, json!(["other"]));
}

// upstream N22
#[test]
fn base64_that_is_no_archive_fails_init() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    let error = proxy.init_binary(b"only some words").error(502);
    for text in [error, logs(&proxy, 1).concat()] {
        assert_contains(text, "error uncompressing");
    }
}

// upstream N23, and https://github.com/apache/openwhisk/issues/1945
#[test]
fn an_archive_with_no_entry_at_its_root_fails_init() {
    const EXPECTED: &str =
        "Zipped actions must contain either package.json or index.js at the root.";
    for name in ["notes.txt", "app/index.js"] {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        let error = proxy.init_binary(&zip(&[(name, INDEX.1)])).error(502);
        assert_contains(error, EXPECTED);
        assert_contains(logs(&proxy, 1).concat(), EXPECTED);
    }
}

// upstream N24
#[test]
fn an_undotted_main_names_another_export() {
    let archive = zip(&[MANIFEST, ("index.js", OTHER.1)]);
    assert_eq!(archive_result("start", &archive), json!(["other"]));
}

// upstream N25
#[test]
fn the_working_directory_is_the_archives_root() {
    let code = "exports.main = () =>
        [process.cwd() === __dirname, require('fs').readFileSync('data/a.txt', 'utf8')];";
    let archive = zip(&[("index.js", code), ("data/a.txt", "content")]);
    assert_eq!(archive_result("main", &archive), json!([true, "content"]));
}

// upstream N27
#[test]
fn the_archives_own_modules_are_used_beside_the_runtimes() {
    let code = "exports.main = async () => [require('own'), await require('trapeze').label()];";
    let own = ("node_modules/own/index.js", "module.exports = 'own';");
    let result = archive_result("main", &zip(&[("index.js", code), own]));
    assert_eq!(result, json!(["own", "public"]));
}

// upstream N28, with a folder of packages in place of the image's
#[test]
fn the_archives_own_module_beats_the_one_that_the_operator_provides() {
    let home = Home::new();
    for name in ["both", "provided"] {
        let file = format!("packages/{name}/index.js");
        home.write(&file, "module.exports = 'provided';");
    }
    let mut command = home.command();
    command.env("NODE_PATH", home.path("packages"));
    let proxy = Proxy::start(command, &["--read", "packages", "--pass-env", "NODE_PATH"]);
    let code = "exports.main = () => [require('both'), require('provided')];";
    let own = ("node_modules/both/index.js", "module.exports = 'own';");
    let archive = tar_gz(&[("index.js", code), own]);
    proxy.init_binary(&archive).result();
    assert_eq!(proxy.run(json!({})).result(), json!(["own", "provided"]));
}

#[test]
fn nothing_is_installed_at_init() {
    // npm would need no network for this dependency.
    let manifest = r#"{ "dependencies": { "local": "file:vendor" } }"#;
    let files = [
        ("package.json", manifest),
        ("vendor/package.json", r#"{ "name": "local" }"#),
        ("vendor/index.js", ""),
        ("index.js", "require('local'); exports.main = () => ({});"),
    ];
    let home = Home::new();
    let error = home.proxy(&[]).init_binary(&zip(&files)).error(502);
    assert_contains(error, "Cannot find module 'local'");
}

#[test]
fn a_zip_as_large_as_openwhisk_allows_runs() {
    const SIZE: usize = 35 << 20;
    let code = "exports.main = () => {
        const bytes = require('fs').readFileSync('model.bin');
        return [bytes.length, bytes.every((byte, at) => byte === at % 256)];
    };";
    let model = Vec::from_iter(0..=255).repeat(SIZE / 256);
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in [("index.js", code.as_bytes()), ("model.bin", &model)] {
        let options = SimpleFileOptions::default().compression_method(Stored);
        writer.start_file(name, options).unwrap();
        writer.write_all(content).unwrap();
    }
    let archive = writer.finish().unwrap().into_inner();
    assert_eq!(archive_result("main", &archive), json!([SIZE, true]));
}
