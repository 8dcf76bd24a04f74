//! Clients that introduce themselves, over real HTTP on both stores.

mod document_host;
mod documents;
mod dynamic;
mod limits;
mod site;
mod strangers;
