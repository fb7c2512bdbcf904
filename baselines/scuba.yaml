# The Conditional Access controls of CISA's SCuBA baseline for Entra ID (MS.AAD), as statements about every
# sign-in. The control ids are CISA's; the wording is ours. A block meets any requirement.
#
# ScubaGear passes a control if one policy has the right shape, and does not read its other conditions.
# A proof is stricter there: a policy for one platform or one location leaves the rest open. It is more
# generous in one way: several policies may do the work together.
invariants:
  - name: MS.AAD.1.1v1 Legacy clients are blocked
    when: {apps: All, clientApps: [exchangeActiveSync, other]}
    always: block
    remedy: Block the client apps "Exchange ActiveSync" and "Other" for all users and resources.
  - name: MS.AAD.2.1v1 A user at high risk is blocked
    when: {apps: All, userRisk: high}
    always: block
    remedy: Block all users and resources when the user risk is high.
  - name: MS.AAD.2.3v1 A sign-in at high risk is blocked
    when: {apps: All, signInRisk: high}
    always: block
    remedy: Block all users and resources when the sign-in risk is high.
  - name: MS.AAD.3.1v1 Every user needs phishing-resistant MFA
    when: {apps: All}
    require: Phishing-resistant MFA
    remedy: Require the strength "Phishing-resistant MFA" of all users on all resources.
  - name: MS.AAD.3.2v2 Every user needs MFA
    when: {apps: All}
    require: mfa
    note: Phishing-resistant MFA counts here. ScubaGear looks for a weaker policy beside it.
    remedy: Require MFA of all users on all resources, with no other condition.
  - name: MS.AAD.3.6v1 Privileged roles need phishing-resistant MFA
    when:
      apps: All
      roles:
        - Global Administrator
        - Privileged Role Administrator
        - User Administrator
        - SharePoint Administrator
        - Exchange Administrator
        - Hybrid Identity Administrator
        - Application Administrator
        - Cloud Application Administrator
    require: Phishing-resistant MFA
    note: A policy for all users counts here. ScubaGear wants the eight roles listed.
    remedy: Require the strength "Phishing-resistant MFA" of the eight roles on all resources.
  - name: MS.AAD.3.7v1 Devices are compliant or hybrid joined
    when: {apps: All}
    require: [compliantDevice, domainJoinedDevice]
    remedy: Require a compliant or hybrid joined device of all users on all resources.
  - name: MS.AAD.3.8v1 Security information is registered from a compliant or hybrid joined device
    when: {userActions: "urn:user:registersecurityinfo"}
    require: [compliantDevice, domainJoinedDevice]
    remedy: Require a compliant or hybrid joined device for the user action "Register security information".
  - name: MS.AAD.3.9v1 The device code flow is blocked
    when: {apps: All, flows: deviceCodeFlow}
    always: block
    remedy: Block the device code flow for all users and resources.
  - name: MS.AAD.9.1v1 An agent at high risk is blocked
    when: {identities: agent, apps: All, agentRisk: high}
    always: block
    remedy: Block all agent identities on all resources when the agent risk is high.
notCovered:
  - Every other MS.AAD control, since those are settings outside Conditional Access.
  - Whether the tenant has the Entra ID P2 licence that the risk controls need.
