//! `tokenwheel demo`.

use tokenwheel_testkit::Browser;

use crate::harness::Shell;

const SYSTEMS: [&str; 5] = ["metamask", "omc", "cardsavr", "fractal", "zaikio"];

/// Temporary files go to the working folder. The user's own settings and proxy must play no part.
fn shell() -> Shell {
    let mut shell = Shell::new();
    let folder = shell.path("").display().to_string();
    shell.set("TMPDIR", &folder).set("TOKENWHEEL_VAULT", "vault").set("TOKENWHEEL_DATA_DIR", "data");
    shell.set("HTTP_PROXY", "not a proxy");
    shell
}

#[test]
fn every_story_has_all_its_steps_and_nothing_is_left_behind() {
    let shell = shell();
    let printed = shell.run("demo").ok();
    let stories: Vec<_> = printed.split("\n=== ").skip(1).collect();
    assert_eq!(stories.iter().map(|story| story.split(':').next().unwrap()).collect::<Vec<_>>(), SYSTEMS);
    for story in stories {
        for part in ["Login", "Refresh", "A lost reply", "(lost on the way)", "A theft", "Revocation", "-> 200", "ok: "]
        {
            assert!(story.contains(part), "no {part:?} in {story}");
        }
    }
    assert!(shell.files("").is_empty());
    shell.run("demo keycloak").fails(2, &SYSTEMS.join(", "));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_kept_server_can_be_explored_as_it_says_until_it_is_interrupted() {
    let mut shell = shell();
    let mut demo = shell.spawn("demo fractal --keep");
    let mut printed = String::new();
    while !printed.contains("tokenwheel login") {
        assert!(!demo.has_exited(), "{printed}");
        printed += &(demo.line() + "\n");
    }
    assert_eq!(printed.matches("\n=== ").count(), 1);
    let after = |label: &str| printed.split_once(label).unwrap().1.split_whitespace().next().unwrap();
    let browser = Browser::at(after("TOKENWHEEL_URL="));
    browser.open(after("Console:")).await.sign_in("admin", after("password:")).await.assert_shows(200, "Overview");
    browser.open("/console/apps").await.assert_shows(200, "Example Exchange");

    shell
        .set("TOKENWHEEL_URL", after("TOKENWHEEL_URL="))
        .set("TOKENWHEEL_ADMIN_TOKEN", after("TOKENWHEEL_ADMIN_TOKEN="));
    assert_eq!(shell.run("admin sessions list").ok().matches("active").count(), 3);
    assert_eq!(demo.signal("INT").code, Some(0));
    assert!(shell.files("").is_empty());
}
