//! The same table, as spreadsheets save it in different places.

use serde_json::{Value, json};

use crate::exports::encodings;
use crate::support::*;

const DEVICE: &str = "dddddddd-0000-4000-8000-000000000001";

fn savings(rows: &[Vec<&str>]) -> Vec<Vec<u8>> {
    let table = |separator: &str, cell: &dyn Fn(usize, &str) -> String| {
        let quoted = |cell: String| {
            if cell.contains([',', ';', '"', '\n']) {
                format!("\"{}\"", cell.replace('"', "\"\""))
            } else {
                cell
            }
        };
        let line = |(number, row): (usize, &Vec<&str>)| {
            Vec::from_iter(row.iter().map(|text| quoted(cell(number, text)))).join(separator) + "\n"
        };
        rows.iter().enumerate().map(line).collect::<String>()
    };
    let as_is = |_, text: &str| text.to_owned();
    let plain = table(",", &as_is);
    let mut texts = vec![
        table(";", &as_is),
        table("\t", &as_is),
        format!("sep=;\n{}", table(";", &as_is)),
        format!("Exported on Monday,,\n,,\n{plain},,,\n\n"),
        format!("#TYPE Selected.Object\n{plain}"),
        plain.replace('\n', "\r"),
        plain.trim_end().to_owned(),
        table(",", &|row, text| {
            if row == 0 {
                text.to_uppercase()
            } else {
                text.replace("True", "TRUE").replace("False", "FALSE")
            }
        }),
        table(";", &|_, text| {
            text.replace("True", "WAHR").replace("False", "FALSCH")
        }),
    ];
    let dates = [
        "9/28/2026 10:40:00 PM",
        "28/09/2026 22:40",
        "28.09.2026 22:40:00",
        "2026-09-28 22:40:00",
        "46293.944444",
    ];
    texts.extend(
        dates.map(|date| table(",", &|_, text| text.replace("2026-09-28T22:40:00Z", date))),
    );
    [
        vec![plain.clone().into_bytes()],
        texts.into_iter().map(String::into_bytes).collect(),
        encodings(&plain),
    ]
    .concat()
}

#[test]
fn devices_and_users_read_the_same_however_they_were_saved() {
    let rule = "device.displayName -eq 'Zoé, PC' -and device.trustType -eq 'ServerAD' -and device.isCompliant -eq True";
    let folder = Folder::of(&block("p", filter("exclude", rule)));
    let devices = [
        vec![
            "displayName",
            "accountEnabled",
            "joinType (trustType)",
            "isCompliant",
            "registrationTime",
            "deviceId",
            "objectId",
        ],
        vec![
            "Zoé, PC",
            "True",
            "Hybrid Azure AD joined",
            "True",
            "2026-09-28T22:40:00Z",
            DEVICE,
            "o1",
        ],
        vec![
            "Zoé, PC",
            "True",
            "Hybrid Azure AD joined",
            "False",
            "2026-09-28T22:40:00Z",
            "other",
            "o2",
        ],
    ];
    let users = [
        vec![
            "userPrincipalName",
            "displayName",
            "objectId",
            "accountEnabled",
        ],
        vec!["zoe@example.com", "Zoé", "u1", "True"],
        vec!["gone@example.com", "Gone", "u2", "False"],
    ];
    let asked = [
        ("Zoé", DEVICE),
        ("zoe@example.com", "other"),
        ("gone@example.com", DEVICE),
    ];
    let requests: String = asked
        .map(|(user, device)| {
            format!(
                "{}\n",
                request(json!({"user": {"id": user}, "device": {"deviceId": device}}))
            )
        })
        .concat();
    for (devices, users) in savings(&devices).iter().zip(savings(&users)) {
        folder.write("directory/devices.csv", devices);
        folder.write("directory/users.csv", users);
        let answers = run_with_input(
            &[
                "eval",
                &folder.path("policies.json"),
                "--directory",
                &folder.path("directory"),
                "--format",
                "json",
            ],
            &requests,
        );
        assert_eq!(
            Vec::from_iter(answers.lines().iter().map(outcome)),
            ["grant", "block", "block"],
            "{}: {answers:?}",
            String::from_utf8_lossy(devices)
        );
    }
}

#[test]
fn sign_ins_read_the_same_however_they_were_saved() {
    let late = json!({"includeRange": {"timeZone": "UTC", "startDateTime": "2026-09-28T22:00:00", "endDateTime": "2026-09-28T23:00:00"}});
    let conditions = json!({"times": late, "locations": {"includeLocations": ["home"]}});
    let folder =
        Folder::of(&json!([block("p", conditions), {"id": "home", "countriesAndRegions": ["CH"]}]));
    let portal = |time, place| {
        vec![
            time,
            "r",
            "u",
            EXCHANGE,
            place,
            "Success",
            "0",
            "Browser",
            "Not Applied",
        ]
    };
    let portal = [
        vec![
            "Date (UTC)",
            "Request ID",
            "User ID",
            "Resource ID ",
            "Location",
            "Status",
            "Sign-in error code",
            "Client app",
            "Conditional Access",
        ],
        portal("2026-09-28T22:40:00Z", "Zürich, Zürich, CH"),
        portal("2026-09-28T22:40:00Z", "Liège, Liège, BE"),
    ];
    let analytics = |place| {
        vec![
            "2026-09-28T22:40:00Z",
            "u",
            EXCHANGE,
            place,
            "0",
            "Browser",
            "notApplied",
        ]
    };
    let analytics = [
        vec![
            "TimeGenerated [UTC]",
            "UserId",
            "ResourceIdentity",
            "LocationDetails",
            "ResultType",
            "ClientAppUsed",
            "ConditionalAccessStatus",
        ],
        analytics(r#"{"city": "Zürich", "countryOrRegion": "CH"}"#),
        analytics(r#"{"city": "Liège", "countryOrRegion": "BE"}"#),
    ];
    let replay = |content: &[u8]| {
        run(&[
            "replay",
            &folder.path("policies.json"),
            &folder.write("log.csv", content),
            "--format",
            "json",
        ])
    };
    let counts = |report: Value| json!([report["newlyBlocked"]["signIns"], report["unchanged"]]);
    for saved in [savings(&portal), savings(&analytics)].concat() {
        let replayed = replay(&saved);
        assert_eq!(
            counts(replayed.json()),
            json!([1, 1]),
            "{}: {replayed:?}",
            String::from_utf8_lossy(&saved)
        );
    }
    let ambiguous = String::from_utf8(savings(&portal).swap_remove(0))
        .unwrap()
        .replace("2026-09-28T22:40:00Z", "3/2/2026 22:40");
    let replayed = replay(ambiguous.as_bytes());
    assert!(
        format!("{replayed:?}").contains("are ambiguous"),
        "{replayed:?}"
    );
}
