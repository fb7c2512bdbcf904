//! The same export, as different tools and editors save it.

use serde_json::{Value, json};

use crate::support::*;

const STRENGTH: &str = "00000000-0000-0000-0000-000000000004";

fn original() -> Value {
    let conditions = with(
        filter("include", "device.isCompliant -ne True"),
        json!({"users": {"includeRoles": [GLOBAL_ADMIN]}, "userRiskLevels": ["high"]}),
    );
    with(
        policy("p", conditions, &[]),
        json!({"displayName": "Sécurité", "grantControls": {"authenticationStrength": {"id": STRENGTH}}}),
    )
}

pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let mut all = vec![
        marked.clone().into_bytes(),
        text.chars().map(|letter| letter as u8).collect(),
    ];
    all.extend(
        [text, &marked]
            .into_iter()
            .flat_map(|text| [wide(text, u16::to_le_bytes), wide(text, u16::to_be_bytes)]),
    );
    all
}

fn report(content: impl AsRef<[u8]>) -> Value {
    let folder = Folder::new();
    check(&folder.write("export.json", content))
}

#[test]
fn every_dialect_gives_the_same_revision() {
    let plain = original().to_string();
    let powershell = json!({
        "Id": "p", "DisplayName": "Sécurité", "State": "Enabled", "CreatedDateTime": "/Date(1647536088205)/",
        "Conditions": {
            "Users": {"IncludeRoles": GLOBAL_ADMIN.to_uppercase(), "IncludeGuestsOrExternalUsers": {"ExternalTenants": {"MembershipKind": null}}},
            "Applications": {"IncludeApplications": {"value": ["all"], "Count": 1}, "ApplicationFilter": {"Mode": null, "Rule": null}},
            "Locations": {"IncludeLocations": null}, "Platforms": [], "ClientAppTypes": "All", "Times": null,
            "Devices": {"DeviceFilter": {"Mode": "Include", "Rule": "device.isCompliant -ne True"}},
            "AdditionalProperties": {"userRiskLevels": "High", "users@odata.type": "x"},
        },
        "GrantControls": {"Operator": "or", "AuthenticationStrength": {"Id": STRENGTH, "AllowedCombinations": ["fido2", "x509CertificateMultiFactor", "windowsHelloForBusiness"]}},
        "SessionControls": {"SignInFrequency": {"IsEnabled": null, "Value": null}},
    });
    let mut variants = encodings(&format!("{:#}", original()));
    variants.extend(
        [
            powershell.to_string(),
            format!("// exported\n[{plain}, /* twice */ {plain},]"),
            format!("{plain}\n{plain}\n"),
            plain.replacen('{', "{\"grantControls\": null,", 1),
            plain
                .replace("grantControls", "grant_controls")
                .replace("includeRoles", "include_roles"),
            json!({"report": {"sections": [{"value": [original()]}]}}).to_string(),
            json!({"body": plain}).to_string(),
        ]
        .map(String::into_bytes),
    );
    let expected = report(&plain);
    assert_eq!(codes(&expected), [""; 0]);
    for variant in variants {
        let actual = report(&variant);
        assert_eq!(
            actual["revision"],
            expected["revision"],
            "{}\n{actual:#}",
            String::from_utf8_lossy(&variant)
        );
    }
}

#[test]
fn damaged_exports_get_their_cause_and_cure() {
    let cut = |conditions| block("p", conditions).to_string();
    let plain = original().to_string();
    for (content, code, phrase) in [
        (cut(json!({"users": "Microsoft.Graph.PowerShell.Models.MicrosoftGraphConditionalAccessUsers"})), "depth-cut", "-Depth"),
        (cut(json!({"users": {"includeUsers": "System.Object[]"}})), "depth-cut", "-Depth"),
        (cut(json!({"users": {"includeRoles": format!("{GLOBAL_ADMIN} {STRENGTH}")}})), "depth-cut", "-Depth"),
        (json!({"all": ["Microsoft.Graph.PowerShell.Models.MicrosoftGraphConditionalAccessPolicy"]}).to_string(), "depth-cut", "-Depth"),
        (json!({"value": [original()], "@odata.nextLink": "https://graph.example/next"}).to_string(), "partial-export", "follow each link"),
        (json!({"error": {"code": "AccessDenied", "message": "no"}}).to_string(), "partial-export", "error from Graph"),
        (json!({"@odata.context": "x#identity/conditionalAccess/policies", "value": [{"id": "p", "state": "enabled"}]}).to_string(), "invalid-value", "$select"),
        (cut(json!({"clientAppTypes": [1]})), "invalid-value", "-EnumsAsStrings"),
        (with(original(), json!({"state": "on"})).to_string(), "invalid-value", "enabledForReporting"),
        (with(original(), json!({"state": null})).to_string(), "invalid-value", "no `state`"),
        (json!([{"id": "l", "countriesAndRegions": ["NL"]}, {"id": "l", "countriesAndRegions": ["BE"]}]).to_string(), "conflicting-definition", "stale"),
        (json!({"id": "l", "ipRanges": ["10.0.0.0/33"]}).to_string(), "invalid-value", "not an address range"),
        (plain[..plain.len() - 1].to_owned(), "invalid-json", "ends in the middle"),
        (String::new(), "invalid-json", "empty"),
        ("[".repeat(1_000_000), "over-limit", "100 deep"),
        (cut(json!({"users": {"includeUsers": vec!["u"; 100_001]}})), "over-limit", "100000"),
        ("{}".to_owned(), "invalid-json", "export it again"),
    ] {
        let found = &report(&content)["diagnostics"][0];
        assert_eq!((text(&found["code"]), text(&found["severity"])), (code, "error"), "{found}");
        assert!(found.to_string().contains(phrase), "{found}");
    }
}

#[test]
fn an_oversized_file_is_refused_unread() {
    let folder = Folder::new();
    std::fs::File::create(folder.path("huge.json"))
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    assert_eq!(codes(&check(folder.root())), ["over-limit"]);
}

#[test]
fn whatever_looks_like_a_policy_is_loaded_or_reported() {
    let folder = Folder::of(
        &json!({"value": [{"id": "t", "name": "Template", "details": with(original(), json!({"state": null, "id": null}))}]}),
    );
    folder.put("copy.txt", &original());
    folder.put(
        "deleted.json",
        &with(
            original(),
            json!({"deletedDateTime": "2026-01-01T00:00:00Z"}),
        ),
    );
    let report = check(folder.root());
    assert_eq!(
        (codes(&report), &report["disabled"]),
        (vec!["not-loaded", "not-loaded", "template"], &json!(1))
    );
}

#[test]
fn ids_are_made_up_stably_and_clashes_all_load() {
    let id_of = |control| {
        answer(
            &compile(&with(
                policy("name", json!({}), &[control]),
                json!({"id": null}),
            )),
            &request(json!({})),
        )["requirements"][0]["policyIds"]
            .clone()
    };
    assert_eq!(id_of("mfa"), id_of("compliantDevice"));
    let clash = report(
        json!([
            policy("p", json!({}), &["mfa"]),
            policy("p", json!({}), &["compliantDevice"])
        ])
        .to_string(),
    );
    assert_eq!(
        (codes(&clash), &clash["policies"]),
        (vec!["duplicate-id"], &json!(2))
    );
}

#[test]
fn a_missing_location_is_named_with_its_policy() {
    let conditions =
        json!({"locations": {"includeLocations": ["All"], "excludeLocations": ["head-office"]}});
    let found = &report(block("geo", conditions).to_string())["diagnostics"][0];
    assert_eq!(
        (text(&found["code"]), text(&found["policy"])),
        ("unknown-location", "geo")
    );
    assert!(text(&found["message"]).contains("head-office"));
}
