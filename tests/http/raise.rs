//! A raise from `user:bob` to `card:bob`, with connections open.

use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{assert_contains, assert_lacks, eventually};
use crate::web::{ACTION, SCHEMES, Scene, Scripts, assert_error, bobs, table};

fn waiting(time: &str) -> String {
    format!("[actions.test]\nraise_wait = '{time}'\n")
}

/// What a script returns after its raise.
fn after_raise(scene: &Scene, mut scripts: Scripts, it: Value, script: &str) -> Value {
    let script = format!("await store.put('outcome', await (async () => {{ {script} }})())");
    assert_eq!(scripts.answer(it, &script), json!({ "raised": true }));
    scripts.login = scene.home.bearer("card:bob");
    scripts.run(json!(null), "return store.get('outcome')")
}

#[test]
fn connections_are_cut_at_the_raise_though_the_code_never_touches_them() {
    // One is idle, one uploads, one awaits its reply, and one has a reply that nobody reads.
    const SCRIPT: &str = "const open = (path, method) =>
            begin(it.web + path, { method, agent: new (require(it.scheme).Agent)({ keepAlive: true }) }).on('error', () => {});
        (await once(open('/', 'GET').end(), 'response'))[0].resume();
        open('/', 'PUT').write('early');
        open('/hang', 'GET').end();
        await once(open('/blocks/4000', 'GET').end(), 'response');
        await ask(`${it.gate}/hang`);
        await raiseLabel('card:bob');
        await ask(`${it.high}/hang`);";
    for scheme in SCHEMES {
        let scene = Scene::new();
        let (web, gate, high) = (scene.web(scheme), scene.web("http"), scene.web("http"));
        let cards = table(&high.origin, "card:bob", "card:bob");
        let scripts = scene.scripts(&[bobs(&web.origin), bobs(&gate.origin), cards, waiting("4s")]);
        let it = json!({ "scheme": scheme, "web": web.origin, "gate": gate.origin, "high": high.origin });
        thread::scope(|scope| {
            scope.spawn(|| scripts.answer(it, SCRIPT));
            web.wait_for("chunk early");
            web.wait_for("GET /hang");
            gate.wait_for("request");
            assert_eq!((web.count("connected"), web.count("closed")), (4, 0));
            drop(gate);
            high.wait_for("request");
            eventually("all are closed", || web.count("closed") == 4);
            // So it was not the end of the activation that closed them.
            assert_eq!(high.count("closed"), 0);
        });
    }
}

#[test]
fn nothing_that_is_written_after_the_raise_gets_out() {
    const SCRIPT: &str = "const read = async ([reply]) =>
            ({ status: reply.statusCode, headers: reply.headers, body: await require('stream/consumers').json(reply) });
        const [stalled] = await once(begin(`${it[0]}/stall`).end(), 'response');
        const download = require('stream/consumers').text(stalled).catch((error) => error.code);
        const uploads = it.map((url) => begin(url, { method: 'PUT' }).on('error', () => {}));
        const replies = uploads.map((upload) => once(upload, 'response').then(read));
        await Promise.all(uploads.map((upload) => new Promise((done) => upload.write('early', done))));
        await once(begin(it[0]).end(), 'response').then(read);
        await raiseLabel('card:bob');
        uploads.forEach((upload) => upload.end('late'));
        const again = await once(begin(`${it[0]}/late`).end(), 'response').then(read);
        return [...await Promise.all(replies), again, await download]";
    for scheme in SCHEMES {
        let scene = Scene::new();
        let (web, unheard) = (scene.web(scheme), scene.web(scheme));
        let admins = table(&unheard.origin, "admin", "admin");
        let scripts = scene.scripts(&[bobs(&web.origin), admins, waiting("2s")]);
        let outcome = after_raise(&scene, scripts, json!([web.origin, unheard.origin]), SCRIPT);
        assert_error(
            &outcome[0],
            403,
            "a raise has cut the request off: card:bob may not flow",
        );
        assert_error(&outcome[1], 403, "card:bob may not flow to admin");
        assert_error(&outcome[2], 403, "card:bob may not flow to user:bob");
        assert_eq!(outcome[3], "ECONNRESET");
        assert_contains(web.events(), "chunk early");
        assert_lacks(web.events(), "late");
        assert_lacks(web.events(), "body 5");
        unheard.assert_untouched();
    }
}

#[test]
fn a_free_raise_stores_earlier_requests_at_their_own_label() {
    let scene = Scene::new();
    let (home, web) = (&scene.home, scene.web("http"));
    let policy = format!(
        "edition = 2\n[labels]\nlow = ['high']\nhigh = []\n[actions.test]\nstarts_at = 'low'\nup_to = ['top']\n\
         [http.'{}']\naccepts = 'low'\nreplies = 'top'",
        web.origin
    );
    home.write("policy.toml", policy);
    let scripts = Scripts {
        proxy: home.action(ACTION, &[]),
        login: home.bearer("high"),
        time: Duration::from_secs(60),
    };
    let script = "await ask(`${it}/reflect`); await raiseLabel('high'); await raiseLabel('top');";
    assert_eq!(
        scripts.answer(json!(web.origin), script),
        json!({ "raised": true })
    );
    let usage = home.trapeze(&["store", "usage", "--json"]).success();
    assert_contains(&usage, "\"low\"");
    assert_lacks(&usage, "\"high\"");
}

#[test]
fn a_raise_leaves_alone_what_it_does_not_pass() {
    const SCRIPT: &str =
        "const upload = begin(it[0], { method: 'PUT' }), replying = once(upload, 'response');
        await new Promise((done) => upload.write('early ', done));
        const before = [await ask(it[1]), await ask(it[2], { method: 'POST', body: 'order' })];
        await raiseLabel('card:bob');
        upload.end('late');
        const echo = await require('stream/consumers').json((await replying)[0]);
        return [echo.start, ...[...before, await ask(it[1])].map((reply) => reply.status)]";
    let scene = Scene::new();
    let [open, cards, admins] = [(); 3].map(|()| scene.web("https"));
    let scripts = scene.scripts(&[
        table(&open.origin, "card:bob", "public"),
        table(&cards.origin, "card:bob", "card:bob"),
        table(&admins.origin, "admin", "admin"),
        waiting("2s"),
    ]);
    let it = json!([open.origin, cards.origin, admins.origin]);
    assert_eq!(
        after_raise(&scene, scripts, it, SCRIPT),
        json!(["early late", 202, 202, 200])
    );
    assert_contains(admins.events(), "body 5 order");
}
