use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::syntax::Literal;
use super::*;

fn parse(text: &str) -> Result<Rule, RuleError> {
    Rule::parse(text, Dialect::Device)
}

#[test]
fn each_attribute_allows_exactly_its_documented_operators() {
    const EQ: &str = "eq ne";
    const GUID: &str = "eq ne in notIn";
    const HAS: &str = "contains notContains";
    const ALL: &str =
        "eq ne in notIn startsWith notStartsWith endsWith notEndsWith contains notContains";
    let mut table: Vec<(String, &str)> = [
        ("deviceId", GUID),
        ("mdmAppId", GUID),
        ("displayName", ALL),
        ("manufacturer", ALL),
        ("model", ALL),
        ("operatingSystem", ALL),
        ("operatingSystemVersion", ALL),
        ("enrollmentProfileName", ALL),
        ("deviceOwnership", EQ),
        ("isCompliant", EQ),
        ("profileType", EQ),
        ("trustType", EQ),
        ("physicalIds", HAS),
        ("systemLabels", HAS),
    ]
    .map(|(name, operators)| (name.to_owned(), operators))
    .into();
    table.extend((1..=15).map(|number| (format!("extensionAttribute{number}"), ALL)));
    assert_eq!(table.len(), Attribute::all().count());
    for (name, allowed) in table {
        for operator in ALL.split(' ') {
            let value = if matches!(operator, "in" | "notIn") {
                "[\"True\"]"
            } else {
                "\"True\""
            };
            let rule = format!("device.{name} -{operator} {value}");
            match parse(&rule) {
                Ok(_) => assert!(
                    allowed.split(' ').any(|known| known == operator),
                    "{rule} was accepted"
                ),
                Err(error) => {
                    assert!(
                        allowed.split(' ').all(|known| known != operator),
                        "{rule}: {error}"
                    );
                    assert_eq!(
                        error.message,
                        format!("`-{operator}` cannot be used with `device.{name}`")
                    );
                }
            }
        }
    }
}

#[test]
fn accepted_spellings_have_one_meaning() {
    for (written, printed) in [
        ("DEVICE.MODEL EQ 'a'", r#"device.model -eq "a""#),
        ("(device.model –eq\"a\")", r#"device.model -eq "a""#),
        (
            "device.isCompliant\t-ne\r\n\"TRUE\"",
            "device.isCompliant -ne True",
        ),
        ("device.model -eq $NULL", "device.model -eq null"),
        (r#"device.model -eq "null""#, r#"device.model -eq "null""#),
        (
            r#"device.model -notIn["a",'b']"#,
            r#"device.model -notIn ["a", "b"]"#,
        ),
        (
            r#"device.model -eq "O'Neil \ ` x""#,
            r#"device.model -eq "O''Neil \ ` x""#,
        ),
        (
            r#"device.model -eq `"Sales`""#,
            r#"device.model -eq "`"Sales`"""#,
        ),
        ("not not device.model eq ''", r#"device.model -eq """#),
        (
            "device.model eq 'a' or not device.model eq 'b' and device.model eq 'c'",
            r#"device.model -eq "a" -or (-not (device.model -eq "b") -and device.model -eq "c")"#,
        ),
    ] {
        assert_eq!(parse(written).unwrap().expr.to_string(), printed);
    }
}

#[test]
fn errors_name_the_mistake_its_place_and_the_cure() {
    for (rule, message, underlined, help) in [
        ("  ", "empty", "  ", "remove the filter"),
        (
            "device.deviceOSType -eq 'a'",
            "not a device filter attribute",
            "device.deviceOSType",
            "device.operatingSystem`",
        ),
        (
            "device.modle -eq 'a'",
            "not a device filter attribute",
            "device.modle",
            "device.model",
        ),
        (
            "device.extensionAttribute16 -eq 'a'",
            "not a device filter",
            "device.extensionAttribute16",
            "15",
        ),
        (
            "device.extensionAttribute0 -eq 'a'",
            "not a device filter",
            "device.extensionAttribute0",
            "15",
        ),
        ("model -eq 'a'", "prefix", "model", "device.model"),
        ("device.model == 'a'", "not an operator", "==", "-eq"),
        (
            "device.model -not null",
            "not a comparison operator",
            "-not",
            "-ne",
        ),
        (
            "device.model -match 'a'",
            "dynamic group",
            "-match",
            "-startsWith",
        ),
        (
            "device.model -eq Surface",
            "not quoted",
            "Surface",
            "\"Surface\"",
        ),
        (
            "device.model -eq True",
            "not a boolean",
            "True",
            "double quotes",
        ),
        (
            "device.isCompliant -eq 'yes'",
            "not a boolean",
            "'yes'",
            "True or False",
        ),
        (
            "device.model -contains null",
            "only with",
            "null",
            "operator",
        ),
        ("device.model -eq “a”", "curly", "“", "straight"),
        (
            "device.model\u{a0}-eq 'a'",
            "U+00A0",
            "\u{a0}",
            "plain space",
        ),
        ("device.model -eq \\\"a\\\"", "backslash", "\\", "twice"),
        ("device.model -eq \"a", "no closing quote", "\"a", "close"),
        ("device.model -in []", "a quoted value", "]", "one or more"),
        (
            "device.model -in ['a',]",
            "a quoted value",
            "]",
            "trailing comma",
        ),
        (
            "device.model -in [null]",
            "a quoted value",
            "null",
            "quoted",
        ),
        ("device.model -in 'a'", "a list", "'a'", "[\"a\""),
        ("device.model -eq ['a']", "a single value", "[", "-in"),
        ("(device.model -eq 'a'", "never closed", "(", ")"),
        ("device.model -eq 'a')", "never opened", ")", "remove"),
        (
            "device.model -eq 'a' && device.model -eq 'b'",
            "`-and` or `-or`",
            "&&",
            "-and",
        ),
        (
            "device.model -eq 'a' -and ",
            "the end of the rule",
            "",
            "comparison",
        ),
    ] {
        let error = parse(rule).unwrap_err();
        assert!(error.message.contains(message), "{rule}: {error}");
        assert_eq!(&rule[error.span], underlined, "{rule}");
        assert!(error.help.contains(help), "{rule}: {}", error.help);
    }
}

#[test]
fn the_limit_counts_utf16_units() {
    let rule = |filler: &str| format!("device.model -eq \"{filler}\"");
    assert!(parse(&rule(&"é".repeat(3053))).is_ok());
    assert!(
        parse(&rule(&"é".repeat(3054)))
            .unwrap_err()
            .message
            .contains("3073")
    );
    assert!(
        parse(&rule(&"😀".repeat(1527)))
            .unwrap_err()
            .message
            .contains("3073")
    );
}

#[test]
fn the_deepest_rules_fit_a_small_stack() {
    let deep = || {
        let core = "device.model eq ''";
        assert!(parse(&format!("{}{core}{}", "(".repeat(1527), ")".repeat(1527))).is_ok());
        assert!(parse(&format!("{}{core}{}", "not(".repeat(610), ")".repeat(610))).is_ok());
        assert!(parse(&"(".repeat(3072)).is_err());
    };
    std::thread::Builder::new()
        .stack_size(64 << 10)
        .spawn(deep)
        .unwrap()
        .join()
        .unwrap();
}

#[test]
fn negative_operators_complement_positive_ones() {
    let labels = ["[ZTDId]:abc".to_owned()];
    for (positive, observed, expected) in [
        ("model -eq 'ÉCOLE'", Observed::Text("école"), true),
        ("model -eq 'a'", Observed::Text("a "), false),
        ("model -eq null", Observed::Null, true),
        ("model -eq null", Observed::Text(""), false),
        ("model -eq ''", Observed::Null, false),
        ("model -startsWith ''", Observed::Text(""), true),
        ("model -startsWith 'SUR'", Observed::Text("surface"), true),
        ("model -endsWith 'sur'", Observed::Text("surface"), false),
        ("model -endsWith 'ACE'", Observed::Text("surface"), true),
        ("model -contains 'RFA'", Observed::Text("surface"), true),
        ("model -contains ''", Observed::Null, false),
        ("model -in ['a', 'B']", Observed::Text("b"), true),
        (
            "physicalIds -contains '[ZTDId]'",
            Members::listed(&labels).into(),
            false,
        ),
        (
            "physicalIds -contains '[ztdid]:ABC'",
            Members::listed(&labels).into(),
            true,
        ),
        ("isCompliant -eq False", Observed::Null, false),
    ] {
        let Expr::Compare(mut comparison) = parse(&format!("device.{positive}")).unwrap().expr
        else {
            panic!()
        };
        assert_eq!(comparison.holds(&observed), expected, "{positive}");
        comparison.negated = true;
        assert_eq!(
            comparison.holds(&observed),
            !expected,
            "the complement of {positive}"
        );
    }
}

fn expressions() -> impl Strategy<Value = Expr> {
    let literal = || "[a\"'`\\\\ é(\\]]{0,5}".prop_map(|text| Literal::new(&text));
    let operand = prop_oneof![
        Just((Test::Equals, Operand::Null)),
        (
            prop::sample::select(vec![
                Test::Equals,
                Test::StartsWith,
                Test::EndsWith,
                Test::Contains
            ]),
            literal()
        )
            .prop_map(|(test, literal)| (test, Operand::Text(literal))),
        prop::collection::vec(literal(), 1..3).prop_map(|list| (Test::In, Operand::List(list))),
    ];
    let leaf = (0..15u8, operand, any::<bool>()).prop_map(|(index, (test, operand), negated)| {
        let property = Property::Device(Attribute::Extension(index));
        Expr::Compare(Comparison {
            property,
            test,
            negated,
            operand,
            span: 0..0,
        })
    });
    leaf.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            inner
                .clone()
                .prop_map(|expr| if matches!(expr, Expr::Not(_)) {
                    expr
                } else {
                    Expr::Not(Box::new(expr))
                }),
            prop::collection::vec(inner.clone(), 2..4).prop_map(Expr::And),
            prop::collection::vec(inner, 2..4).prop_map(Expr::Or),
        ]
    })
}

fn forget_spans(expr: &mut Expr) {
    for comparison in expr.comparisons_mut() {
        comparison.span = 0..0;
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_printed_rule_parses_to_the_same_tree(expr in expressions()) {
        let mut parsed = parse(&expr.to_string()).unwrap().expr;
        forget_spans(&mut parsed);
        prop_assert_eq!(format!("{parsed:?}"), format!("{expr:?}"));
    }

    #[test]
    fn any_text_parses_or_fails_inside_itself(
        text in "(device\\.model|device\\.|-eq|–in|-not|or|null|[ ()\\[\\],\"'`“]|\\PC){0,14}"
    ) {
        if let Err(error) = parse(&text) {
            prop_assert!(text.get(error.span).is_some());
        }
    }
}

#[test]
fn an_attribute_that_is_added_twice_stays_in_the_set() {
    let mut set = super::Attributes::default();
    set.extend([super::Attribute::Model; 2]);
    assert!(set.contains(super::Attribute::Model));
}
