policies: policies
users:
  room: {id: room-1, groups: [service-accounts]}
apps:
  teams: {id: teams}
cases:
  - name: a managed phone gets in without MFA
    request: {user: room, app: teams, device: {isManaged: true, extensionAttributes: {extensionAttribute2: TeamsPhoneDevice}}}
    expect: {decision: grant, requirements: []}
  - name: another managed device is blocked
    request: {user: room, app: teams, device: {isManaged: true}}
    expect: {decision: block}
  - name: the tag on an unmanaged device does not count
    request: {user: room, app: teams, device: {extensionAttributes: {extensionAttribute2: TeamsPhoneDevice}}}
    expect: {decision: block}
  - name: an unregistered device is blocked
    request: {user: room, app: teams}
    expect: {decision: block}
  - name: everyone else needs MFA
    request: {user: {id: staff-1}, app: teams}
    expect: {decision: challenge, unmet: [mfa]}
