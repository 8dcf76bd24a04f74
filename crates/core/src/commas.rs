//! Lists that somebody wrote with commas. A scope or a URI may hold one too, so not every comma separates.

use url::Url;

/// Splits scopes or other names. The caller first checks whether the whole text is a name that the server knows.
pub fn split_names(text: &str) -> Vec<&str> {
    // Scopes such as FHIR's have a syntax of their own, of which the commas are a part.
    if !text.contains(',') || text.contains([';', '|']) {
        return vec![text];
    }
    pieces(text, &[','])
}

/// Splits only if every piece is an absolute URI. At `;` and `|` each needs a host too, since `a:b` is absolute.
pub fn split_uris(text: &str) -> Vec<&str> {
    let uris = pieces(text, &[',', ' ', ';', '|']);
    if uris.len() > 1 && uris.iter().all(|uri| Url::parse(uri).is_ok_and(|url| url.has_host())) {
        return uris;
    }
    let uris = pieces(text, &[',', ' ']);
    if uris.iter().all(|uri| Url::parse(uri).is_ok()) { uris } else { vec![text] }
}

/// Also of `{a,b}`, which is how PostgreSQL prints a list.
fn pieces<'a>(text: &'a str, separators: &[char]) -> Vec<&'a str> {
    let text = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
    text.split(separators).map(str::trim).filter(|piece| !piece.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_split_unless_they_have_a_syntax_of_their_own() {
        for text in ["a,b", "{a,b}", "a, b,"] {
            assert_eq!(split_names(text), ["a", "b"]);
        }
        for text in ["{a}", "a;b", "Observation.rs?code=x|1,x|2"] {
            assert_eq!(split_names(text), [text]);
        }
    }

    #[test]
    fn uris_are_split_only_into_uris() {
        for separator in [",", ", ", " ", ";", "|"] {
            let uris = ["https://a.example/cb", "https://b.example/cb"];
            assert_eq!(split_uris(&uris.join(separator)), uris);
        }
        assert_eq!(split_uris("{urn:a,https://a.example/cb;v=1}"), ["urn:a", "https://a.example/cb;v=1"]);
        for text in ["https://a.example/?ids=1,2", "https://a.example/?id=a|urn:b", "https://a.example/;", "Orders API"]
        {
            assert_eq!(split_uris(text), [text]);
        }
    }
}
