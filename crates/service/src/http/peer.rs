//! Who is calling, for throttling.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{Extensions, HeaderMap, header};
use ipnet::IpNet;
use tokenwheel_core::caller::Caller;

use crate::App;

/// The other end of the connection. The listener puts it on each request.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

/// The caller's address as far as trusted proxies vouch for it. An IPv6 caller counts as its /64,
/// since one machine can hold all of that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClientAddress(pub IpAddr);

impl ClientAddress {
    pub fn of(parts: &Parts, trusted: &[IpNet]) -> Self {
        Self::new(caller(&parts.extensions, &parts.headers, trusted))
    }

    /// With the browser or program that the request names.
    pub fn caller(self, headers: &HeaderMap) -> Caller {
        Caller::new(self.0, headers.get(header::USER_AGENT).and_then(|value| value.to_str().ok()))
    }

    /// `None` if a trusted proxy calls, and names nobody else.
    pub fn unless_proxy(extensions: &Extensions, headers: &HeaderMap, trusted: &[IpNet]) -> Option<Self> {
        Peer(caller(extensions, headers, trusted)).unless_proxy(trusted)
    }

    fn new(address: IpAddr) -> Self {
        Self(match address {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            v4 => v4,
        })
    }
}

impl Peer {
    /// `None` for a trusted proxy.
    pub fn unless_proxy(self, trusted: &[IpNet]) -> Option<ClientAddress> {
        let address = self.0.to_canonical();
        trusted.iter().all(|network| !network.contains(&address)).then(|| ClientAddress::new(address))
    }
}

fn caller(extensions: &Extensions, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let mut address = extensions.get::<Peer>().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.0.to_canonical());
    // Each proxy appends its own peer, so only the right end of the list can be believed.
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
    while trusted.iter().any(|network| network.contains(&address))
        && let Some(hop) = hops.next().and_then(parse_hop)
    {
        address = hop.to_canonical();
    }
    address
}

fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    hop.parse().or_else(|_| hop.parse().map(|address: SocketAddr| address.ip())).ok()
}

impl FromRequestParts<App> for ClientAddress {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Infallible> {
        Ok(Self::of(parts, &app.settings.trusted_proxies))
    }
}
