# Run with `condgate test`. A string under user, app or device names an entry below.
policies: policies
users:
  staff: {id: staff-1}
  admin: {id: admin-1, roles: [62e90394-69f5-4237-9190-012177145e10]} # Global Administrator
  emergency: {id: emergency-1, roles: [62e90394-69f5-4237-9190-012177145e10], groups: [emergency-access]}
apps:
  other: {id: any-app} # Stands for an app that no policy names
  portal: {id: c44b4083-3bb0-49c1-b47d-974e53cbdf3c} # Azure portal
devices:
  workstation: {isCompliant: true, extensionAttributes: {extensionAttribute1: SAW}}
cases:
  - name: staff are asked for MFA
    request: {user: staff, app: other}
    expect: {decision: challenge, unmet: [mfa]}
  - name: legacy clients are blocked
    request: {user: staff, app: other, signIn: {clientApp: other}}
    expect: {decision: block, blockedBy: [block-legacy]}
  - name: admins are blocked on other devices
    request: {user: admin, app: portal, satisfied: {controls: [mfa]}}
    expect: {decision: block, blockedBy: [admin-workstations]}
  - name: admins get in from a workstation
    request: {user: admin, app: portal, device: workstation, satisfied: {controls: [mfa]}}
    expect: {decision: grant}
  - name: emergency access always works
    request: {user: emergency, app: portal}
    expect: {decision: grant, applied: []}
