//! The disk that holds the database, the outbox, the code and the scratch directory is full.

use serde_json::{Value, json};

use crate::small_disk::SmallDisk;
use crate::support::{Output, Proxy, assert_contains, zip};
use crate::{WRITER, acknowledged, assert_kept, run};

const POLICY: &str = "[labels]\n[auth]\nanonymous = true\n[buckets.files]";
const NO_SPACE: &str = "No space left on device";
/// `get`, `put` and `mail` give what the shim answers.
const CLIENTS: &str = r"const url = `${process.env.AWS_ENDPOINT_URL}/files/k`;
    const get = async () => (await fetch(url)).text();
    const put = async (body) => (await fetch(url, { method: 'PUT', body })).status;
    const mail = async () => {
        const socket = require('net').connect(25, '127.0.0.1');
        socket.write('MAIL FROM:<>\r\nRCPT TO:<a@example.com>\r\nDATA\r\n\r\nHello\r\n.\r\nQUIT\r\n');
        return Number((await require('stream/consumers').text(socket)).split('\r\n').at(-3).slice(0, 3));
    };";

fn writer_on(disk: &SmallDisk) -> Proxy {
    let proxy = disk.proxy();
    proxy.init(WRITER).result();
    proxy
}

#[test]
fn an_action_that_fills_it_through_the_store_is_refused_and_loses_no_write() {
    const FILL: &str = "for (let n = 0; n < 5000; n++) await write();";
    let disk = SmallDisk::new(POLICY);
    disk.shell("head -c 6M /dev/zero > filler");
    let mut proxy = writer_on(&disk);
    let code = run(
        *proxy,
        &format!("try {{ {FILL} }} catch ({{ code }}) {{ return [code]; }}"),
    );
    assert_eq!(code.result(), json!(["unavailable"]));
    assert_contains(proxy.stderr(), "disk is full");
    disk.fill();
    assert_kept(&proxy, &acknowledged(&proxy));

    disk.make_room();
    run(*proxy, "await write()").result();
    proxy.kill();
    assert_kept(&writer_on(&disk), &acknowledged(&proxy));
}

#[test]
fn the_operator_can_recover_when_actions_or_others_have_filled_it() {
    const FILL: &str = "const { store } = require('trapeze');
        try { for (let n = 0; ; n++) await store.put(`k${n % 20}`, Buffer.alloc(100_000)); } catch ({ code }) { return [code]; }";
    for is_full_to_the_brim in [false, true] {
        let disk = SmallDisk::new(POLICY);
        let proxy = disk.proxy();
        proxy
            .init_with(json!({ "name": "bad", "main": "main", "code": WRITER }))
            .result();
        assert_eq!(run(*proxy, FILL).result(), json!(["unavailable"]));
        if is_full_to_the_brim {
            disk.fill();
            // Its audit event must not use up the room that is kept for the operator.
            proxy.run_as("Bearer forged", json!({}));
            assert_contains(disk.shell("ls state"), "store.db.reserve");
        }
        let trapeze = |line: &str| Output::of(disk.command().args(line.split(' ')), b"").success();
        assert_contains(trapeze("action disable bad"), "is disabled");
        assert_contains(
            trapeze("store rollback --action bad --since 1h"),
            "Keys: 20.",
        );
        assert_eq!(trapeze("audit --kind operated").lines().count(), 2);
        assert_eq!(trapeze("store usage"), "");
    }
}

#[test]
fn objects_mail_and_files_are_refused_whole_and_work_once_there_is_room() {
    const ALL: &str = "const file = require('fs').promises.writeFile(`${process.env.TMPDIR}/file`, Buffer.alloc(1 << 20));
        const written = await file.then(() => 'written', ({ code }) => code);
        return [written, await mail(), await put('n'.repeat(600000)), (await get()).length];";
    let disk = SmallDisk::new(POLICY);
    let proxy = writer_on(&disk);
    let with_clients = |js: &str| -> Value { run(*proxy, &format!("{CLIENTS} {js}")).result() };
    assert_eq!(with_clients("return [await put('old')]"), json!([200]));

    disk.fill();
    assert_eq!(with_clients(ALL), json!(["ENOSPC", 451, 503, 3]));
    assert_contains(proxy.stderr(), NO_SPACE);
    assert_eq!(disk.shell("ls -A state/outbox"), "");

    disk.make_room();
    assert_eq!(with_clients(ALL), json!(["written", 250, 200, 600_000]));
}

#[test]
fn a_start_or_an_init_fails_with_the_cause_and_leaves_nothing_in_the_way() {
    let disk = SmallDisk::new(POLICY);
    let failed_start = || {
        let mut command = disk.command();
        Output::of(command.args(["run", "/bin/true"]), b"").failure()
    };
    disk.fill();
    // First there is no room to make the store, and then none to open it or for the working folder.
    assert_contains(failed_start(), "disk is full");
    disk.make_room();
    drop(disk.proxy());
    disk.fill();
    let said = failed_start();
    assert!(
        said.contains(NO_SPACE) || said.contains("cannot open the store"),
        "{said}"
    );
    assert_eq!(disk.shell("ls -A tmp"), "");

    disk.make_room();
    let (proxy, archive) = (disk.proxy(), zip(&[("index.js", WRITER)]));
    disk.fill();
    assert_contains(proxy.init_binary(&archive).error(502), NO_SPACE);
    assert_contains(proxy.init(WRITER).error(502), NO_SPACE);
    disk.make_room();
    proxy.init_binary(&archive).result();

    disk.fill();
    assert_contains(
        run(*proxy, "await write()").text,
        "the backend is unavailable",
    );
    disk.make_room();
    run(*proxy, "await write()").result();
    assert_kept(&proxy, &acknowledged(&proxy));
}
