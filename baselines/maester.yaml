# Maester's Conditional Access tests, as statements about every sign-in. The test ids are Maester's; the
# wording is ours. A block meets any requirement.
#
# Maester passes a test if one policy has the right shape, whatever it excludes and whatever else it would
# accept. A proof is stricter: each exclusion and each alternative refutes it, unless you approve it.
ids: [an unnamed app]
invariants:
  - name: MT.1003 Some policy covers each app
    when: {apps: All}
    policies: someForEachApp
    remedy: Add a policy for all resources, with none excluded.
  - name: MT.1004 Some policy covers each user on each app
    when: {apps: All}
    policies: some
    note: Every sign-in must meet a policy. Maester also accepts one that holds only for some clients or places.
    remedy: Add a policy for all users and all resources, with no other condition.
  - name: MT.1005 Emergency accounts meet no policy
    when: {emergencyAccess: true, apps: All, userActions: All}
    policies: none
    note: Disabled and report-only policies count only with --enforce-all. Maester reads them too.
    remedy: Exclude the emergency accounts from every policy.
  - name: MT.1006 Administrators need MFA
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
    remedy: Require MFA of the fourteen administrator roles on all resources.
  - name: MT.1007 Every user needs MFA
    when: {apps: All}
    require: mfa
    note: A custom control does not count as MFA here, as it does for Maester.
    remedy: Require MFA of all users on all resources, with no other condition.
  - name: MT.1008 Azure management needs MFA
    when: {apps: Azure Management}
    require: mfa
    note: This is asked of every user. Maester accepts a policy for administrators, or for the admin portals.
    remedy: Require MFA of all users for "Windows Azure Service Management API".
  - name: MT.1009 Other legacy clients are blocked
    when: {apps: All, clientApps: other}
    always: block
    remedy: Block the client app "Other" for all users and resources.
  - name: MT.1010 Exchange ActiveSync is blocked
    when: {apps: All, clientApps: exchangeActiveSync}
    always: block
    note: This is asked of every app. Maester accepts a policy for Exchange alone.
    remedy: Block the client app "Exchange ActiveSync" for all users and resources.
  - name: MT.1011 Security information is registered only from trusted locations
    when: {userActions: "urn:user:registersecurityinfo"}
    unless: {locations: trusted}
    never: grant
    note: Maester accepts any control outside the trusted locations, such as MFA.
    remedy: Block the user action "Register security information" outside the trusted locations.
  - name: MT.1012 A sign-in at medium or high risk needs MFA
    when: {apps: All, signInRisk: [medium, high]}
    require: mfa
    remedy: Require MFA of all users when the sign-in risk is medium or high.
  - name: MT.1013 A user at high risk needs a new password
    when: {apps: All, userRisk: high}
    require: [passwordChange, riskRemediation]
    remedy: Require a password change or risk remediation of all users whose risk is high.
  - name: MT.1014 Administrators need a compliant or hybrid joined device
    when: {apps: All, roles: *administrators}
    require: [compliantDevice, domainJoinedDevice]
    remedy: Require a compliant or hybrid joined device of the fourteen roles on all resources.
  - name: MT.1015 Unknown platforms are blocked
    when: {apps: All, platforms: unknown}
    always: block
    note: This is asked of all users and apps. Maester accepts a policy of any scope.
    remedy: Block every platform for all users and resources, and exclude those that you support.
  - name: MT.1016 Guests need MFA
    when: {apps: All, guestTypes: All}
    require: mfa
    remedy: Require MFA of every kind of guest on all resources.
  - name: MT.1017 A browser on an unmanaged device keeps no session
    when: {apps: All, clientApps: browser}
    unless: &managed [{satisfied: compliantDevice}, {satisfied: domainJoinedDevice}]
    session: noPersistentBrowser
    note: The filter is read for what it means. Maester compares its text.
    remedy: Set the browser session to "Never persistent" for devices that are neither compliant nor hybrid joined.
  - name: MT.1018 An unmanaged device must sign in again after a while
    when: {apps: All}
    unless: *managed
    session: signInFrequency
    remedy: Set a sign-in frequency for devices that are neither compliant nor hybrid joined.
  - name: MT.1019 Office 365 gets app-enforced restrictions
    when: {apps: Office365}
    session: applicationEnforcedRestrictions
    remedy: Turn on app-enforced restrictions for all users of Office 365.
  - name: MT.1020 Synchronisation accounts meet no policy for all apps
    when:
      roles: Directory Synchronization Accounts
      apps: an unnamed app
      clientApps: [browser, mobileAppsAndDesktopClients]
    unless: {guestTypes: All}
    policies: none
    note: The role must be excluded. Maester also accepts an exclusion of each account by its id.
    remedy: Exclude the role "Directory Synchronization Accounts" from each policy for all resources.
  - name: MT.1033 Exchange ActiveSync is blocked for each user of Exchange
    when: {apps: Exchange, clientApps: exchangeActiveSync}
    always: block
    note: This is asked of every possible user. Maester asks What If about a few.
    remedy: Block the client app "Exchange ActiveSync" for all users.
  - name: MT.1034 No policy meets an emergency account that opens an app
    when: {emergencyAccess: true, apps: All}
    policies: none
    remedy: Exclude the emergency accounts from every policy.
  - name: MT.1052 The device code flow is blocked, or needs a managed device
    when: {apps: All, flows: deviceCodeFlow}
    require: [compliantDevice, domainJoinedDevice]
    note: This is asked of every app. Maester accepts a policy for any.
    remedy: Block the device code flow for all users and resources.
  - name: MT.1181 An agent at high risk is blocked
    when: {identities: agent, apps: All, agentRisk: high}
    always: block
    note: This is asked of all agents and apps. Maester accepts a policy of any scope.
    remedy: Block all agent identities on all resources when the agent risk is high.
notCovered:
  - MT.1001, MT.1036, MT.1049, MT.1071, MT.1072 and MT.1184, which are about how policies are written and not about sign-ins.
  - MT.1038 and MT.1066, that the objects in a policy exist. `verify --directory` points out missing groups.
