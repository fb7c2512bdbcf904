# The questions of the gap report that are the same for every tenant.
invariants:
  - name: Every user needs MFA
    when: {apps: All}
    require: mfa
    remedy: Require MFA of all users on all resources, with no other condition.
  - name: Administrators need MFA
    # The roles of Microsoft's template "Require multifactor authentication for admins".
    when:
      apps: All
      roles: &administrators
        - Global Administrator
        - Application Administrator
        - Authentication Administrator
        - Billing Administrator
        - Cloud Application Administrator
        - Conditional Access Administrator
        - Exchange Administrator
        - Helpdesk Administrator
        - Password Administrator
        - Privileged Authentication Administrator
        - Privileged Role Administrator
        - Security Administrator
        - SharePoint Administrator
        - User Administrator
    require: mfa
    remedy: Require MFA of the administrator roles on all resources, with no other condition.
  - name: Administrators need a compliant or hybrid joined device
    when: {apps: All, roles: *administrators}
    require: [compliantDevice, domainJoinedDevice]
    remedy: Require a compliant or hybrid joined device of the administrator roles on all resources.
  - name: Guests need MFA
    when: {apps: All, guestTypes: All}
    require: mfa
    remedy: Require MFA of every kind of guest on all resources.
  - name: Legacy clients are blocked
    when: {apps: All, clientApps: [exchangeActiveSync, other]}
    always: block
    remedy: Block the client apps "Exchange ActiveSync" and "Other" for all users and resources.
  - name: The device code flow is blocked
    when: {apps: All, flows: deviceCodeFlow}
    always: block
    remedy: Block the device code flow for all users and resources.
  - name: A high-risk sign-in needs MFA
    when: {apps: All, signInRisk: high}
    require: mfa
    remedy: Require MFA of all users when the sign-in risk is high.
  - name: A high-risk user must remediate
    when: {apps: All, userRisk: high}
    require: [passwordChange, riskRemediation]
    remedy: Require risk remediation or a password change of all users whose risk is high, or block them.
  - name: Registering security information or a device needs MFA
    when: {userActions: All}
    require: mfa
    remedy: Require MFA in one policy for each of the two user actions.
