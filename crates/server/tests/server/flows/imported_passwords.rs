//! Other servers' password hashes.

use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::flows::site::{Site, is_signed_in};

on_both_stores!(each_kind_verifies_and_becomes_ours_at_the_first_sign_in);

/// Of the site's password, made with Django's hashers and Python's `hashlib`.
const HASHES: [&str; 7] = [
    "pbkdf2_sha256$1000$seasalt$mQnueSakb748zqBAC1tmWVZsZbi2zPGZarEzTGdfmso=",
    "pbkdf2_sha1$1000$seasalt$iQvkNOF1wEL4Khh8eogJ8rUhipM=",
    "bcrypt_sha256$$2b$04$cGFmC3dv5F9h.kycG9bmAeUlRjukVkqcBIH9VbNLokOPv/gI3vL9m",
    "bcrypt$$2b$04$hj8/BJy1hntYfETkzcoKQOdJ.fz1.fFeR51gVVpL6ZINOi/KLxXKm",
    "$pbkdf2-sha512$i=1000$8PHy8/T19vf4+fr7/P3+/w$xqu1f3FSdHbs02z9AocIk0UpBf6S9uqlRTfcS56zkPqTxPMhm+kj4D+e8E9DRlH/uXf/Pe1g59vHIM0MwcvtiA",
    "$pbkdf2-sha256$i=1000,l=64$8PHy8/T19vf4+fr7/P3+/w$JwgcbJZlHBoE0uPBMy9SZsCsIJXsYLx/8XwH97PVwMXOFTA/FRAmL2liI7G2o4+2Hu4XY9YNU9v6DTkptSo3RQ",
    "$pbkdf2$1000$8PHy8/T19vf4.fr7/P3./w$.5QX0J046SbyM4zUrpWK1an1PdA",
];

async fn import(site: &Site, user: &str, hash: &str) -> serde_json::Value {
    let rows = json!([{"id": user, "username": user, "password_hash": hash}]);
    site.server.admin("POST", "/imports/users", json!({"rows": rows})).await.ok().json
}

async fn stored(site: &Site, user: &str) -> String {
    site.server.database.sql(&format!("SELECT password_hash FROM users WHERE id = '{user}'")).await.concat().concat()
}

async fn each_kind_verifies_and_becomes_ours_at_the_first_sign_in(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let djangos_argon2 = format!("argon2{}", stored(&site, "alice").await);
    for (index, hash) in HASHES.into_iter().chain([djangos_argon2.as_str()]).enumerate() {
        let user = format!("user-{index}");
        assert_eq!(import(&site, &user, hash).await["imported"], 1, "{hash}");
        site.browser().open("/sign-in").await.sign_in(&user, "incorrect horse").await.assert_shows(400, "wrong");
        assert_eq!(stored(&site, &user).await, hash);
        let first = site.signed_in(&user).await;
        assert!(stored(&site, &user).await.contains("$argon2id$"), "{hash}");
        site.signed_in(&user).await;
        assert!(is_signed_in(&first).await);
    }
}

#[tokio::test]
async fn a_costly_or_cut_hash_is_refused_and_an_unseen_mistake_is_not_kept() {
    let site = Site::start(Backend::Sqlite, json!({})).await;
    for (hash, cause) in [
        (HASHES[0].replace("$1000$", "$6000001$"), "costs too much"),
        (HASHES[5].replace("i=1000", "i=3000001"), "costs too much"),
        (HASHES[0].replace("$1000$", "$0$"), "not a whole"),
        (HASHES[0][..HASHES[0].len() - 32].to_owned(), "not a whole"),
        (HASHES[0].replace("sha256", "md5"), "not a whole"),
    ] {
        let report = import(&site, "bob", &hash).await;
        assert!(report["bad_rows"][0]["cause"].as_str().unwrap().contains(cause), "{report}");
    }
    let long = "a long phrase ".repeat(6);
    import(&site, "bob", &bcrypt::hash(&long, 4).unwrap()).await;
    for typed in [format!("{long}?"), long] {
        site.browser().open("/sign-in").await.sign_in("bob", &typed).await.assert_shows(200, "Signed in as");
    }
}
