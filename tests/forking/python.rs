//! Python actions are forked as Node's are, and fall back for the same reasons.

use serde_json::{Value, json};

use crate::support::{Home, Host, assert_contains, eventually};
use crate::{
    RUNS, distinct, python_action, values_and_seeds, values_from_forks, values_from_new_processes,
};

#[test]
fn each_fork_has_its_own_randomness() {
    const LOAD: &str = "import numpy, random, secrets, ssl, tempfile, uuid
from os import urandom
own, fixed, generator = random.Random(), random.Random(7), numpy.random.default_rng()
legacy = numpy.random.RandomState(7)
random.seed(7), legacy.normal(), fixed.gauss(0, 1), ssl.RAND_bytes(1)";
    const SOURCES: [&str; 15] = [
        "random.random()",
        "own.random()",
        "fixed.gauss(0, 1)",
        "uuid.uuid4().hex",
        "uuid.uuid1().hex",
        "secrets.token_hex()",
        "urandom(16).hex()",
        "ssl.RAND_bytes(16).hex()",
        "tempfile.mkstemp()[1]",
        "numpy.random.random()",
        "numpy.random.normal()",
        "numpy.random.default_rng().random()",
        "generator.random()",
        "generator.spawn(1)[0].random()",
        "legacy.normal()",
    ];
    let home = Home::new().with_clients();
    let code = python_action(LOAD, &format!("[{}]", SOURCES.join(", ")));
    let values = values_from_forks(&home.action(&code, &[]));
    for (index, source) in SOURCES.iter().enumerate() {
        assert_eq!(
            distinct(values.iter().map(|it| &it[index])),
            RUNS,
            "{source}"
        );
    }
}

#[test]
fn ids_never_repeat_in_silence() {
    for seed in [
        "uuid.uuid4().int",
        "random.randrange(10**9)",
        "int.from_bytes(os.urandom(4), 'big')",
        "time.time_ns()",
        "os.getpid()",
    ] {
        let load = format!("import itertools, random, uuid\nnumbers = itertools.count({seed})");
        let home = Home::new();
        let proxy = home.action(&python_action(&load, "str(next(numbers))"), &[]);
        let (values, places) = values_and_seeds(&proxy);
        assert_eq!(
            (distinct(&values), &*places),
            (1, "__main__.py:4"),
            "{seed}"
        );
    }
}

#[test]
fn what_works_in_a_new_process_works_in_a_fork() {
    const LOAD: &str =
        "import asyncio, concurrent.futures, multiprocessing, numpy, signal, sqlite3, subprocess
from time import time as now
began = now()
database = sqlite3.connect(':memory:')
numpy.ones((200, 200)) @ numpy.ones((200, 200))
os.mkdir(folder := os.environ['TMPDIR'] + '/cache')
os.chdir(folder)
with open('log', 'w') as file: file.write('loaded')
def double(number): return 2 * number
def in_a_pool(method):
    with multiprocessing.get_context(method).Pool(1) as pool: return pool.map(double, [1, 2])
def append():
    with open('log', 'a+') as file: return file.write(', ran'), file.seek(0), file.read()
def signalled():
    heard = []
    signal.signal(signal.SIGUSR1, lambda *_: heard.append(True))
    os.kill(os.getpid(), signal.SIGUSR1)
    return heard";
    const RUN: &str = "[asyncio.run(asyncio.to_thread(double, 1)), concurrent.futures.ThreadPoolExecutor().submit(double, 2).result(),
        int(subprocess.check_output('echo $PPID', shell=True)) == os.getpid(), append()[2], signalled(), now() >= began,
        database.execute('create table t(a)').fetchall(), (numpy.ones((200, 200)) @ numpy.ones((200, 200))).sum(), in_a_pool('fork')]";
    let expected = json!([2, 4, true, "loaded, ran", [true], true, [], 8e6, [2, 4]]);
    for host in Host::ALL {
        let home = Home::on(host).with_clients();
        let values = values_from_forks(&home.action(&python_action(LOAD, RUN), &[]));
        assert_eq!(values, vec![expected.clone(); RUNS], "{host:?}");
    }
}

#[test]
fn a_process_that_multiprocessing_starts_can_import_the_action() {
    const LOAD: &str = "import multiprocessing
def double(number): return 2 * number
def in_a_pool(method):
    with multiprocessing.get_context(method).Pool(1) as pool: return pool.map(double, [1, 2])";
    let home = Home::new();
    let code = python_action(LOAD, "[in_a_pool('spawn'), in_a_pool('forkserver')]");
    let result = home.action(&code, &[]).run(json!({})).result();
    assert_eq!(result["value"], json!([[2, 4], [2, 4]]));
}

#[test]
fn an_action_that_a_fork_would_break_is_loaded_anew() {
    for (load, run, reason) in [
        (
            "file = open('/etc/passwd')",
            "file.read(4) == 'root'",
            r#"keeps "/etc/passwd" open"#,
        ),
        (
            "import concurrent.futures as f\npool = f.ThreadPoolExecutor(1)\npool.submit(int).result()",
            "pool.submit(bool, 1).result()",
            "keeps a thread running",
        ),
        (
            "import subprocess\nchild = subprocess.Popen(['sleep', '60'])",
            "child.poll() is None",
            "keeps a child process running",
        ),
        (
            "import asyncio\nloop = asyncio.new_event_loop()",
            "loop.run_until_complete(asyncio.sleep(0, True))",
            "keeps an event loop open",
        ),
        (
            "import mmap\nshared = mmap.mmap(-1, 1)",
            "[shared[0] == 0, shared.write(b'x')][0]",
            "keeps a shared mapping",
        ),
        (
            "import contextlib, trapeze\nwith contextlib.suppress(trapeze.TrapezeError): trapeze.store.get('a')",
            "trapeze.store.get('a', True)",
            "uses the shim while it loads",
        ),
    ] {
        let home = Home::new();
        let proxy = home.action(&python_action(load, run), &[]);
        let values = values_from_new_processes(&proxy, reason);
        assert_eq!(values, vec![Value::Bool(true); RUNS], "{load}");
    }
}

#[test]
fn a_client_of_boto3_is_warmed_and_sends_nothing_for_it() {
    let load = "import boto3\ns3 = boto3.client('s3')";
    let run = "[s3.put_object(Bucket='warm-up', Key='mine', Body=b''), \
               [it['Key'] for it in s3.list_objects_v2(Bucket='warm-up')['Contents']]][1]";
    let policy = "[labels]\n[auth]\nanonymous = true\n[buckets.warm-up]";
    let home = Home::new().with_clients().with_policy(policy);
    let values = values_from_forks(&home.action(&python_action(load, run), &[]));
    assert_eq!(values, vec![json!(["mine"]); RUNS]);
}

#[test]
fn no_activation_can_harm_the_template() {
    let home = Home::on(Host::NO_NAMESPACES);
    let code = python_action("", "eval(params.get('code', '0'))");
    let proxy = home.action(&code, &["--memory", "128MB"]);
    let first = proxy.run(json!({})).result();
    for (code, error) in [
        ("os.kill(0, 9)", "SIGKILL"),
        ("os.kill(os.getppid(), 9)", "No such process"),
        ("os._exit(3)", "status 3"),
        ("sys.exit(4)", "status 4"),
        (
            "[bytearray(b'x') * 2**20 for _ in iter(int, 1)]",
            "memory limit",
        ),
    ] {
        assert_contains(proxy.run(json!({ "code": code })).error(200), error);
        assert_eq!(proxy.run(json!({})).result(), first);
    }
}

/// Such a copy could keep so many descriptors in flight that the next one would get no streams.
#[test]
fn a_copy_that_was_connected_to_itself_is_gone_before_the_next_begins() {
    const LOAD: &str = "import socket
kept = []
def pair(): return socket.socketpair()
def datagrams(): return socket.socketpair(type=socket.SOCK_DGRAM)
def server():
    listener = socket.create_server(('127.0.0.1', 0))
    return listener, socket.create_connection(listener.getsockname())
def hold(kind):
    # So much memory takes the kernel longer to free than the next activation takes to run.
    if kind: kept.extend([globals()[kind](), bytearray(b'x') * (200 << 20)])";
    let home = Home::on(Host::NO_NAMESPACES);
    let code = python_action(LOAD, "hold(params.get('kind'))");
    let proxy = home.action(&code, &["--memory", "1GB"]);
    for kind in ["pair", "datagrams", "server"] {
        let mut waiting = None;
        eventually("a copy waits", || {
            let reads = |pid: &_| {
                std::fs::read_to_string(format!("/proc/{pid}/syscall"))
                    .is_ok_and(|it| it.starts_with("0 0x3 "))
            };
            waiting = proxy.descendants().into_iter().find(reads);
            waiting.is_some()
        });
        let pid = waiting.unwrap();
        proxy.run(json!({ "kind": kind })).result();
        proxy.run(json!({})).result();
        assert!(!std::fs::exists(format!("/proc/{pid}")).unwrap(), "{kind}");
    }
}

/// With huge pages, memory could grow faster than the supervisor samples it.
#[test]
fn a_copy_shares_no_write_through_a_huge_page_and_can_get_none_of_its_own() {
    const LOAD: &str = "import ctypes, mmap
libc = ctypes.CDLL(None, use_errno=True)
table = bytearray(b'x') * (16 << 20)
def errno(result): return ctypes.get_errno() if result else 0
def attempt():
    before, table[9 << 20] = table.count(b'x'), 0
    own = mmap.mmap(-1, 8 << 20, flags=mmap.MAP_PRIVATE)
    own.write(table[:len(own)])
    start = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(own)))
    allow, collapse = lambda: libc.prctl(41, 0, 0, 0, 0), lambda: libc.madvise(start, len(own), 25)
    return [before, errno(allow()), errno(collapse())]";
    let home = Home::on(Host::NO_NAMESPACES);
    let proxy = home.action(&python_action(LOAD, "attempt()"), &[]);
    let einval = nix::errno::Errno::EINVAL as i32;
    assert_eq!(
        values_from_forks(&proxy),
        vec![json!([16 << 20, einval, einval]); RUNS]
    );
    let read = |pid| std::fs::read_to_string(format!("/proc/{pid}/status")).ok();
    let statuses = proxy.descendants().into_iter().filter_map(read);
    let living = Vec::from_iter(statuses.filter(|status| status.contains("THP_enabled")));
    assert!(living.len() >= 2, "{living:?}");
    for status in living {
        assert_contains(status, "THP_enabled:\t0");
    }
}

#[test]
fn a_function_that_was_imported_by_name_is_no_longer_watched() {
    const LOAD: &str = "from random import random
from time import time as now
class Clock: read = now
def frames():
    entered = []
    sys.setprofile(lambda frame, event, _: event == 'call' and entered.append(frame.f_code.co_name))
    works = random() < 1 < Clock().read()
    sys.setprofile(None)
    return [works, entered, now.__name__]";
    let home = Home::new();
    let values = values_from_forks(&home.action(&python_action(LOAD, "frames()"), &[]));
    assert_eq!(values, vec![json!([true, ["__get__"], "time"]); RUNS]);
}
