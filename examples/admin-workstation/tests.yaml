policies: policies
users:
  admin: {id: admin-1, roles: [62e90394-69f5-4237-9190-012177145e10]}
  emergency: {id: emergency-1, roles: [62e90394-69f5-4237-9190-012177145e10], groups: [emergency-access]}
apps:
  azure: {id: 797f4846-ba00-4fd7-ba43-dac1f8f63013}
devices:
  workstation: {isCompliant: true, extensionAttributes: {extensionAttribute1: saw}}
  hybrid: {trustType: ServerAd, isCompliant: false, extensionAttributes: {extensionAttribute1: SAW}}
  laptop: {isCompliant: true}
  unmanaged: {trustType: Workplace, extensionAttributes: {extensionAttribute1: SAW}}
cases:
  - name: a workstation is asked for MFA
    request: {user: admin, app: azure, device: workstation}
    expect: {decision: challenge, requirements: [mfa, compliantDevice], unmet: [mfa], notApplied: admin-saw}
  - name: a workstation gets in after MFA
    request: {user: admin, app: azure, device: workstation, satisfied: {controls: [mfa]}}
    expect: {decision: grant}
  - name: a tagged hybrid joined device must still be compliant
    request: {user: admin, app: azure, device: hybrid, satisfied: {controls: [mfa]}}
    expect: {decision: challenge, unmet: [compliantDevice], applied: [admin-mfa]}
  - name: a compliant device without the tag is blocked
    request: {user: admin, app: azure, device: laptop}
    expect: {decision: block, blockedBy: [admin-saw]}
  - name: the tag on an unmanaged device does not count
    request: {user: admin, app: azure, device: unmanaged}
    expect: {decision: block}
  - name: an unregistered device is blocked
    request: {user: admin, app: azure}
    expect: {decision: block}
  - name: emergency access works from anywhere
    request: {user: emergency, app: azure}
    expect: {decision: grant, applied: []}
