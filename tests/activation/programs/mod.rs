//! Ordinary programs work in the sandbox, unmodified and without a line in the log.

mod languages;

use std::process::Command;

use serde_json::json;

use crate::support::{Home, Host, Output, assert_contains, assert_lacks, compile, zip};

fn check_shell(script: &str, output: &str) {
    let action = format!(
        "#!/bin/bash\nset -euo pipefail\ncd \"$TMPDIR\"\nwork() {{\n{script}\n}}\n\
         (work) > .output\njq -Rsc '{{output: .}}' .output\n"
    );
    check(&action, &json!({ "output": output }));
}

fn check(action: &str, expected: &serde_json::Value) {
    for host in Host::ALL {
        let home = Home::on(host);
        let proxy = home.action(action, &[]);
        // The second run has a process that was made ahead.
        for _ in 0..2 {
            assert_eq!(&proxy.run(json!({})).result(), expected, "{host:?}");
        }
        assert_lacks(proxy.stderr(), "trapeze:");
    }
}

#[test]
fn shell_pipelines_and_file_tools() {
    let script = r#"
        printf 'b\na\nb\n' | sort | uniq -c | awk '{ print $2 $1 }' | tr -d '\n'; echo
        diff <(echo same) <(echo same) && cat <<< 'here'
        mkdir -p tree/inner && echo text > tree/inner/file && ln -s inner/file tree/link
        chmod 750 tree/inner/file && touch -d 2001-02-03 tree/inner/file
        tar czf tree.tgz tree && rm -r tree && tar xzf tree.tgz && cp -a tree copy && mv copy moved
        stat -c '%a %.10y' moved/inner/file; cat moved/link; find moved -type f
        sed -i s/text/edited/ moved/inner/file && grep -r edited moved
        mkfifo pipe; echo piped > pipe & cat pipe; wait
        flock lock echo locked
        timeout 0.1 sleep 60 || echo "timed out: $?"
        sleep 60 & kill $!; wait $! || echo "killed: $?"
        test -f "$(mktemp)" && echo to the log > /dev/stderr"#;
    let output = "a1b2\nhere\n750 2001-02-03\ntext\nmoved/inner/file\nmoved/inner/file:edited\n\
                  piped\nlocked\ntimed out: 124\nkilled: 143\n";
    check_shell(script, output);
}

/// The supervisor makes many of these calls itself, or changes them.
#[test]
fn calls_on_processes_signals_paths_and_folders_mean_what_they_do_outside() {
    let (program, scratch) = (
        compile("tests/activation/programs/ids.c"),
        tempfile::tempdir().unwrap(),
    );
    let bare = Output::of(Command::new(&program).env("TMPDIR", scratch.path()), b"");
    assert_eq!(bare.success(), r#"["end"]"#);
    for host in [Host::USUAL, Host::NO_NAMESPACES] {
        let home = Home::on(host);
        let proxy = home.action_of(&std::fs::read(&program).unwrap());
        assert_eq!(proxy.run(json!({})).result(), json!(["end"]));
        assert_lacks(proxy.stderr(), "trapeze:");
    }
}

#[test]
fn gcc_and_make() {
    let script = r#"
        echo 'int twice(int n) { return 2 * n; }' > twice.c
        printf '#include <stdio.h>\nint twice(int);\nint main(void) { printf("%%d\\n", twice(21)); }\n' > main.c
        printf 'program: main.o libtwice.a\n\t$(CC) -o $@ $^\nlibtwice.a: twice.o\n\tar rcs $@ $^\n' > Makefile
        make -s -j2 CC=gcc CFLAGS=-O2 && ./program && make -q && echo up to date"#;
    check_shell(script, "42\nup to date\n");
}

#[test]
fn git() {
    let script = "
        git init -q -b main repository && cd repository && echo one > file && git add file
        git -c user.name=Test -c user.email=test@example.com commit -qm First
        git clone -q . ../clone && git -C ../clone log --format=%s";
    check_shell(script, "First\n");
}

#[test]
fn python() {
    const SCRIPT: &str = r#"#!/usr/bin/env python3
import asyncio, concurrent.futures, json, multiprocessing, os, sqlite3, subprocess, tempfile, urllib.request

def square(n):
    return n * n

async def echo():
    child = await asyncio.create_subprocess_exec("echo", "async", stdout=subprocess.PIPE)
    return (await child.communicate())[0].decode()

with tempfile.TemporaryDirectory() as folder, multiprocessing.Pool(2) as pool:
    database = sqlite3.connect(folder + "/data.db")
    database.executescript("pragma journal_mode=wal; create table t(n); insert into t values (7)")
    print(json.dumps({
        "pool": pool.map(square, [1, 2, 3]),
        "threads": list(concurrent.futures.ThreadPoolExecutor().map(square, [4, 5])),
        "sqlite": database.execute("select n from t").fetchone()[0],
        "asyncio": asyncio.run(echo()),
        "shim": json.load(urllib.request.urlopen(os.environ["TRAPEZE_API"] + "/v1/label")),
    }))
"#;
    let expected = json!({
        "pool": [1, 4, 9], "threads": [16, 25], "sqlite": 7, "asyncio": "async\n",
        "shim": { "label": "public" },
    });
    check(SCRIPT, &expected);
}

#[test]
fn nodes_own_modules() {
    const CODE: &str = r"
    const { execFile, fork, spawnSync } = require('child_process');
    const { once } = require('events');
    const fs = require('fs/promises'), os = require('os'), { promisify } = require('util');
    const { Worker } = require('worker_threads');
    const zlib = require('zlib');
    async function main() {
        const file = `${await fs.mkdtemp(`${os.tmpdir()}/work`)}/child.js`;
        await fs.writeFile(file, 'process.send(`forked`)');
        const worker = new Worker('require(`worker_threads`).parentPort.postMessage(`worker`)', { eval: true });
        const [[fromWorker], [fromChild]] = await Promise.all([once(worker, 'message'), once(fork(file), 'message')]);
        // Exports `f`, which returns 42.
        const wasm = Buffer.from('0061736d010000000105016000017f03020100070501016600000a06010400412a0b', 'hex');
        return {
            fromWorker, fromChild,
            async: (await promisify(execFile)('echo', ['async'])).stdout,
            sync: spawnSync('tr', ['a-z', 'A-Z'], { input: 'sync' }).stdout.toString(),
            zlib: (await promisify(zlib.gunzip)(await promisify(zlib.gzip)('zlib'))).toString(),
            crypto: (await promisify(require('crypto').pbkdf2)('a', 'b', 1, 4, 'sha256')).length,
            timer: await require('timers/promises').setTimeout(5, 'timer'),
            wasm: (await WebAssembly.instantiate(wasm)).instance.exports.f(),
            imported: (await import('node:path')).sep,
            machine: os.cpus().length > 0 && os.totalmem() > 0 && process.memoryUsage().rss > 0,
            intl: new Intl.NumberFormat('en').format(1234),
        };
    }";
    let expected = json!({
        "fromWorker": "worker", "fromChild": "forked", "async": "async\n", "sync": "SYNC", "zlib": "zlib",
        "crypto": 4, "timer": "timer", "wasm": 42, "imported": "/", "machine": true, "intl": "1,234",
    });
    check(CODE, &expected);
}

#[test]
fn resolvers_that_use_udp() {
    // Like musl and dnspython, this drops an answer that does not come from the address that it asked.
    const SCRIPT: &str = r#"#!/usr/bin/python3 -S
import json, socket, subprocess
QUERY = b"id\1\0\0\1\0\0\0\0\0\0\1a\7invalid\0\0\1\0\1"
server = (open("/etc/resolv.conf").read().split()[1], 53)
udp = socket.socket(type=socket.SOCK_DGRAM)
udp.bind(("0.0.0.0", 0))
udp.sendto(QUERY, server)
udp.sendmsg([QUERY], [], 0, server)
answers = [udp.recvfrom(512), udp.recvmsg(512)]
found = [socket.inet_ntoa(answer[0][-4:]) for answer in answers if answer[-1] == server]
found.append(subprocess.check_output(["/usr/bin/getent", "hosts", "a.invalid"], env={}, text=True).split()[0])
print(json.dumps(found))
"#;
    check(SCRIPT, &json!(["198.18.0.1", "198.18.0.1", "198.18.0.1"]));
    let c_ares = "exports.main = () => require('dns').promises.resolve4('a.invalid')";
    check(c_ares, &json!(["198.18.0.1"]));
}

/// This has no bare twin, as the machine may lack IPv6.
#[test]
fn servers_on_ipv6() {
    const CODE: &str = "const net = require('net'), { once } = require('events'), { text } = require('stream/consumers');
    async function ask([bound, dialled]) {
        const server = net.createServer((socket) => socket.end(socket.remoteAddress)).listen(0, bound);
        await once(server, 'listening');
        return text(net.connect(server.address().port, dialled)).catch((error) => error.code);
    }
    const main = () => Promise.all([['::1', '::1'], ['::', '::1'], ['::', '127.0.0.1'], ['0.0.0.0', '::1']].map(ask));";
    check(
        CODE,
        &json!(["::1", "::1", "::ffff:127.0.0.1", "ECONNREFUSED"]),
    );
}

#[test]
fn a_server_that_is_awaited_on_a_fixed_port() {
    const CODE: &str = "const net = require('net'), { text } = require('stream/consumers');
    async function main() {
        const serve = `read go; exec python3 -Sc 'import socket; socket.create_server((\"\", 8080)).accept()[0].send(b\"up\")'`;
        const child = require('child_process').spawn('sh', ['-c', serve]);
        const heard = new Set();
        while (!heard.has('up')) {
            heard.add(await text(net.connect(8080, '127.0.0.1')).catch((error) => error.code));
            child.stdin.end();
        }
        return [...heard];
    }";
    check(CODE, &json!(["ECONNREFUSED", "up"]));
}

#[test]
fn a_server_that_is_started_while_the_action_loads() {
    const CODE: &str = "let count = 0;
    const server = require('http').createServer((_, response) => response.end(String(++count))).listen(0);
    exports.main = async () => [await (await fetch(`http://localhost:${server.address().port}`)).text()];";
    let home = Home::new();
    let proxy = home.action(CODE, &[]);
    for _ in 0..3 {
        assert_eq!(proxy.run(json!({})).result(), json!(["1"]));
    }
    assert_contains(proxy.stderr(), "slower than a fork");
    assert_lacks(proxy.stderr(), "may not");
}

#[test]
fn a_cache_that_cannot_be_written_is_not_worth_a_line_but_a_missing_server_is() {
    const SCRIPT: &str = "#!/usr/bin/python3 -S
import socket, helper
print([socket.socket().connect_ex(('127.0.0.1', 5432))])";
    for host in Host::ALL {
        let home = Home::on(host);
        let proxy = home.action_of(&zip(&[("exec", SCRIPT), ("helper.py", "x = 1")]));
        assert_eq!(proxy.run(json!({})).result(), json!([nix::libc::EACCES]));
        assert_contains(proxy.stderr(), "may not connect to \"127.0.0.1:5432\"");
        assert_eq!(proxy.stderr().matches("trapeze:").count(), 1);
    }
}
