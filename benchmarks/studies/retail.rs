//! The paper's two workloads on `examples/hello-retail`.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use crate::Arguments;
use crate::example::{Example, StandIn, add_each_action, start_stand_in, times_since, total};
use crate::platform::now;
use crate::support::{Output, Running};
use crate::tables::{Pair, Tables, Target};

const OWNER: &str = "owner";
const EACH: Target = Target::MillisecondsEach(10.0);
/// With photos of this size, the unprotected store comes to about the paper's 2,704 kB.
const PHOTO_BYTES: usize = 40 * 1024;
/// These actions raise while a caller waits, so the policy fixes their time.
const PADDED: [&str; 2] = ["store-card", "charge"];
const LONGEST_PADDING: Duration = Duration::from_secs(3);

struct Shop {
    sides: [Example; 2],
    /// This sets one run's ids apart from the next's, as another host's store outlives the run.
    run: u128,
    _authority: Running,
}

impl Shop {
    /// Opens a shop that has had every kind of request a few times.
    fn open(arguments: &Arguments) -> Self {
        let (_authority, local) = start_stand_in("hello-retail/authority.js", &["0"]);
        let authority = StandIn {
            named: "http://127.0.0.1:3240",
            local: &local,
            remote: arguments.authority.as_deref(),
        };
        let remote = arguments.remote();
        let mut shop = Self {
            sides: Example::on_both_sides("hello-retail", remote.as_ref(), &[authority], &[]),
            run: now(),
            _authority,
        };
        let mut add = shop.sides[1].platform.home.command();
        add.args([
            "user",
            "add",
            &format!("peter-{}", shop.run),
            "--policy",
            "app/policy.toml",
        ]);
        add.args([
            "--label",
            "photographer:peter",
            "--email",
            "peter@example.com",
        ]);
        let added = Output::of(&mut add, format!("{}", shop.run).as_bytes());
        // Another host's store may have him from an earlier run.
        assert!(
            added.code == Some(0) || added.stderr.contains("has this email address"),
            "{added:?}"
        );
        shop.in_turn(0..3, |side, name| {
            photograph(side, name);
            release(side, name);
            browse(side, name);
            buy(side, name, name);
        });
        shop
    }

    /// The sides take turns, so that a slow spell of the machine falls on both.
    fn in_turn(&mut self, rounds: std::ops::Range<usize>, work: impl Fn(&mut Example, &str)) {
        for round in rounds {
            for side in [round % 2, 1 - round % 2] {
                work(&mut self.sides[side], &format!("{}-{round}", self.run));
            }
        }
    }

    fn report(&self, began: u128, name: &str, paper: &str, tables: &mut Tables) {
        std::thread::sleep(LONGEST_PADDING);
        let mut times = times_since(&self.sides, began);
        add_each_action(tables, name, &times);
        let padded = PADDED.map(|action| times.remove(action));
        let (count, time) = total(times.values());
        tables.function_time(name, count, time, paper, &EACH);
        if let (count @ 1.., time) = total(padded.iter().flatten()) {
            let name = format!("{name}, with the fixed wait after a raise");
            tables.function_time(&name, count, time, "", &Target::None);
        }
    }
}

/// A photographer registers, the owner adds a product, and a photographer supplies its photo.
fn photograph(shop: &mut Example, id: &str) {
    let details = json!({
        "type": "photographer/register", "name": "Peter", "email": "peter@example.com", "phone": "555-0142",
    });
    shop.call("photographer:peter", "event-writer", &details);
    shop.wait_for(OWNER, "photographer/peter", "email");
    let product = json!({
        "type": "product/create", "id": id, "name": format!("Lamp {id}"), "brand": "Acme",
        "category": format!("Lamps {}", &id[id.len() - 1..]), "cents": 4900, "supplier": "Brass Works Ltd",
        "description": "A reading lamp of brushed brass, with a linen shade and two metres of cord.",
    });
    shop.call(OWNER, "event-writer", &product);
    let request = shop.wait_for(OWNER, &format!("request/{id}"), "token");
    shop.call(
        &declassified(shop, "photographer:peter"),
        "photo_request",
        &request,
    );
    shop.wait_for(OWNER, &format!("assignment/{id}"), "token");
    let mut photo = vec![0; PHOTO_BYTES];
    aws_lc_rs::rand::fill(&mut photo).unwrap();
    let upload = json!({ "product": id, "photo": BASE64_STANDARD.encode(photo) });
    shop.call("photographer:peter", "receive", &upload);
    shop.wait_for(OWNER, &format!("product/{id}"), "hasPhoto");
}

/// Returns the label that calls a declassifier. The unprotected side has none, and takes the caller's word.
fn declassified(shop: &Example, low: &str) -> String {
    if shop.platform.is_plain { low } else { OWNER }.into()
}

fn release(shop: &mut Example, id: &str) {
    let key = format!("product/{id}");
    let mut product = shop.wait_for(OWNER, &key, "hasPhoto");
    product["photo"] = shop.call(OWNER, "photo", &json!({ "product": id }))["photo"].take();
    shop.call(&declassified(shop, "public"), "release", &product);
    shop.wait_for(OWNER, &key, "isReleased");
}

fn browse(shop: &mut Example, id: &str) {
    let category = format!("Lamps {}", &id[id.len() - 1..]);
    let categories = shop.call("client:alice", "categories", &json!({}));
    assert!(
        categories
            .as_array()
            .unwrap()
            .contains(&Value::from(&*category))
    );
    let products = shop.call("client:alice", "products", &json!({ "category": category }));
    assert!(products.as_array().unwrap().iter().any(|it| it["id"] == id));
}

fn buy(shop: &mut Example, client: &str, product: &str) {
    let client = format!("client:{client}");
    shop.call(
        &client,
        "store-card",
        &json!({ "card": "4111111111111111" }),
    );
    let order = json!({ "product": product, "address": "1 Example Street" });
    let id = shop.call(&client, "purchase", &order)["id"].take();
    let order = shop.wait_for(
        &client,
        &format!("order/{}", id.as_str().unwrap()),
        "status",
    );
    assert_eq!(order["status"], "paid");
}

pub fn build_and_browse(arguments: &Arguments, tables: &mut Tables) {
    let mut shop = Shop::open(arguments);
    let began = now();
    shop.in_turn(3..57, |side, id| {
        photograph(side, id);
        release(side, id);
    });
    shop.in_turn(3..57, browse);
    shop.report(began, "Build&Browse", "+52.03%", tables);
    if let [Some(plain), Some(trapeze)] = shop.sides.map(|side| side.platform.stored_bytes()) {
        let target = Target::Percent(18.0);
        let (all, keys) = ((plain.all, trapeze.all), (plain.keys, trapeze.keys));
        for (name, (plain, trapeze), paper, target) in [
            ("Retail", all, "+18.34%", &target),
            ("Retail, without its photos", keys, "", &Target::None),
        ] {
            tables.storage(name, Pair { plain, trapeze }, paper, target);
        }
    }
}

pub fn update_and_purchase(arguments: &Arguments, tables: &mut Tables) {
    let mut shop = Shop::open(arguments);
    let (began, product) = (now(), format!("{}-3", shop.run));
    shop.in_turn(3..9, |side, id| {
        photograph(side, id);
        release(side, id);
    });
    shop.in_turn(9..47, |side, client| buy(side, client, &product));
    shop.report(began, "Update&Purchase", "+92.33%", tables);
}
