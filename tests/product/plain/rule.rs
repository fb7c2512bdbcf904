//! Filter rules whose tokens are separated by single spaces.

use serde_json::{Value, json};

use crate::support::{optional_list, optional_text};

type Tokens<'a> = std::iter::Peekable<std::str::Split<'a, char>>;

pub fn holds(rule: &Value, subject: &Value) -> bool {
    or(&mut optional_text(rule).split(' ').peekable(), subject)
}

fn or(tokens: &mut Tokens<'_>, subject: &Value) -> bool {
    let first = and(tokens, subject);
    first | (tokens.next_if_eq(&"-or").is_some() && or(tokens, subject))
}

fn and(tokens: &mut Tokens<'_>, subject: &Value) -> bool {
    let first = term(tokens, subject);
    first & (tokens.next_if_eq(&"-and").is_none() || and(tokens, subject))
}

fn term(tokens: &mut Tokens<'_>, subject: &Value) -> bool {
    match tokens.next().unwrap() {
        "-not" => !term(tokens, subject),
        "(" => (or(tokens, subject), tokens.next()).0,
        property => {
            let value = attribute(property.split_once('.').unwrap().1, subject);
            let operator = tokens.next().unwrap().to_lowercase();
            let operand: Value =
                serde_json::from_str(&tokens.next().unwrap().to_lowercase()).unwrap();
            match operator.strip_prefix("-not") {
                Some(positive) => !compare(&value, positive, &operand),
                None if operator == "-ne" => !compare(&value, "eq", &operand),
                None => compare(&value, &operator[1..], &operand),
            }
        }
    }
}

fn attribute(name: &str, subject: &Value) -> Value {
    let by_intune = subject["mdmAppId"] == "0000000a-0000-0000-c000-000000000000"
        && subject["isManaged"] != false;
    let intune = by_intune || (subject["isManaged"] == true && subject["mdmAppId"].is_null());
    let gate = intune || subject["isCompliant"] == true || subject["trustType"] == "ServerAd";
    let value = match name {
        _ if subject.is_null() => Value::Null,
        "isCompliant" => json!(subject[name] == true),
        "extensionAttribute1" if gate => subject["extensionAttributes"][name].clone(),
        _ => subject[name].clone(),
    };
    serde_json::from_str(&value.to_string().to_lowercase()).unwrap()
}

fn compare(value: &Value, operator: &str, operand: &Value) -> bool {
    match (value, operator) {
        (Value::Array(members), "contains") => members.contains(operand),
        (Value::Array(members), _) => members
            .iter()
            .any(|member| compare(member, operator, operand)),
        (_, "eq") => value == operand,
        (_, "in") => optional_list(operand).contains(value),
        (Value::String(value), "startswith") => value.starts_with(optional_text(operand)),
        (Value::String(value), "endswith") => value.ends_with(optional_text(operand)),
        (Value::String(value), "contains") => value.contains(optional_text(operand)),
        _ => false,
    }
}
