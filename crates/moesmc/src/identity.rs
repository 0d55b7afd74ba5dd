//! What a run depends on, by which checkpoints and ranks tell one run from another.

use moesmc_core::codec::{Decoder, Encoder};

/// Names and values.
pub type Identity = Vec<(&'static str, String)>;

pub fn write_identity(encoder: &mut Encoder, identity: Identity) {
    encoder.list(identity, |encoder, (name, value)| {
        encoder.bytes(name.as_bytes());
        encoder.bytes(value.as_bytes());
    });
}

fn read_entries<'a>(decoder: &mut Decoder<'a>) -> Option<Vec<(&'a str, &'a str)>> {
    decoder.list(|decoder| Some((decoder.text()?, decoder.text()?)))
}

/// The stored run's value of this `name`.
pub fn read_entry<'a>(mut decoder: Decoder<'a>, name: &str) -> Option<&'a str> {
    Some(read_entries(&mut decoder)?.into_iter().find(|entry| entry.0 == name)?.1)
}

/// Why the stored run is not the one with this `identity`, if it is not.
pub fn read_mismatch(decoder: &mut Decoder, identity: Identity) -> Option<Option<String>> {
    let saved = read_entries(decoder)?;
    for (name, now) in identity {
        let then = saved.iter().find(|entry| entry.0 == name)?.1;
        if then != now {
            let kind = match name {
                "model" | "state dimension" => "another model",
                "data" => "other data",
                _ => "other settings",
            };
            return Some(Some(format!(
                "it was made with {kind}: its {name} is '{then}', and this run's is '{now}'"
            )));
        }
    }
    Some(None)
}
