//! The one rule for a stored label that the policy does not have.
#![cfg(test)]

use trapeze_policy::{Policy, SecurityContext, StoredLabel, UnknownLabel};

#[test]
fn nothing_flows_from_an_unknown_label_and_nothing_runs_at_it() {
    let open_log =
        Policy::parse("policy.toml", "[labels]\nkept = []\n[logs]\nlabel = 'top'").unwrap();
    let (gone, public) = (
        StoredLabel::from("gone".to_owned()),
        StoredLabel::from("public".to_owned()),
    );
    // Without a policy, `public` is the top label.
    for policy in [open_log, Policy::single_label()] {
        let top = policy.top();
        assert_eq!(policy.resolve(&gone), Err(UnknownLabel));
        assert_eq!(policy.gives_up_slot(&top, &gone), Err(UnknownLabel));
        assert_eq!(policy.end_of_run(&gone, &top), Err(UnknownLabel));
        assert!(!policy.may_log_stored(&gone) && policy.may_log_stored(&public));
        assert!(!policy.may_recall(&top, &gone) && policy.may_recall(&top, &public));
        assert!(!policy.owns_upload(&top, &gone) && policy.owns_upload(&top, &(&top).into()));
        let start = policy.resolve(&public).unwrap();
        assert_eq!(
            policy
                .after_raises(
                    &SecurityContext::of_user(start),
                    std::slice::from_ref(&gone)
                )
                .label,
            top
        );
    }
}

#[test]
fn a_stored_label_is_printed_as_its_text_would_be() {
    let stored = StoredLabel::from("a\nb".to_owned());
    assert_eq!(format!("{stored:?} {stored:>4}"), "\"a\\nb\"  a\nb");
}
