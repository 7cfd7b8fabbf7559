//! Generates a case's steps: which activation goes next, and what its code asks for.

use std::time::Duration;

use serde_json::{Value, json};
use trapeze_monitor::sql;

use super::pair::{Lane, Pair, Waiter, data_of};
use super::product::CONSUMERS;
use crate::policies::{ACTIONS, KEYS, STREAMS, Sample, User};
use crate::random::Random;

const STEPS: usize = 150;
const MOST_AT_ONCE: usize = 6;

pub struct Schedule<'a> {
    pub pair: Pair<'a>,
    pub sample: &'a Sample,
    pub random: &'a mut Random,
}

impl Schedule<'_> {
    pub async fn play(&mut self) {
        let users = ["ann", "bob", "cy"].map(|name| self.sample.user(self.random, name));
        for step in 0..STEPS {
            let live = Vec::from_iter(self.pair.live.keys().copied());
            let has_room = live.len() < MOST_AT_ONCE;
            if live.is_empty() || has_room && self.random.percent(10) {
                let user = self.random.pick(&users);
                self.request(&user).await;
            } else if has_room && self.random.percent(10) && !self.pair.batches.is_empty() {
                self.deliver().await;
            } else {
                let id = self.random.pick(&live);
                self.run(id, &step.to_string(), has_room).await;
            }
            self.receive_batches().await;
        }
        loop {
            // A callee has a higher id than its caller, and so ends first.
            match self.pair.live.keys().next_back() {
                Some(&id) => self.end(id).await,
                None if self.pair.batches.is_empty() => break,
                None => self.deliver().await,
            }
            self.receive_batches().await;
        }
        self.compare_dead_letters().await;
    }

    /// Most generated requests are refused, so this looks a few times for one that is not.
    async fn request(&mut self, user: &User) {
        let draw = |_| (self.random.pick(&ACTIONS), self.sample.start(self.random));
        let requests = Vec::from_iter((0..12).map(draw));
        let admitted = requests
            .iter()
            .filter_map(|it| Some((it, self.sample.start_label(it.0, user, &it.1)?)));
        let lowest =
            admitted.min_by_key(|(_, label)| self.sample.labels.iter().position(|it| it == label));
        let (action, start) = lowest
            .filter(|_| self.random.percent(90))
            .map_or(&requests[0], |it| it.0);
        self.pair.request(user, action, start).await;
    }

    /// Lets an activation take a step. `text` differs for each step.
    async fn run(&mut self, id: usize, text: &str, has_room: bool) {
        let to = self.label_for(id);
        // The monitor holds a raise back until the code's blocking calls have returned.
        let waits = (self.pair.live.values())
            .any(|it| matches!(it.waiter, Waiter::Caller { id: own, .. } if own == id));
        let mut callees = self.pair.callees.clone();
        callees.retain(|callee| self.pair.live.get(callee).is_none_or(|it| !it.is_fixed));
        let random = &mut *self.random;
        let (key, values) = (random.pick(&KEYS), [None, Some("1"), Some("2")]);
        let (value, expected) = (random.pick(&values), random.pick(&values));
        let request = match random.below(20) {
            0..3 => json!({ "do": "write", "key": key, "value": value }),
            3..5 => {
                json!({ "do": "compare-and-set", "key": key, "value": value, "expected": expected })
            }
            5..7 => json!({
                "do": "list",
                "prefix": random.pick(&["", "k", "k/"]),
                "after": random.percent(40).then_some(key),
                "limit": 1 + random.below(4),
            }),
            7..9 => json!({ "do": "publish", "stream": random.pick(&STREAMS), "data": text }),
            9..11 if !callees.is_empty() => json!({ "do": "look up", "id": random.pick(&callees) }),
            11..13 if !waits => json!({ "do": "raise", "to": to }),
            13 if !waits => json!({ "do": "raise", "to": to, "fixed": result(random, "fixed") }),
            14..16 if has_room => {
                let (action, to) = (random.pick(&ACTIONS), random.percent(40).then_some(to));
                let call = json!({ "do": "call", "action": action, "input": text, "to": to, "blocks": random.percent(50) });
                return self.pair.call(id, &call).await;
            }
            16..19 if !waits => return self.end(id).await,
            _ => json!({ "do": "get", "key": key }),
        };
        self.pair.ask(id, &request).await;
    }

    /// Picks a label to rise to, which is usually above the activation's own.
    fn label_for(&mut self, id: usize) -> String {
        let Sample { policy, labels, .. } = self.sample;
        let (own, mut labels) = (
            policy.label(&self.pair.live[&id].running.label()).unwrap(),
            labels.clone(),
        );
        if self.random.percent(90) {
            labels.retain(|it| policy.flows_to(&own, it));
        }
        self.random.pick(&labels).to_string()
    }

    async fn end(&mut self, id: usize) {
        let chance = if self.pair.live[&id].is_fixed { 50 } else { 80 };
        let result = self
            .random
            .percent(chance)
            .then(|| result(self.random, &id.to_string()));
        self.pair.end(id, result.as_ref()).await;
    }

    /// Returns those of the model's lanes that have records or dead letters.
    fn lanes(&mut self) -> Vec<(Lane, Value)> {
        let mut all = Vec::new();
        for (stream, consumers) in CONSUMERS {
            for consumer in consumers {
                let lanes = self
                    .pair
                    .oracle
                    .ask("lanes", json!({ "stream": stream, "consumer": consumer }));
                for (label, lane) in lanes.as_object().unwrap() {
                    all.push(([stream, consumer, label].map(String::from), lane.clone()));
                }
            }
        }
        all
    }

    /// Waits until the worker has called for each lane that has records and no consumer. So what is in a batch
    /// does not depend on time.
    async fn receive_batches(&mut self) {
        let mut lanes = self.lanes();
        lanes.retain(|(place, lane)| {
            let mut waiters = self.pair.live.values().map(|it| &it.waiter);
            lane["waiting"] != 0
                && !waiters.any(|it| matches!(it, Waiter::Worker { lane, .. } if lane == place))
        });
        while self.pair.batches.len() < lanes.len() {
            self.pair.receive_batch().await;
        }
        lanes.sort_by(|one, other| one.0.cmp(&other.0));
        assert_eq!(
            Vec::from_iter(self.pair.batches.keys()),
            Vec::from_iter(lanes.iter().map(|it| &it.0))
        );
    }

    async fn deliver(&mut self) {
        let lane = self
            .random
            .pick(&Vec::from_iter(self.pair.batches.keys().cloned()));
        self.pair.deliver(lane).await;
    }

    async fn compare_dead_letters(&mut self) {
        let database = &self.pair.product.state.database;
        let emptied = async {
            while !database
                .fetch(sql!("SELECT lane FROM stream_records"))
                .await
                .unwrap()
                .is_empty()
            {
                tokio::time::sleep(Duration::from_millis(2)).await;
            }
        };
        let emptied = tokio::time::timeout(Duration::from_secs(60), emptied).await;
        emptied.expect("records are left that the model has done with");
        let select =
            sql!("SELECT stream, consumer, label, record FROM dead_letters ORDER BY number");
        let rows = database.fetch(select).await.unwrap();
        let lanes = self.lanes();
        let counts = lanes
            .iter()
            .map(|(_, lane)| lane["dead"].as_array().unwrap().len());
        assert_eq!(rows.len(), counts.sum::<usize>());
        for (place, lane) in lanes {
            let own = rows
                .iter()
                .filter(|row| [0, 1, 2].map(|it| row.text(it).unwrap()) == place);
            let dead = Vec::from_iter(
                own.map(|row| data_of(&serde_json::from_slice(row.bytes(3).unwrap()).unwrap())),
            );
            assert_eq!(json!(dead), lane["dead"], "{place:?}");
            dead.iter()
                .for_each(|_| self.pair.coverage.count("a batch", "dead letter"));
        }
    }
}

fn result(random: &mut Random, text: &str) -> Value {
    json!({ if random.percent(80) { "value" } else { "error" }: text })
}
