# Run with `condgate verify --policies policies invariants.yaml`. Each is proved of every possible sign-in.
invariants:
  - name: Emergency access is never blocked
    when: {groups: emergency-access}
    never: block
  - name: Everyone else needs MFA
    unless: {groups: emergency-access}
    require: mfa
  - name: Legacy clients are blocked
    when: {clientApps: [exchangeActiveSync, other]}
    unless: {groups: emergency-access}
    always: block
  - name: Administrators never reach the portals from an unregistered device
    when: {roles: Global Administrator, apps: MicrosoftAdminPortals, device: unregistered}
    unless: {groups: emergency-access}
    never: grant
