//! Names and links in an archive: none may lead out of the action's folder.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::json;
use tar::EntryType::{Char, Directory, Fifo, Link, Regular, Symlink, XGlobalHeader};

use crate::support::{Home, assert_contains, assert_lacks};
use crate::{Entry, assert_refused, tar_of, zip_of};

const LEAVES: &str = "leaves the action's folder";
const LEADS_OUT: &str = "leads out of the action's folder";
const READER: Entry<'_> = (Regular, "exec", "#!/bin/sh\ncat bin/result");

fn in_both_formats<'a>(cases: &[&[Entry<'_>]], cause: &'a str) -> Vec<(Vec<u8>, &'a str)> {
    let both = |entries: &&[Entry<'_>]| [(zip_of(entries), cause), (tar_of(entries), cause)];
    cases.iter().flat_map(both).collect()
}

#[track_caller]
fn assert_reads_its_result(archive: &[u8]) {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    proxy.init_binary(archive).result();
    assert_eq!(proxy.run(json!({})).result(), json!([1]));
}

#[test]
fn an_entry_that_leaves_the_folder_is_refused_and_not_written() {
    let home = Home::new();
    let kept = home.write("kept", "as before");
    let absolute = kept.to_str().unwrap();
    let climbing = format!("a/{}{absolute}", "../".repeat(12));
    let mut archives = in_both_formats(
        &[
            &[READER, (Regular, absolute, "changed")],
            &[READER, (Regular, &climbing, "changed")],
            &[READER, (Regular, "../beside", "changed")],
        ],
        LEAVES,
    );
    archives.push((zip_of(&[READER, (Regular, "..\\beside", "")]), LEAVES));
    archives.push((tar_of(&[READER, (Directory, "../beside", "")]), LEAVES));
    archives.push((tar_of(&[READER, (Link, "copy", absolute)]), LEAVES));
    assert_refused(&home, &archives);
    assert_eq!(fs::read_to_string(kept).unwrap(), "as before");
}

#[test]
fn a_link_that_leads_out_is_refused() {
    let home = Home::new();
    let kept = home.write("kept", "");
    let archives = in_both_formats(
        &[
            &[READER, (Symlink, "out", kept.to_str().unwrap())],
            &[READER, (Symlink, "a/out", "../../absent")],
            // Each of these two stays inside by its spelling alone.
            &[(Symlink, "a/root", ".."), (Symlink, "out", "a/root/..")],
            // The runtime makes `node_modules` after it has unpacked.
            &[READER, (Symlink, "out", "node_modules/../..")],
        ],
        LEADS_OUT,
    );
    assert_refused(&home, &archives);
}

#[test]
fn nothing_is_written_through_a_link() {
    let home = Home::new();
    let folder = home.path("folder");
    fs::create_dir(&folder).unwrap();
    let door = (Symlink, "door", folder.to_str().unwrap());
    let cases: [&[Entry<'_>]; 2] = [
        &[door, (Regular, "door/file", "")],
        &[door, (Symlink, "door/link", ".")],
    ];
    assert_refused(&home, &in_both_formats(&cases, "link \"door\""));
    assert_eq!(fs::read_dir(folder).unwrap().count(), 0);
}

#[test]
fn loops_devices_and_clashing_names_are_refused_by_name() {
    let looping = [(Symlink, "a", "b"), (Symlink, "b", "a")];
    let mut archives = in_both_formats(&[&looping], "\"a\" leads to itself");
    let clashing = [(Regular, "a", ""), (Regular, "a/b", "")];
    archives.extend(in_both_formats(&[&clashing], "entry \"a/b\""));
    for kind in [Fifo, Char] {
        archives.push((tar_of(&[(kind, "odd", "")]), "\"odd\" is not a file"));
    }
    assert_refused(&Home::new(), &archives);
}

#[test]
fn links_that_stay_inside_work_and_dangling_ones_do_no_harm() {
    let entries = [
        READER,
        (Symlink, "bin/result", "../lib/result.json"),
        (Symlink, "bin/gone", "../absent/file"),
        (Symlink, "lib", "lib-1.0"),
        (Regular, "lib-1.0/result.json", "[1]"),
    ];
    assert_reads_its_result(&zip_of(&entries));
    assert_reads_its_result(&tar_of(&entries));
}

#[test]
fn what_tar_and_git_archive_write_works() {
    assert_reads_its_result(&tar_of(&[
        (XGlobalHeader, "pax_global_header", "15 comment=abc\n"),
        (Directory, "./", ""),
        (Regular, "./exec", READER.2),
        (Regular, "./first", "[1]"),
        (Link, "./bin/result", "./first"),
    ]));
}

#[test]
fn backslashes_in_a_zip_from_windows_separate_folders() {
    let entries = [(Regular, "bin\\", ""), (Regular, "bin\\result", "[1]")];
    assert_reads_its_result(&zip_of(&[READER, entries[0], entries[1]]));
}

#[test]
fn a_folder_is_held_to_the_same_rule_about_links() {
    let home = Home::new();
    home.write("app/exec", "#!/bin/sh\ncat out");
    symlink(home.write("kept", "[\"private\"]"), home.path("app/out")).unwrap();
    let output = home.trapeze(&["run", "app"]);
    assert_lacks(&output.stdout, "private");
    assert_contains(output.failure(), LEADS_OUT);
}

#[test]
fn a_file_that_tar_was_given_twice_stays_whole() {
    let (script, data) = ("#!/bin/sh\necho \"[$(wc -c < data)]\"", "x".repeat(5000));
    let archive = crate::tar_of(&[
        (tar::EntryType::Regular, "exec", script),
        (tar::EntryType::Regular, "data", &data),
        (tar::EntryType::Link, "./data", "data"),
    ]);
    let home = Home::new();
    let proxy = home.proxy(&[]);
    proxy.init_binary(&archive).result();
    assert_eq!(proxy.run(json!({})).result(), json!([5000]));
}
