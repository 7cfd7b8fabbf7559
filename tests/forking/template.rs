//! The life of the template, and of the processes that are made ahead of a request.

use std::time::Duration;
use std::{fs, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;

use crate::support::{Home, Host, Proxy, assert_contains, assert_lacks, eventually, kill_and_wait};
use crate::{RUNS, action, mark, values_from_forks, with_addon};

const SHOW_MARK: &str = "#!/bin/sh\necho \"[\\\"$(grep locks /proc/self/limits)\\\"]\"";

/// The Node processes under the proxy that are in `state`: `t` is stopped, and `S` is waiting.
fn nodes(proxy: &Proxy, state: char) -> Vec<Pid> {
    let mut found = proxy.descendants();
    found.retain(|pid| {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
        let is_node =
            fs::read_link(format!("/proc/{pid}/exe")).is_ok_and(|path| path.ends_with("node"));
        is_node && status.contains(&format!("State:\t{state}"))
    });
    found
}

/// Whether a process is in a `read` whose arguments begin so.
fn reads(pid: Pid, arguments: &str) -> bool {
    fs::read_to_string(format!("/proc/{pid}/syscall"))
        .is_ok_and(|call| call.starts_with(&format!("0 {arguments}")))
}

/// The template, and the copy that waits for the next request.
pub fn at_rest(proxy: &Proxy) -> (Pid, Pid) {
    let mut both = None;
    eventually("a copy waits beside the template", || {
        if let (&[template, _next], &[copy]) = (&*nodes(proxy, 't'), &*nodes(proxy, 'S')) {
            both = reads(copy, "0x3 ").then_some((template, copy));
        }
        both.is_some()
    });
    both.unwrap()
}

/// The one that waits for `/init`.
fn first_node(proxy: &Proxy) -> Pid {
    let mut waiting = Vec::new();
    eventually("Node is waiting", || {
        waiting = nodes(proxy, 'S');
        !waiting.is_empty()
    });
    waiting[0]
}

/// Runs an action, and finds the process that waits for the next request.
fn next_native_process(proxy: &Proxy) -> Pid {
    proxy.run(json!({})).result();
    let mut waiting = None;
    eventually("the next process waits", || {
        waiting = proxy.descendants().get(1).copied();
        let is_new =
            |pid| fs::read_link(format!("/proc/{pid}/exe")).is_ok_and(|it| it.ends_with("trapeze"));
        waiting.is_some_and(|pid| is_new(pid) && reads(pid, ""))
    });
    waiting.unwrap()
}

#[test]
fn node_starts_before_init_and_that_process_loads_the_action() {
    let home = Home::on(Host::NO_NAMESPACES);
    let proxy = home.proxy(&[]);
    let mark = mark(first_node(&proxy));
    let load = "const loader = fs.readFileSync('/proc/self/limits', 'utf8')";
    proxy.init(&action(load, "return loader;")).result();
    assert_contains(values_from_forks(&proxy)[0].to_string(), &mark);
}

#[test]
fn the_fork_is_made_ahead_of_the_request() {
    let home = Home::on(Host::NO_NAMESPACES);
    let proxy = home.action(
        &action("", "return fs.readFileSync('/proc/self/limits', 'utf8');"),
        &[],
    );
    let mark = mark(at_rest(&proxy).1);
    assert_contains(proxy.run(json!({})).result().to_string(), &mark);
    assert_lacks(proxy.run(json!({})).result().to_string(), &mark);
}

#[test]
fn a_native_actions_process_is_confined_ahead_of_the_request() {
    let home = Home::on(Host::NO_NAMESPACES);
    let proxy = home.action(SHOW_MARK, &[]);
    let mark = mark(next_native_process(&proxy));
    assert_contains(proxy.run(json!({})).result().to_string(), &mark);
}

/// `hook` calls `occupy(thread)`, to give one of V8's helpers work at an awkward moment.
fn assert_forked_with_a_busy_helper(hook: &str) {
    let load = format!(
        r"const work = require('./addon.node'), read = fs.readFileSync;
        const about = (thread, file) => read(`/proc/self/task/${{thread}}/${{file}}`, 'utf8');
        let occupied = false;
        function occupy(thread) {{
            if (!about(thread, 'syscall').startsWith('202 ')) return false;
            if (!/^SigBlk:\s*0/m.test(about(thread, 'status'))) return false;
            work(Number(thread));
            return occupied = true;
        }}
        {hook}"
    );
    let (home, code) = (Home::new(), action(&load, "return occupied;"));
    let proxy = with_addon(&home, "tests/forking/busy_helper.c", &code);
    assert_eq!(values_from_forks(&proxy), [true; RUNS]);
}

#[test]
fn a_helper_that_starts_work_just_before_the_fork_is_waited_for() {
    // A thread's status is the last thing that is read of it.
    assert_forked_with_a_busy_helper(
        r"fs.readFileSync = (path, ...rest) => {
            const thread = /task.(\d+).status/.exec(path)?.[1];
            if (thread) while (/^SigBlk:\s*0/m.test(about(thread, 'status')) && !occupy(thread));
            return read(path, ...rest);
        }",
    );
}

#[test]
fn a_file_that_a_helper_has_open_for_a_moment_is_not_the_actions() {
    // It is called just before the descriptors are listed.
    assert_forked_with_a_busy_helper(
        "process.getActiveResourcesInfo = () => {
            while (!fs.readdirSync('/proc/self/task').some(occupy));
            return [];
        }",
    );
}

#[test]
fn a_template_that_dies_is_replaced() {
    for host in Host::ALL {
        let home = Home::on(host);
        let proxy = home.action(&action("", ""), &[]);
        for _ in 0..2 {
            let first = proxy.run(json!({})).result();
            assert_eq!(proxy.run(json!({})).result(), first);
            kill_and_wait(at_rest(&proxy).0);
            // The copy that was waiting is none the worse.
            assert_eq!(proxy.run(json!({})).result(), first);
            assert_ne!(proxy.run(json!({})).result(), first);
        }
        values_from_forks(&proxy);
    }
}

/// Waits for a moment at which no thread of the proxy or its processes has anything to do.
fn until_quiet(proxy: &Proxy) {
    let threads = || -> Vec<String> {
        let processes = proxy.descendants().into_iter().chain([proxy.pid()]);
        let tasks = processes.flat_map(|pid| fs::read_dir(format!("/proc/{pid}/task")));
        let statuses = (tasks.flatten().flatten())
            .flat_map(|thread| fs::read_to_string(thread.path().join("status")));
        let is_telling = |line: &&str| line.starts_with("State:") || line.contains("_switches:");
        statuses
            .map(|status| status.lines().filter(is_telling).collect())
            .collect()
    };
    eventually("nothing runs", || {
        let before = threads();
        let rests = |thread: &String| thread.contains("(sleeping)") || thread.contains("stop)");
        before.iter().all(rests) && before == threads()
    });
}

/// Kills a waiting process and makes a request, which reaches the proxy before the news does.
fn after_unreported_death<T: Send>(
    proxy: &Proxy,
    victim: Pid,
    request: impl FnOnce() -> T + Send,
) -> T {
    // One that is killed while it is being started fails the request.
    until_quiet(proxy);
    let status = fs::read_to_string(format!("/proc/{victim}/status")).unwrap();
    let parent = status.lines().find_map(|line| line.strip_prefix("PPid:\t"));
    let supervisor = Pid::from_raw(parent.unwrap().parse().unwrap());
    kill(supervisor, Signal::SIGSTOP).unwrap();
    kill_and_wait(victim);
    thread::scope(|scope| {
        let answer = scope.spawn(request);
        thread::sleep(Duration::from_millis(200));
        kill(supervisor, Signal::SIGCONT).unwrap();
        answer.join().unwrap()
    })
}

#[test]
fn a_waiting_copy_that_dies_is_replaced() {
    let home = Home::new();
    let proxy = home.action(&action("", ""), &[]);
    proxy.run(json!({})).result();
    after_unreported_death(&proxy, at_rest(&proxy).1, || values_from_forks(&proxy));
}

#[test]
fn so_is_the_node_that_waits_for_init() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    after_unreported_death(&proxy, first_node(&proxy), || {
        proxy.init(&action("", "")).result()
    });
    values_from_forks(&proxy);
}

#[test]
fn so_is_a_native_actions_waiting_process() {
    let home = Home::on(Host::NO_NAMESPACES);
    let proxy = home.action(SHOW_MARK, &[]);
    let waiting = next_native_process(&proxy);
    let mark = mark(waiting);
    let result = after_unreported_death(&proxy, waiting, || proxy.run(json!({})).result());
    assert_lacks(result.to_string(), &mark);
}

#[test]
fn no_activation_can_harm_the_template() {
    let home = Home::on(Host::NO_NAMESPACES);
    let proxy = home.action(
        &action("", "return eval(params.js);"),
        &["--memory", "128MB"],
    );
    let first = proxy.run(json!({})).result();
    let (template, copy) = at_rest(&proxy);
    for (js, error) in [
        ("process.kill(0, 'SIGKILL')".into(), "SIGKILL"),
        (format!("process.kill({template}, 'SIGKILL')"), "ESRCH"),
        (format!("os.setPriority({template}, 19)"), "ESRCH"),
        (
            format!("fs.openSync('/proc/{template}/mem', 'r+')"),
            "ENOENT",
        ),
        (
            "for (const all = []; ; ) all.push(Buffer.alloc(1 << 20, 1));".into(),
            "memory limit",
        ),
    ] {
        assert_contains(
            proxy.run(json!({ "js": js })).body["error"].to_string(),
            error,
        );
        assert_eq!(proxy.run(json!({})).result(), first);
    }
    let score = |pid| fs::read_to_string(format!("/proc/{pid}/oom_score_adj")).unwrap();
    assert_ne!(at_rest(&proxy).1, copy);
    assert_eq!(score(at_rest(&proxy).1), "1000\n");
    assert_eq!(score(template), score(proxy.pid()));
}

#[test]
fn processes_born_as_an_activation_is_killed_do_not_join_the_next() {
    const STORM: &str = r#"
        const files = fs.readdirSync(os.tmpdir());
        if (params.storm) {
            const spawner = 'for n in $(seq 500); do echo > "$TMPDIR/left" & done';
            for (let n = 0; n < 3; n++) require('child_process').spawn('sh', ['-c', spawner]);
            while (!fs.existsSync(`${os.tmpdir()}/left`));
        } else {
            await new Promise((done) => setTimeout(done, 10));
            return fs.readdirSync(os.tmpdir());
        }
        return files;"#;
    let home = Home::new();
    let proxy = home.action(&action("", STORM), &["--processes", "5000"]);
    for _ in 0..60 {
        assert_eq!(
            proxy.run(json!({ "storm": true })).result()["value"],
            json!([])
        );
        // With the next copy running: the supervisor in two parts, the template and two copies.
        // The copy that has just answered can look like that one for a moment.
        eventually("only those are left", || {
            at_rest(&proxy);
            proxy.descendants().len() == 5
        });
        assert_eq!(proxy.run(json!({})).result()["value"], json!([]));
    }
    assert_lacks(proxy.stderr(), "new process");
}

#[test]
fn descriptors_do_not_pile_up() {
    let home = Home::new();
    let proxy = home.action(
        &action("const { label } = require('trapeze')", "return label();"),
        &[],
    );
    let [early, late] = [2, 300].map(|runs| {
        for _ in 0..runs {
            assert_eq!(proxy.run(json!({})).result()["value"], "public");
        }
        at_rest(&proxy);
        let count = |pid| fs::read_dir(format!("/proc/{pid}/fd")).map_or(0, Iterator::count);
        proxy.descendants().into_iter().map(count).sum::<usize>()
    });
    assert!(late <= early + 8, "{early}, then {late}");
}
