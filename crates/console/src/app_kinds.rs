//! The kinds of app, in words.

use tokenwheel_core::client::ClientKind::{self, Api, Device, Native, Service, Spa, Web};

pub(super) const ALL: [ClientKind; 6] = [Web, Spa, Native, Device, Service, Api];

pub(super) struct KindInWords {
    pub(super) label: &'static str,
    pub(super) icon: &'static str,
    pub(super) description: &'static str,
}

pub(super) fn of(kind: ClientKind) -> KindInWords {
    let (label, icon, description) = match kind {
        Web => ("Web app", "server", "Users sign in to a site that has a server, such as Express, Django or Rails."),
        Spa => {
            ("Single-page app", "browser", "Users sign in to a page that runs in the browser, such as React or Vue.")
        }
        Native => ("Native app", "phone", "Users sign in to a mobile, desktop or command-line app."),
        Device => ("Device", "tv", "A TV or the like shows a code, which users enter on their phone."),
        Service => ("Service", "terminal", "A job or a back end calls APIs as itself, with no user."),
        Api => ("API", "shield", "It gets no tokens, and checks those that other apps send to it."),
    };
    KindInWords { label, icon, description }
}
