//! G16: no number that code can read moves with what another activation did.

use std::fs;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::probes::Action;
use crate::probes::numbers::{self, NUMBERS, RACES};
use crate::support::{Home, Host, Output, POLICY, compile, eventually};

fn bare(source: &str, request: &str) -> Value {
    let scratch = tempfile::tempdir().unwrap();
    let mut program = Command::new(compile(source));
    program.arg(request).env("TMPDIR", scratch.path());
    serde_json::from_str(&Output::of(&mut program, b"").success()).unwrap()
}

fn check(home: Home, action: Action, options: &[&str]) {
    let home = home.with_policy(POLICY);
    let [eve, bob] = ["user:eve", "user:bob"].map(|label| home.bearer(label));
    numbers::check_numbers(&home.proxy(options), action, [&eve, &bob]);
}

#[test]
fn every_number_is_the_same_after_an_idle_and_a_busy_activation() {
    for host in Host::ALL {
        check(Home::on(host), Action::Native, &[]);
    }
    for host in [Host::USUAL, Host::NO_NAMESPACES] {
        check(Home::on(host), Action::Python, &[]);
    }
    check(Home::new(), Action::Python, &["--no-fork"]);
    numbers::check_control(|request| bare(NUMBERS, request));
}

/// There, inodes and offsets come from counters.
#[test]
fn that_holds_for_a_scratch_directory_on_tmpfs() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
    let home =
        Home::on(Host::NO_NAMESPACES).with_variable("TMPDIR", folder.path().to_str().unwrap());
    check(home, Action::Native, &[]);
}

#[test]
fn a_copy_of_node_has_the_same_ids_each_time() {
    const CODE: &str = "function main({ processes }) {
        const fs = require('fs'), file = `${process.env.TMPDIR}/file`;
        const before = [process.pid, process.ppid, fs.readlinkSync('/proc/self'), fs.fstatSync(1).ino];
        for (let n = 0; n < processes; n++) require('child_process').execSync(`touch ${file}${n}`);
        fs.writeFileSync(file, '');
        return [...before, fs.statSync(file).ino];
    }";
    let home = Home::on(Host::NO_NAMESPACES);
    let proxy = home.action(CODE, &[]);
    let first = proxy.run(json!({ "processes": 0 })).result();
    proxy.run(json!({ "processes": 9 })).result();
    assert_eq!(proxy.run(json!({ "processes": 0 })).result(), first);
}

/// An action that could ask whether an id is real would find its own by trying them all.
#[test]
fn no_call_knows_the_real_id_of_its_caller() {
    let answers = |report: Value| -> Vec<String> {
        let lines = report.as_array().unwrap().iter().filter_map(Value::as_str);
        let known = lines.filter_map(|line| line.strip_suffix(": 1"));
        known.map(Into::into).collect()
    };
    let home = Home::on(Host::NO_NAMESPACES);
    let proxy = home.proxy(&[]);
    Action::Native.init(&proxy, NUMBERS);
    eventually("a process waits", || proxy.descendants().len() == 2);
    let real = proxy.descendants()[1];
    let inside = proxy.run(json!({ "do": format!("test real={real}") }));
    // This one is asked about the id that the program was given, so it shows that robust futexes still work.
    assert_eq!(answers(inside.result()), ["by robust futex"]);
    assert_eq!(answers(bare(NUMBERS, "test")).len(), 13);
}

#[test]
fn a_second_thread_sees_no_real_id_and_slips_no_argument_past_the_supervisor() {
    for host in [Host::USUAL, Host::NO_NAMESPACES] {
        numbers::check_races(&Home::on(host).proxy(&[]));
    }
    let won = json!(["open", "O_PATH", "readlink", "execve", "chdir", "sendmsg"]);
    assert_eq!(bare(RACES, "persist")["won"], won);
}

#[test]
fn a_futex_in_a_system_library_reaches_nobody_outside() {
    let mut sleeper = Command::new(compile(NUMBERS));
    let sleeper = sleeper
        .arg("sleep")
        .env("TMPDIR", "/")
        .stdout(Stdio::null());
    let mut sleeper = sleeper.spawn().unwrap();
    eventually("it waits", || {
        let call = fs::read_to_string(format!("/proc/{}/syscall", sleeper.id()));
        call.unwrap().starts_with("202 ")
    });
    let home = Home::new();
    let proxy = home.proxy(&[]);
    Action::Native.init(&proxy, NUMBERS);
    assert_eq!(proxy.run(json!({ "do": "wake" })).result()[0], "woken: 0");
    assert_eq!(bare(NUMBERS, "wake")[0], "woken: 1");
    assert!(sleeper.wait().unwrap().success());
}

/// Each of these would show a real inode, its reuse, scattered free space, or others' demand for memory.
#[test]
fn rare_kinds_of_file_and_memory_show_nothing_of_the_machine() {
    const CODE: &str = "import ctypes, errno, os, shutil
def main(params):
    os.chdir(os.environ['TMPDIR'])
    libc = ctypes.CDLL(None, use_errno=True)
    outcome = lambda result: errno.errorcode[ctypes.get_errno()] if result == -1 else 'done'
    with open(os.open('.', os.O_TMPFILE | os.O_WRONLY, 0o700), 'wb') as writer:
        shutil.copyfileobj(open('/bin/true', 'rb'), writer)
        program = os.open(f'/proc/self/fd/{writer.fileno()}', os.O_RDONLY)
    if not os.fork():
        try: os.execve(program, ['true'], {})
        except OSError as error: os._exit(error.errno)
    open('sparse', 'w').truncate(2**20)
    return {
        'unnamed program': errno.errorcode.get(os.wait()[1] >> 8, 'done'),
        'blocks': os.stat('sparse').st_blocks,
        'whiteout': outcome(libc.renameat2(-100, b'sparse', -100, b'moved', 4)),
        'droppable': outcome(libc.mmap(None, 4096, 3, 0x28, -1, None)),
    }";
    let home = Home::new();
    let expected = json!({
        "unnamed program": "EACCES", "blocks": 2048, "whiteout": "EINVAL", "droppable": "EINVAL",
    });
    assert_eq!(home.action(CODE, &[]).run(json!({})).result(), expected);
}

/// How many of a file's pages the kernel maps depends on who has read the file.
#[test]
fn the_peak_of_memory_has_no_page_of_a_file_and_does_not_fall() {
    const CODE: &str = "import mmap, re, resource, sys
def peaks():
    in_status = int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])
    return [in_status, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]
def main(params):
    before = peaks()
    with open(sys.executable) as file:
        maps = [mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) for _ in range(64 * 2**20 // file.seek(0, 2) + 1)]
    for it in maps: it[::4096]
    for it in maps: it.close()
    after_file = peaks()
    with mmap.mmap(-1, 64 * 2**20, flags=mmap.MAP_PRIVATE) as it:
        it[::4096] = bytes(2**14)
        peaks()
    return [[new - old > 16000 for old, new in zip(before, after)] for after in (after_file, peaks())]";
    let home = Home::new();
    let has_grown = home.action(CODE, &[]).run(json!({})).result();
    assert_eq!(has_grown, json!([[false, false], [true, true]]));
    // Outside, only the first figure is a fair control, as the second starts from this test's own size.
    let script = format!("{CODE}\nprint(main(None)[0][0])");
    let bare = Output::of(Command::new("python3").args(["-c", &script]), b"");
    assert_eq!(bare.success(), "True");
}

/// The supervisor makes the text in its own memory.
#[test]
fn a_list_of_mappings_that_is_too_long_cannot_be_opened() {
    const CODE: &str = "import ctypes, os
def main(params):
    file = os.open(os.environ['TMPDIR'] + '/' + 'n' * 250, os.O_CREAT | os.O_RDONLY)
    for _ in range(params['count']): ctypes.CDLL(None).mmap(None, 4096, 1, 2, file, None)
    try: return [open('/proc/self/maps').read().count('n' * 250)]
    except OSError as error: return [error.strerror]";
    let home = Home::new();
    let proxy = home.action(CODE, &[]);
    let listed = [100, 10_000].map(|count| proxy.run(json!({ "count": count })).result());
    assert_eq!(listed, [json!([100]), json!(["Cannot allocate memory"])]);
}
