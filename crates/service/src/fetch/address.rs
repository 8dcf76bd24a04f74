//! Which addresses the server may connect to on a stranger's word.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

const fn v4(a: u8, b: u8, c: u8, length: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), length)
}

const fn v6(a: u16, b: u16, c: u16, length: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, c, 0, 0, 0, 0, 0), length)
}

/// IANA's special-purpose registry (RFC 6890), and multicast.
const SPECIAL_V4: &[Ipv4Net] = &[
    v4(0, 0, 0, 8),       // this network
    v4(10, 0, 0, 8),      // private
    v4(100, 64, 0, 10),   // carrier-grade NAT
    v4(127, 0, 0, 8),     // loopback
    v4(169, 254, 0, 16),  // link-local
    v4(172, 16, 0, 12),   // private
    v4(192, 0, 0, 24),    // protocol assignments
    v4(192, 0, 2, 24),    // documentation
    v4(192, 31, 196, 24), // AS112
    v4(192, 52, 193, 24), // multicast tunnels
    v4(192, 88, 99, 24),  // 6to4 relays
    v4(192, 168, 0, 16),  // private
    v4(192, 175, 48, 24), // AS112
    v4(198, 18, 0, 15),   // benchmarks
    v4(198, 51, 100, 24), // documentation
    v4(203, 0, 113, 24),  // documentation
    v4(224, 0, 0, 3),     // multicast, reserved and broadcast
    // In no registry, but Azure gives every machine its host's services here.
    Ipv4Net::new_assert(Ipv4Addr::new(168, 63, 129, 16), 32),
];

/// All the rest is local, multicast, unassigned, or an IPv4 address in disguise.
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 0, 3);

const SPECIAL_V6: &[Ipv6Net] = &[
    v6(0x2001, 0, 0, 23),         // protocol assignments, Teredo among them
    v6(0x2001, 0xdb8, 0, 32),     // documentation
    v6(0x2002, 0, 0, 16),         // 6to4
    v6(0x2620, 0x4f, 0x8000, 48), // AS112
    v6(0x3fff, 0, 0, 20),         // documentation
];

/// RFC 6052 §2.1. On an IPv6-only network, every IPv4 host appears here.
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 0, 96);

/// Public addresses, and the networks that the operator allows.
#[derive(Clone, Debug)]
pub(super) struct AllowedAddresses {
    pub(super) allowed: Vec<IpNet>,
    /// Without TLS, nothing may leave this machine.
    pub(super) plain_http: bool,
}

impl AllowedAddresses {
    pub(super) fn includes(&self, address: IpAddr) -> bool {
        let allowed = self.allowed.iter().any(|network| network.contains(&address.to_canonical()));
        if self.plain_http { allowed && address.to_canonical().is_loopback() } else { allowed || is_public(address) }
    }

    /// One bad address spoils a name: whoever listed it there means no good.
    pub(super) fn includes_all(&self, addresses: &[IpAddr]) -> bool {
        addresses.iter().all(|address| self.includes(*address))
    }
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !SPECIAL_V4.iter().any(|network| network.contains(&address)),
        IpAddr::V6(address) if NAT64.contains(&address) => {
            let [.., a, b, c, d] = address.octets();
            is_public([a, b, c, d].into())
        }
        IpAddr::V6(address) => {
            GLOBAL_V6.contains(&address) && !SPECIAL_V6.iter().any(|network| network.contains(&address))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn addresses(text: &str) -> Vec<IpAddr> {
        text.split_whitespace().map(|address| address.parse().unwrap()).collect()
    }

    #[test]
    fn special_purpose_addresses_are_not_public_in_any_form() {
        let special = "0.0.0.0 0.255.255.255 10.0.0.1 100.64.0.0 100.127.255.255 127.0.0.1 127.255.0.9 168.63.129.16
            169.254.169.254 172.16.0.0 172.31.255.255 192.0.0.192 192.0.2.1 192.31.196.1 192.52.193.1 192.88.99.1
            192.168.1.1 192.175.48.1 198.18.0.0 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1
            255.255.255.255 :: ::1 ::127.0.0.1 ::ffff:127.0.0.1 ::ffff:10.0.0.1 ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1
            64:ff9b::169.254.169.254 64:ff9b:1::1 100::1 2001::1 2001:1ff::1 2001:db8::1 2002:7f00:1::
            2620:4f:8000::1 3fff::1 5f00::1 fc00::1 fd00:ec2::254 fe80::1 fec0::1 ff02::1";
        for address in addresses(special) {
            assert!(!is_public(address), "{address}");
        }
        let neighbours = "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0
            198.17.255.255 198.20.0.0 223.255.255.255 64:ff9b::11.0.0.1 2001:200::1 2003::1 2a00::1";
        for address in addresses(neighbours) {
            assert!(is_public(address), "{address}");
        }
    }

    #[test]
    fn the_operator_opens_only_the_named_networks() {
        let allowed = vec!["10.1.0.0/16".parse().unwrap(), "127.0.0.1/32".parse().unwrap()];
        let https = AllowedAddresses { allowed, plain_http: false };
        assert!(https.includes_all(&addresses("10.1.2.3 ::ffff:10.1.2.3 127.0.0.1 11.0.0.1")));
        assert!(!https.includes_all(&addresses("11.0.0.1 10.2.0.1 10.1.2.3")));
        let http = AllowedAddresses { plain_http: true, ..https };
        assert!(http.includes_all(&addresses("127.0.0.1")));
        for address in addresses("10.1.2.3 11.0.0.1 127.0.0.2 ::1") {
            assert!(!http.includes(address), "{address}");
        }
    }
}
