//! Finds a secret in any form that could be turned back into it.

use std::collections::{BTreeSet, HashMap};

use data_encoding::BASE32_NOPAD;
use tokenwheel_core::encoding::{base64, from_any_base64, hex};

/// A shorter run of bytes could turn up by chance.
const SHORTEST: usize = 10;
/// Only the end of a long secret is sought: that is its MAC or signature, and a row can be split over pages.
const TAIL: usize = 18;

/// Each secret that is in `bytes`.
pub fn found_in<'a>(bytes: &[u8], secrets: &'a BTreeSet<String>) -> BTreeSet<&'a str> {
    let mut by_start: HashMap<[u8; SHORTEST], Vec<(Vec<u8>, &str)>> = HashMap::new();
    // Rules out most places without hashing, which is slow in a debug build.
    let mut first_two = vec![false; 1 << 16];
    let index = |bytes: &[u8]| usize::from(bytes[0]) << 8 | usize::from(bytes[1]);
    for secret in secrets {
        assert!(secret.len() >= SHORTEST, "{secret} is too short to search for");
        for form in forms(secret) {
            first_two[index(&form)] = true;
            by_start.entry(*form.first_chunk().unwrap()).or_default().push((form, secret));
        }
    }
    let mut found = BTreeSet::new();
    for (place, window) in bytes.windows(SHORTEST).enumerate() {
        if first_two[index(window)] {
            let forms = by_start.get(window).into_iter().flatten();
            found.extend(forms.filter(|(form, _)| bytes[place..].starts_with(form)).map(|(_, secret)| *secret));
        }
    }
    found
}

fn forms(secret: &str) -> Vec<Vec<u8>> {
    let compact = secret.replace([' ', '-'], "");
    let mut values: Vec<Vec<u8>> =
        vec![secret.into(), secret.replace(' ', "+").into(), secret.replace(' ', "%20").into()];
    values.extend(
        BASE32_NOPAD
            .decode(compact.to_uppercase().as_bytes())
            .into_iter()
            .flat_map(|decoded| [decoded, compact.clone().into()]),
    );
    values.extend(from_any_base64(encoded_part(secret)));

    let mut forms = Vec::new();
    for value in values.iter().filter(|value| value.len() >= SHORTEST) {
        let tail = &value[value.len().saturating_sub(TAIL)..];
        let listed = format!("{tail:?}").trim_matches(['[', ']']).to_owned();
        let mut texts = vec![hex(tail), hex(tail).to_uppercase(), listed.replace(' ', ""), listed];
        // Inside longer base64, it can start at any of three offsets.
        for groups in (0..3).map(|offset| &tail[offset..]).map(|rest| &rest[..rest.len() / 3 * 3]) {
            texts.extend([base64(groups), base64(groups).replace('+', "-").replace('/', "_")]);
        }
        forms.extend(texts.into_iter().map(String::into_bytes).chain([tail.to_vec()]));
    }
    forms.retain(|form| form.len() >= SHORTEST);
    forms
}

/// What follows a prefix such as `tw_rt_`, or a JWT's signature.
fn encoded_part(secret: &str) -> &str {
    let unprefixed = secret.strip_prefix("tw_").and_then(|rest| Some(rest.split_once('_')?.1));
    let rest = unprefixed.or(secret.strip_prefix("whsec_")).unwrap_or(secret);
    rest.rsplit('.').next().unwrap()
}

#[test]
fn a_planted_secret_is_found_in_each_form() {
    let raw = tokenwheel_core::secret::random_bytes();
    let key = format!("tw_cs_{}", tokenwheel_core::encoding::base64url(raw));
    let typed = BASE32_NOPAD.encode(&raw[..20]);
    let in_groups = format!("{} {}", &typed[..16], &typed[16..]);
    let password = "correct horse battery".to_owned();
    let plants: [(&String, Vec<u8>); 12] = [
        (&key, key.clone().into()),
        (&key, raw.into()),
        (&key, hex(&raw).into()),
        (&key, base64(raw).into()),
        (&key, format!("{raw:?}").into()),
        (&key, hex(key.as_bytes()).to_uppercase().into()),
        (&key, base64(format!("a:{key}")).into()),
        (&key, base64(format!("ab:{key}")).into()),
        (&key, base64(format!("abc:{key}")).into()),
        (&in_groups, typed.clone().into()),
        (&in_groups, raw[..20].into()),
        (&password, "password=correct+horse+battery".into()),
    ];
    for (secret, plant) in plants {
        let (secrets, bytes) = (BTreeSet::from([secret.clone()]), [b"before ", &plant[..], b" after"].concat());
        assert_eq!(found_in(&bytes, &secrets), BTreeSet::from([secret.as_str()]), "{plant:?}");
        assert!(found_in(&bytes[..bytes.len() / 3], &secrets).is_empty());
    }
}
