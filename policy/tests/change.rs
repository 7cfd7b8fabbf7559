//! What is recorded of an order of labels, and what a later policy is found to change.
#![cfg(test)]

use trapeze_policy::Policy;

fn policy(labels: &str) -> Policy {
    Policy::parse("policy.toml", &format!("[labels]\n{labels}")).unwrap()
}

fn changes(old: &str, new: &str) -> Vec<String> {
    let changes = policy(new).changes_since(&policy(old).flows());
    changes.iter().map(ToString::to_string).collect()
}

#[test]
fn the_record_of_a_chain_has_each_link_once() {
    let links = (0..2000).map(|n| format!("l{n} = ['l{}']\n", n + 1));
    let flows = policy(&format!("{}l2000 = []", String::from_iter(links))).flows();
    // Two more join it to `public` and `top`.
    assert_eq!(flows.values().flatten().count(), 2002);
}

#[test]
fn a_link_that_others_imply_is_no_change() {
    let (plain, spelt_out) = (
        "a = ['b']\nb = ['c']\nc = []",
        "a = ['b', 'c']\nb = ['c']\nc = []",
    );
    assert_eq!(changes(plain, spelt_out), [""; 0]);
    assert_eq!(changes(spelt_out, plain), [""; 0]);
}

#[test]
fn a_changed_link_is_reported_for_all_labels_below_it() {
    let (apart, linked) = ("a = ['b']\nb = []\nc = []", "a = ['b']\nb = ['c']\nc = []");
    assert_eq!(
        changes(apart, linked),
        ["a", "b"].map(|it| format!("{it} would flow to c, which could then read its data"))
    );
    assert_eq!(
        changes(linked, apart),
        ["a", "b"].map(|it| format!("{it} would no longer flow to c, which would lose its data"))
    );
}

#[test]
fn a_label_put_between_two_families_shows_each_member_to_all() {
    let found = changes(
        "'a:{id}' = ['b:{id}']\n'b:{id}' = []",
        "'a:{id}' = ['hub']\nhub = ['b:{id}']\n'b:{id}' = []",
    );
    assert_eq!(
        found,
        [
            "a:{id} would flow to every b:{id}, which could then read its data",
            "hub is new, so older data of that name would get its readers"
        ]
    );
}
