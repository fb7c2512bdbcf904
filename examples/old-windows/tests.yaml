policies: policies
users:
  staff: {id: staff-1}
apps:
  wiki: {id: wiki}
cases:
  - name: Windows 10 passes
    request: {user: staff, app: wiki, device: {operatingSystem: Windows, operatingSystemVersion: "10.0.19045"}}
    expect: {decision: grant}
  - name: Windows 11 passes
    request: {user: staff, app: wiki, device: {operatingSystem: Windows, operatingSystemVersion: "10.0.22631"}}
    expect: {decision: grant}
  - name: Windows 7 is blocked
    request: {user: staff, app: wiki, device: {operatingSystem: Windows, operatingSystemVersion: "6.1.7601"}}
    expect: {decision: block}
  - name: iOS is blocked too
    request: {user: staff, app: wiki, device: {operatingSystem: iOS, operatingSystemVersion: "18.1"}}
    expect: {decision: block}
  - name: Android is blocked too
    request: {user: staff, app: wiki, device: {operatingSystem: Android, operatingSystemVersion: "15"}}
    expect: {decision: block}
  - name: macOS is blocked too
    request: {user: staff, app: wiki, device: {operatingSystem: macOS, operatingSystemVersion: "15.1"}}
    expect: {decision: block}
  - name: Linux is blocked too
    request: {user: staff, app: wiki, device: {operatingSystem: Linux, operatingSystemVersion: "6.8"}}
    expect: {decision: block}
  - name: unregistered Windows 11 is blocked too
    request: {user: staff, app: wiki, signIn: {platform: windows}}
    expect: {decision: block}
