//! An action that a fork would break gets a new process each time, and one line in the log.

use serde_json::json;

use crate::support::{Home, assert_lacks};
use crate::{RUNS, action, loads_and_values, values_from_new_processes, with_addon};

#[track_caller]
fn check(load: &str, run: &str, reason: &str) {
    let home = Home::new();
    let values = values_from_new_processes(&home.action(&action(load, run), &[]), reason);
    assert_eq!(values, vec![json!("first"); RUNS]);
}

#[test]
fn an_open_file() {
    let load = "const file = `${os.tmpdir()}/file`; fs.writeFileSync(file, 'firstlater'); const fd = fs.openSync(file)";
    let run = "const bytes = Buffer.alloc(5); fs.readSync(fd, bytes); return String(bytes);";
    check(load, run, r#"keeps "/tmp/file" open"#);
}

#[test]
fn an_open_file_far_above_the_other_descriptors() {
    let load = "const file = `${os.tmpdir()}/file`; fs.writeFileSync(file, 'firstlater');
        const all = Array.from({ length: 300 }, () => fs.openSync(file)), fd = all.pop();
        for (const other of all) fs.closeSync(other)";
    let run = "const bytes = Buffer.alloc(5); fs.readSync(fd, bytes); return String(bytes);";
    check(load, run, r#"keeps "/tmp/file" open"#);
}

#[test]
fn a_worker() {
    let load =
        "const worker = new (require('worker_threads').Worker)(`const words = ['first', 'later'];
        const port = require('worker_threads').parentPort;
        port.on('message', () => port.postMessage(words.shift()));`, { eval: true })";
    let run = "worker.postMessage(0); return (await require('events').once(worker, 'message'))[0];";
    check(load, run, "keeps a thread running");
}

#[test]
fn a_child_process() {
    let load = "const child = require('child_process').spawn('sh', ['-c', 'read x; printf first; read x; printf later'])";
    let run = "child.stdin.write('\\n'); return String(await require('events').once(child.stdout, 'data'));";
    check(load, run, "keeps a child process running");
}

#[test]
fn a_daemon_that_node_does_not_know_of() {
    let load = "const pid = Number(require('child_process').execSync('sleep 60 >/dev/null 2>&1 & echo $!'))";
    check(
        load,
        "return process.kill(pid, 0) && 'first';",
        "keeps a child process running",
    );
}

#[test]
fn work_that_does_not_finish() {
    let load = "let isWanted = false;
        const early = (async () => { while (!isWanted) await fs.promises.stat('.'); return 'first'; })()";
    check(
        load,
        "isWanted = true; return early;",
        "still has file or crypto work under way",
    );
}

#[test]
fn files_that_cannot_be_copied() {
    let large = "fs.writeFileSync(`${os.tmpdir()}/large`, Buffer.alloc(9 << 20, 'first'))";
    let run = "return fs.readFileSync(`${os.tmpdir()}/large`, 'utf8').slice(0, 5);";
    check(large, run, "more than 1000, or 8 MB");

    let linked = "process.chdir(os.tmpdir()); fs.writeFileSync('a', ''); fs.linkSync('a', 'b')";
    let run = "fs.appendFileSync('a', 'first'); return fs.readFileSync('b', 'utf8');";
    check(linked, run, "a socket, a FIFO or a hard link");
}

#[test]
fn an_addons_thread_or_shared_memory() {
    for (call, reason) in [
        ("startThread", "keeps a thread running"),
        ("shareMemory", "keeps a shared mapping"),
    ] {
        let home = Home::new();
        let code = action(
            &format!("const addon = require('./addon.node'); addon.{call}()"),
            "return addon.count();",
        );
        let proxy = with_addon(&home, "tests/forking/addon.c", &code);
        assert_eq!(values_from_new_processes(&proxy, reason), [1; RUNS]);
    }
}

#[test]
fn the_operator_can_ask_for_it() {
    let home = Home::new();
    let proxy = home.action(&action("", ""), &["--no-fork"]);
    assert_eq!(loads_and_values(&proxy).0, RUNS);
    assert_lacks(proxy.stderr(), "trapeze:");
}

#[test]
fn a_call_to_the_shim_that_is_begun_at_load() {
    let load = "const early = require('trapeze').store.get('absent')";
    check(
        load,
        "return (await early) ?? 'first';",
        "uses the shim while it loads",
    );
}

#[test]
fn a_limit_on_processor_time() {
    let load = "require('child_process').execSync(`prlimit --cpu=100 --pid ${process.pid}`)";
    check(load, "return 'first';", "has a limit on its processor time");
}

#[test]
fn a_fork_that_hangs() {
    let load = "const emit = process.emit;
        Object.defineProperty(process, 'emit', { get: () => emit, set() { for (;;); } })";
    check(load, "return 'first';", "it stopped answering");
}
