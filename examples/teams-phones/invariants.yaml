invariants:
  - name: Service accounts get in only from Teams phones
    when: {groups: service-accounts}
    unless: {device: 'device.extensionAttribute2 -eq "TeamsPhoneDevice"'}
    never: grant
  - name: A Teams phone needs no MFA
    when: {groups: service-accounts, device: 'device.extensionAttribute2 -eq "TeamsPhoneDevice"'}
    always: grant
  - name: Everyone else needs MFA
    unless: {groups: service-accounts}
    require: mfa
