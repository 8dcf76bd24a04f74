//! Request parameters. The first byte picks the content type, and the rest is the body.

use std::collections::HashSet;

use axum::http::{HeaderMap, HeaderValue, header};
use serde_json::json;

use crate::server_params::Params;
use crate::{BodyError, Target, block_on};

pub(crate) const TARGET: Target = Target { name: "params", check, seeds };

const FORM: &str = "application/x-www-form-urlencoded";
const JSON: &str = "application/json";
const MEDIA_TYPES: [&str; 4] = [FORM, JSON, "multipart/form-data; boundary=b", ""];

fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "\0grant_type=refresh_token&refresh_token=a%2Bb+c&scope=&resource=x&resource=y",
        "\x01{\"grant_type\":\"x\",\"scope\":[\"a\",\"b\"],\"resource\":[\"x\",null],\"n\":1.5,\"n\":{}}",
        "\x02--b\r\nContent-Disposition: form-data; name=\"token\"\r\n\r\nvalue\r\n--b--\r\n",
        "\x03\u{feff} {\"token\":\"\\u00e9\"} ",
    ];
    seeds.map(Vec::from).into()
}

fn check(input: &[u8]) -> bool {
    let Some((choice, body)) = input.split_first() else { return false };
    Params::from_query(&String::from_utf8_lossy(body)).iter().for_each(check_parsed);
    match parse(MEDIA_TYPES[usize::from(*choice) % MEDIA_TYPES.len()], body) {
        Ok(params) => check_parsed(&params),
        Err(error) => {
            // The message goes to the caller, and must not quote a body that can hold secrets.
            assert!(error.status() == 400 && error.to_string().len() < 80 && error.to_string().is_ascii());
            return false;
        }
    }
    true
}

fn check_parsed(params: &Params) {
    let pairs: Vec<(&str, &str)> = params.iter().collect();
    assert!(pairs.len() <= 1000 && pairs.iter().all(|(_, value)| !value.is_empty()));
    let (mut seen, mut repeated) = (HashSet::new(), None);
    for &(name, value) in &pairs {
        if seen.insert(name) {
            assert_eq!(params.get(name), Some(value));
        } else if name != "resource" && name != "audience" {
            repeated.get_or_insert(name);
        }
    }
    assert_eq!(params.repeated(), repeated);

    // The same parameters come out of either spelling, under either label.
    let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(&pairs).finish();
    let members: Vec<String> = pairs.iter().map(|(name, value)| format!("{}:{}", json!(name), json!(value))).collect();
    for body in [form, format!("{{{}}}", members.join(","))] {
        for media_type in [FORM, JSON] {
            assert_eq!(parse(media_type, body.as_bytes()).unwrap().iter().collect::<Vec<_>>(), pairs);
        }
    }
}

fn parse(media_type: &'static str, body: &[u8]) -> Result<Params, BodyError> {
    let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, HeaderValue::from_static(media_type))]);
    block_on(Params::from_body(&headers, body.to_vec().into()))
}
