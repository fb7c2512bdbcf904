//! Formats that we recognise and cannot read. Passing over one in silence would drop its policies.

use crate::ingest::json::Node;
use crate::ingest::{Code, Diagnostic, Place};

pub(in crate::ingest) struct Foreign {
    name: &'static str,
    /// The command that gives a readable file.
    command: &'static str,
}

const PLAN: &str = "terraform plan -out=p && terraform show -json p > plan.json";
const EXPORT: &str = "Invoke-MgGraphRequest -Uri beta/identity/conditionalAccess/policies -OutputFilePath policies.json";
const DEVICES: &str = "Get-MgBetaDevice -All | ConvertTo-Json -Depth 10";

static HCL: Foreign = Foreign {
    name: "Terraform source (HCL)",
    command: PLAN,
};
static BINARY_PLAN: Foreign = Foreign {
    name: "a ZIP archive, such as Terraform's binary plan",
    command: PLAN,
};
static PLAN_LOG: Foreign = Foreign {
    name: "the log of `terraform plan -json`",
    command: PLAN,
};
static DSC: Foreign = Foreign {
    name: "a Microsoft365DSC configuration",
    command: EXPORT,
};
static BICEP: Foreign = Foreign {
    name: "Bicep",
    command: EXPORT,
};
static SNAPSHOT: Foreign = Foreign {
    name: "a snapshot of Tenant Configuration Management",
    command: EXPORT,
};
static OLD_POLICY: Foreign = Foreign {
    name: "a policy from the retired Azure AD Graph, as ROADrecon saves it too",
    command: EXPORT,
};
static OLD_DEVICE: Foreign = Foreign {
    name: "a device from the retired Azure AD Graph",
    command: DEVICES,
};

impl Foreign {
    pub(in crate::ingest) fn is_terraform(&self) -> bool {
        self.command == PLAN
    }

    pub(in crate::ingest) fn holds_policies(&self) -> bool {
        self.command != DEVICES
    }

    pub(in crate::ingest) fn refusal(&self, place: Place) -> Diagnostic {
        let go_on = if self.holds_policies() {
            "; to go on without it, allow `unreadable-format` in the settings"
        } else {
            ""
        };
        let message = format!("this is {}, which cannot be read", self.name);
        Diagnostic::new(
            Code::UnreadableFormat,
            place,
            message,
            format!("`{}` gives a readable file{go_on}", self.command),
        )
    }
}

/// For a file that is not JSON. `is_named` says that the user asked for this very file.
pub(in crate::ingest) fn of_text(
    name: &str,
    text: &str,
    is_named: bool,
) -> Option<&'static Foreign> {
    if text.trim_start().starts_with(['{', '[']) {
        return None;
    }
    let starts_line = |first: &str, then: &[&str]| {
        let rests = text
            .lines()
            .filter_map(|line| line.trim_start().strip_prefix(first));
        rests
            .map(|rest| rest.trim_start().trim_start_matches(['"', '\'']))
            .any(|rest| then.iter().any(|word| rest.starts_with(word)))
    };
    let has_ending = |ending: &str| name.to_ascii_lowercase().ends_with(ending);
    let is_archive = text.starts_with("PK\u{3}\u{4}");
    let terraform_resources = [
        "azuread_conditional_access_policy",
        "azuread_named_location",
    ];
    let is_terraform_file = has_ending(".tf") || has_ending(".tofu");
    if is_archive && (is_named || text.contains("tfplan")) {
        Some(&BINARY_PLAN)
    } else if starts_line("resource ", &terraform_resources) || (is_named && is_terraform_file) {
        Some(&HCL)
    } else if starts_line("AADConditionalAccessPolicy ", &[""]) {
        Some(&DSC)
    } else if has_ending(".bicep") && text.to_ascii_lowercase().contains("conditionalaccess") {
        Some(&BICEP)
    } else {
        None
    }
}

pub(in crate::ingest) fn of_object(node: &Node<'_>) -> Option<&'static Foreign> {
    let is_snapshot =
        |kind: &str| kind.eq_ignore_ascii_case("microsoft.entra.conditionalaccesspolicy");
    let is_old_policy = || {
        node.get("policyType")
            .and_then(Node::as_number)
            .is_none_or(|kind| kind == 18 || kind == 6)
    };
    if node.text_of("@module") == Some("terraform.ui") {
        Some(&PLAN_LOG)
    } else if node.text_of("resourceType").is_some_and(is_snapshot) {
        Some(&SNAPSHOT)
    } else if node.has("policyDetail") && is_old_policy() {
        Some(&OLD_POLICY)
    } else if node.has("deviceTrustType") || node.has("deviceOSType") {
        Some(&OLD_DEVICE)
    } else if node.at("resource.azureadConditionalAccessPolicy").is_some() {
        // Terraform's source can be written as JSON too.
        Some(&HCL)
    } else {
        None
    }
}
