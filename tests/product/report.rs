//! `condgate report`, and the summaries of other commands.

use serde_json::{Value, json};

use crate::support::*;

fn report(export: &Value, name: &str) -> String {
    let folder = Folder::of(export);
    folder
        .run(&["report", "policies.json", "--out", name])
        .expect(0, &[]);
    std::fs::read_to_string(folder.path(name)).unwrap()
}

#[test]
fn the_picture_tells_always_from_excluded_from_in_part() {
    let first_row = |conditions: Value| {
        let text = report(&policy("p", conditions, &["mfa"]), "report.md");
        text.lines()
            .find(|line| line.starts_with("| Members"))
            .unwrap()
            .to_owned()
    };
    assert_eq!(
        first_row(json!({})),
        "| Members | Always | Always | Always | Always |"
    );
    assert!(
        first_row(json!({"users": {"includeUsers": ["All"], "excludeGroups": ["g"]}}))
            .ends_with("| Unless excluded |")
    );
    assert!(
        first_row(json!({"platforms": {"includePlatforms": ["iOS"]}})).ends_with("| In part |")
    );
    assert!(first_row(json!({"moon": "full"})).ends_with("| Unknown |"));
    assert!(first_row(in_group("g")).ends_with("| Never |"));
    let all_but_one =
        json!({"applications": {"includeApplications": ["All"], "excludeApplications": ["a"]}});
    assert_eq!(
        first_row(all_but_one),
        "| Members | Always | Always | Always | In part |"
    );
    let office = first_row(for_app("Office365"));
    assert!(
        office.starts_with("| Members | Always |") && office.contains("| Never |"),
        "{office}"
    );
}

#[test]
fn a_block_elsewhere_does_not_make_a_control_partly_required() {
    let guests = json!({"users": {"includeUsers": ["GuestsOrExternalUsers"]}, "clientAppTypes": ["browser", "mobileAppsAndDesktopClients"]});
    let text = report(
        &block("p", with(guests, for_app("MicrosoftAdminPortals"))),
        "report.md",
    );
    let rows = Vec::from_iter(
        text.lines()
            .filter(|line| line.starts_with("| Invited guests")),
    );
    assert_eq!(
        rows[1],
        "| Invited guests | Never | No access | Never | Never |"
    );
}

#[test]
fn a_policy_is_told_in_words_with_names() {
    let conditions = json!({"users": {"includeRoles": [GLOBAL_ADMIN], "excludeGroups": ["g"]}, "locations": {"includeLocations": ["All"], "excludeLocations": ["lost"]}});
    let text = report(
        &json!([policy("p", conditions, &["mfa", "compliantDevice"]), {"id": "g", "displayName": "Robots"}]),
        "report.md",
    );
    for words in [
        "the role `Global Administrator`, except the group `Robots`",
        "require MFA and a compliant device",
        "unknown-location",
        "Add a policy. Block the device code flow",
    ] {
        assert!(text.contains(words), "no {words} in {text}");
    }
    Folder::new()
        .run(&["report", ".", "--out", "report.pdf"])
        .expect(2, &[".html or .md"]);
}

#[test]
fn names_stay_text_in_a_markdown_report() {
    let name = "`<img src=x>\n# @team [a](b) | https://evil.example \\| `";
    let conditions = with(
        json!({"users": {"includeGroups": [name]}, name: true}),
        filter("include", "device.model -eq '<b>@team [a]'"),
    );
    let text = report(
        &json!([policy(name, conditions, &[name]), {"id": "l", "displayName": name, "countriesAndRegions": ["NL"]}]),
        "report.md",
    );
    assert!(text.contains("@team"));
    for line in text.lines() {
        let outside: String = line
            .split('`')
            .step_by(2)
            .collect::<String>()
            .replace("\\<", "")
            .replace("\\[", "");
        assert!(
            line.matches('`').count() % 2 == 0
                && !["<", "[", "@team", "://"]
                    .iter()
                    .any(|sign| outside.contains(sign)),
            "{line}"
        );
    }
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn long_output_opens_with_a_summary_that_fits_one_screen() {
    let (baseline, folder) = (
        in_corpus("j0eyv-ConditionalAccessBaseline/Config"),
        Folder::of(&json!([])),
    );
    let gaps = |flags: &[&str]| run(&[&["verify", &baseline, "--enforce-all"], flags].concat()).out;
    let diff = |flags: &[&str]| {
        run(&[
            &[
                "diff",
                folder.root(),
                &baseline,
                "--enforce-all",
                "--format",
                "markdown",
            ],
            flags,
        ]
        .concat())
        .out
    };
    for (show, end) in [
        (&gaps as &dyn Fn(&[&str]) -> String, "The details follow"),
        (&diff, "### "),
    ] {
        let shown = show(&[]);
        let summary = Vec::from_iter(shown.split(end).next().unwrap().lines());
        assert!(
            (5..24).contains(&summary.len()) && summary.iter().all(|line| line.len() <= 100),
            "{shown}"
        );
        assert!(!shown.contains("{\"user\"") && show(&["--witnesses"]).contains("{\"user\""));
    }
}
