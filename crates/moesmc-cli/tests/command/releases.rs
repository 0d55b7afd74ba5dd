//! Holding the command to an earlier release's record of its interface.

use crate::Desk;
use serde_json::Value;

/// Asserts that `now` has every field of `then`, which holds the kind of each value.
fn assert_fields(now: &Value, then: &Value, place: &str) {
    match then {
        Value::Object(fields) => fields.iter().for_each(|(name, then)| {
            let place = format!("{place}: {name}");
            assert_fields(now.get(name).expect(&place), then, &place);
        }),
        Value::Array(items) => {
            let pairs = now.as_array().expect(place).iter().zip(items);
            pairs.for_each(|(now, then)| assert_fields(now, then, place));
        }
        _ if then == "number" => assert!(now.is_number(), "{place}"),
        _ if then == "text" => assert!(now.is_string(), "{place}"),
        _ if then == "flag" => assert!(now.is_boolean(), "{place}"),
        _ => {}
    }
}

/// Asserts that the flags, fields and columns of the `old` record remain.
pub fn assert_interface(desk: &Desk, old: &Value) {
    for (command, flags) in old["flags"].as_object().unwrap() {
        let help = desk.succeed(&format!("{command} --help")).0;
        for flag in flags.as_array().unwrap() {
            assert!(help.split_whitespace().any(|word| word == flag), "{command} {flag}");
        }
    }
    for run in old["runs"].as_array().unwrap() {
        let line = run["line"].as_str().unwrap();
        assert_fields(&desk.json(line), &run["fields"], line);
        if let Some(columns) = run["columns"].as_array() {
            let table = desk.read("o.csv");
            let header: Vec<&str> = table.lines().next().unwrap().split(',').collect();
            assert_eq!(columns[..], header[..columns.len()], "{line}");
        }
    }
}
