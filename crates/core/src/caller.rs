//! Where a sign-in or a request came from, as people would recognise it.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Each list is in the order in which it must be searched, since most browsers also name the ones that they descend from.
const BROWSERS: [(&str, &str); 10] = [
    ("Edg/", "Edge"),
    ("EdgA/", "Edge"),
    ("EdgiOS/", "Edge"),
    ("OPR/", "Opera"),
    ("SamsungBrowser/", "Samsung Internet"),
    ("Firefox/", "Firefox"),
    ("FxiOS/", "Firefox"),
    ("CriOS/", "Chrome"),
    ("Chrome/", "Chrome"),
    ("Safari/", "Safari"),
];
const SYSTEMS: [(&str, &str); 7] = [
    ("iPhone", "iPhone"),
    ("iPad", "iPad"),
    ("Android", "Android"),
    ("CrOS", "ChromeOS"),
    ("Windows", "Windows"),
    ("Macintosh", "macOS"),
    ("Linux", "Linux"),
];
const LONGEST_PROGRAM_NAME: usize = 32;

/// It is for people to read. Anybody can send any `User-Agent`, so no decision rests on it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Caller {
    pub address: IpAddr,
    /// Such as "Firefox on Linux", or "curl".
    pub browser: Option<String>,
}

impl Caller {
    pub fn new(address: IpAddr, user_agent: Option<&str>) -> Self {
        Self { address, browser: user_agent.and_then(describe) }
    }

    /// Such as "Firefox on Linux, from 192.0.2.1".
    pub fn in_words(&self) -> String {
        format!("{}, from {}", self.browser.as_deref().unwrap_or("An unknown browser"), self.address)
    }
}

/// Of the header's own text, only a program's name gets through: one short word.
fn describe(user_agent: &str) -> Option<String> {
    if !user_agent.starts_with("Mozilla/") {
        let is_plain = |c: &char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
        let name: String = user_agent.chars().take_while(is_plain).take(LONGEST_PROGRAM_NAME).collect();
        return (!name.is_empty()).then_some(name);
    }
    let find = |names: &[(&str, &'static str)]| {
        names.iter().find_map(|(mark, name)| user_agent.contains(mark).then_some(*name))
    };
    match (find(&BROWSERS), find(&SYSTEMS)) {
        (browser, Some(system)) => Some(format!("{} on {system}", browser.unwrap_or("A browser"))),
        (browser, None) => browser.map(str::to_owned),
    }
}

/// The stored form: the address, then a space and the browser.
impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.address, self.browser.as_deref().unwrap_or_default())
    }
}

impl FromStr for Caller {
    type Err = std::net::AddrParseError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (address, browser) = text.split_once(' ').unwrap_or((text, ""));
        Ok(Self { address: address.parse()?, browser: (!browser.is_empty()).then(|| browser.to_owned()) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_agent_becomes_a_few_plain_words() {
        let engine = "AppleWebKit/537.36 (KHTML, like Gecko)";
        for (sent, shown) in [
            (
                &*format!("Mozilla/5.0 (Windows NT 10.0) {engine} Chrome/1.0 Safari/537.36 Edg/1.0"),
                Some("Edge on Windows"),
            ),
            (
                &format!("Mozilla/5.0 (Linux; Android 10; K) {engine} Chrome/1.0 Mobile Safari/537.36"),
                Some("Chrome on Android"),
            ),
            (
                "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Version/18.0 Safari/604.1",
                Some("Safari on iPhone"),
            ),
            ("Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0", Some("Firefox on Linux")),
            ("python-requests/2.32", Some("python-requests")),
            ("Call us at evil.example", Some("Call")),
            ("<script>", None),
            ("Mozilla/5.0", None),
        ] {
            let caller = Caller::new([192, 0, 2, 1].into(), Some(sent));
            assert_eq!(caller.browser.as_deref(), shown);
            assert_eq!(caller.to_string().parse(), Ok(caller));
        }
    }
}
