# The questions of the gap report that are the same for every tenant.
invariants:
  - name: Every user needs MFA
    when: {apps: All}
    require: mfa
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
  - name: Administrators need a compliant or hybrid joined device
    when: {apps: All, roles: *administrators}
    require: [compliantDevice, domainJoinedDevice]
  - name: Guests need MFA
    when: {apps: All, guestTypes: All}
    require: mfa
  - name: Legacy clients are blocked
    when: {apps: All, clientApps: [exchangeActiveSync, other]}
    always: block
  - name: The device code flow is blocked
    when: {apps: All, flows: deviceCodeFlow}
    always: block
  - name: A high-risk sign-in needs MFA
    when: {apps: All, signInRisk: high}
    require: mfa
  - name: A high-risk user must remediate
    when: {apps: All, userRisk: high}
    require: [passwordChange, riskRemediation]
  - name: Registering security information or a device needs MFA
    when: {userActions: All}
    require: mfa
